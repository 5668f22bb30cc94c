"""areaDetector's names keep areaDetector's meanings."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from ioc.exposure.outcome import DAY_TOKEN
from tests.support.live import Refused, read_fits
from tests.support.small import GAIN


def last(ioc):
    return str(Path(ioc.get("fits1:FullFileName_RBV")).relative_to(ioc.data))


@pytest.mark.parametrize("name", ["cam1:Acquire", ":Acquire"])
def test_a_refused_acquire_rises_and_falls_in_error(nici, name):
    nici.put("cam1:AcquireTime", 0)
    with (
        nici.watch(f"{name}_RBV", "cam1:AcquireBusy", "cam1:DetectorState_RBV") as events,
        pytest.raises(Refused, match="too short"),
    ):
        nici.put(name)
    for watched in (f"{name}_RBV", "cam1:AcquireBusy"):
        assert [value for pv, value in events if pv == watched] == ["Acquiring", "Done"]
    assert events.index(("cam1:DetectorState_RBV", "Error")) < events.index((f"{name}_RBV", "Done"))
    nici.acquire(AcquireTime=1)


def test_a_size_is_kept_and_clipped_when_used(nici):
    nici.set(MinX=10)
    assert (nici.get("cam1:SizeX_RBV"), nici.get("cam1:Subarrays_RBV")) == (64, "10 0 54 64")
    nici.set(SizeX=16)
    nici.set(SizeX=64, MinX=0)
    assert nici.get("cam1:Subarrays_RBV") == "full"


def test_no_limit_of_images_and_a_rate_that_ends_with_the_series(nici):
    nici.put("cam1:NumImages", 0)
    finished = nici.start("cam1:Acquire")
    before = nici.get("fits1:ArrayCounter_RBV")
    nici.wait("fits1:ArrayCounter_RBV", lambda done: done > before + 2)
    rates = [f"{group}:ArrayRate_RBV" for group in ("cam1", "image1", "fits1")]
    assert all(nici.get(name) > 0 for name in rates)
    nici.put("cam1:Stop")
    finished()
    assert [nici.get(name) for name in rates] == [0, 0, 0]


def test_folders_templates_and_numbers(nici):
    nici.put("fits1:CreateDirectory", -1)
    for folder, cause in (("a/b", "needs 2 new folders"), ("../out", "outside the data folder")):
        with pytest.raises(Refused, match=cause):
            nici.put("fits1:FilePath", folder)
    nici.set("fits1", FilePath="tonight", FileName="m", FileNumber=7, AutoIncrement="No")
    for template, names in (
        ("%s%s%3.3d.fit", ["m007.fit", "m008.fit"]),
        ("%sx_%s.fits", ["x_m.fits", "x_m_0001.fits"]),
    ):
        nici.put("fits1:FileTemplate", template)
        for name in names:
            nici.acquire()
            assert (last(nici), nici.get("fits1:FileNumber_RBV")) == (f"tonight/{name}", 7)
    for template in ("%d%s", "%s../%s", "%s%s%s", "%s%s%n"):
        with pytest.raises(Refused, match="a file template has"):
            nici.put("fits1:FileTemplate", template)
    (nici.data / "tonight").rename(nici.data / "last night")
    nici.wait("fits1:FilePathExists_RBV", "No")


def test_capture_saves_the_next_images(nici):
    with pytest.raises(Refused, match="needs a FileWriteMode"):
        nici.put("fits1:Capture")
    nici.set("fits1", FileWriteMode="Stream", NumCapture=2, FileName="caught")
    nici.acquire()
    captured = nici.start("fits1:Capture")
    nici.acquire(NumImages=3)
    captured()
    assert len(list(nici.data.glob("caught*"))) == nici.get("fits1:NumCaptured_RBV") == 2


@pytest.mark.parametrize("subarrays", ["full", "8 4 16 16", "0 0 8 16, 24 16 8 16"])
def test_digital_averages_give_the_same_image_more_slowly(nici, scene, subarrays):
    nici.show(scene)
    once, frame_s = nici.acquire(Subarrays=subarrays), nici.get("cam1:FrameTime_RBV")
    assert_allclose(nici.acquire(DigitalAverages=3), once, atol=2)
    added_s = 2 * (once != 0).sum() / 32 * 11e-6
    assert nici.get("cam1:FrameTime_RBV") == pytest.approx(frame_s + added_s)
    assert nici.file()[1].header["NDAVGS"] == nici.get("cam1:DigitalAverages_RBV") == 3
    slopes = nici.acquire(SampleMode="Ramp", NumReads=3)
    assert_allclose(slopes, scene * (once != 0) / GAIN, atol=2)


def test_capture_acts_on_the_exposure_under_way_at_both_ends(slow):
    slow.set("fits1", AutoSave="No", FilePath=DAY_TOKEN, NumCapture=0)
    slow.set(AcquireTime=100)
    finished = slow.start("cam1:Acquire")
    slow.wait("cam1:Integrating_RBV", "Yes")
    slow.put("fits1:FileWriteMode", "Stream")
    captured = slow.start("fits1:Capture")
    slow.put("cam1:ReadNow")
    finished()
    assert len(list(slow.data.glob("*/*.fits"))) == slow.get("fits1:NumCaptured_RBV") == 1
    finished = slow.start("cam1:Acquire")
    slow.wait("cam1:Integrating_RBV", "Yes")
    slow.put("fits1:Capture", 0)
    slow.put("cam1:ReadNow")
    finished(), captured()
    assert len(list(slow.data.glob("*/*.fits"))) == slow.get("fits1:NumCaptured_RBV") == 1


def test_a_capture_ends_if_num_capture_falls_to_its_count(nici):
    nici.set("fits1", FileWriteMode="Capture", NumCapture=5)
    captured = nici.start("fits1:Capture")
    nici.acquire(NumImages=2)
    nici.put("fits1:NumCapture", 2)
    captured()


@pytest.mark.parametrize("images", [5, 12, 0])
def test_a_captured_stream_has_num_capture_frames(nici, images):
    nici.set("fits1", FileWriteMode="Stream", NumCapture=5)
    nici.set(Streaming="Yes", NumImages=images)
    captured = nici.start("fits1:Capture")
    finished = nici.start("cam1:Acquire")
    captured()
    assert len(nici.file()[1].data) == nici.get("fits1:NumCaptured_RBV") == 5
    nici.wait("cam1:NumImagesCounter_RBV", lambda done: done >= (images or 20))
    nici.put("cam1:Stop")
    finished()
    assert (nici.get("fits1:Capture_RBV"), nici.get(":sm1:State_RBV")) == ("Done", "OK")


@pytest.mark.parametrize("auto_save", ["Yes", "No"])
def test_write_file_saves_the_last_image_of_a_running_series(nici, auto_save):
    nici.put("fits1:AutoSave", auto_save)
    nici.put("cam1:ImageMode", "Continuous")
    finished = nici.start("cam1:Acquire")
    nici.wait("cam1:OutcomeId_RBV", bool)
    for _ in range(3):
        nici.put("fits1:WriteFile")
    assert nici.get("cam1:Acquire_RBV") == "Acquiring"
    nici.put("cam1:Stop")
    finished()
    own = nici.get("cam1:NumImagesCounter_RBV") if auto_save == "Yes" else 0
    headers = [read_fits(path)[0].header for path in sorted(nici.data.glob("*.fits"))]
    assert [header["SEQNUM"] for header in headers] == list(range(1, own + 4))
    assert len({header["EXPID"] for header in headers}) >= own
    assert (nici.get("fits1:FileNumber_RBV"), nici.get(":sm1:State_RBV")) == (own + 4, "OK")


def test_write_file_with_no_image_leaves_the_exposure_alone(slow):
    slow.set(AcquireTime=100)
    finished = slow.start("cam1:Acquire")
    slow.wait("cam1:Integrating_RBV", "Yes")
    with pytest.raises(Refused, match="no image to write"):
        slow.put("fits1:WriteFile")
    slow.put("cam1:ReadNow")
    finished()
    assert slow.get("cam1:Outcome_RBV") == "Saved"


def test_ids_and_sizes_are_true_with_the_display_off(nici):
    assert nici.get("cam1:ArraySize_RBV") == 4 * 64 * 64
    assert nici.get("cam1:AsynIO.CNCT") == "Connect"
    nici.put("image1:EnableCallbacks", 0)
    nici.set(NumImages=3, Acquire=1)
    ids = [nici.get(f"{group}:UniqueId_RBV") for group in ("cam1", "fits1", "image2", "image1")]
    assert ids == [3, 3, 3, 0]
