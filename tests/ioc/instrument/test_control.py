"""Stop, abort, recover, and changes made while an exposure is under way."""

import random

import pytest
from numpy.testing import assert_allclose

from tests.support import verify_fits
from tests.support.live import Refused, read_fits
from tests.support.small import GAIN


def test_the_ioc_answers_during_an_exposure_and_abort_latches(slow, scene):
    slow.show(scene)
    slow.set(AcquireTime=600, NumReads=2)
    images = slow.get("cam1:ArrayCounter_RBV")
    done = slow.start("cam1:Acquire")
    assert (slow.get("cam1:Acquire"), slow.get("cam1:Acquire_RBV")) == ("Acquire", "Acquiring")
    slow.wait("cam1:TimeRemaining_RBV", lambda left: 590 < left < 599.9)
    slow.put("cam1:Abort")
    done()
    assert (slow.get("cam1:DetectorState_RBV"), slow.get(":sm1:State_RBV")) == ("Error", "Error")
    assert slow.metadata(":sm1:State_RBV")["severity"] == 2
    for name in ("cam1:Acquire", ":A2:cam1:Acquire", "seq1:Run"):
        with pytest.raises(Refused, match="until Recover"):
            slow.put(name)
    slow.put(":sm1:Recover")
    assert slow.get("cam1:ArrayCounter_RBV") == images
    assert_allclose(slow.acquire(AcquireTime=0.1), scene * 0.1 / GAIN, atol=1.01)


def test_background_resets_go_on_during_an_error(slow):
    slow.put("clock1:ResetPeriod", 0.01)
    slow.put("cam1:Abort")
    count = slow.get("clock1:ResetCount_RBV")
    slow.wait("clock1:ResetCount_RBV", lambda now: now > count + 50)
    assert slow.get(":sm1:State_RBV") == "Error"


def test_acquire_0_ends_at_once_and_leaves_the_array_ready(slow):
    slow.set(AcquireTime=600)
    done = slow.start("cam1:Acquire")
    slow.put("cam1:Acquire", 0)
    done()
    assert (slow.get("cam1:DetectorState_RBV"), slow.get(":sm1:State_RBV")) == ("Idle", "OK")
    assert slow.acquire(AcquireTime=0.01).any()


@pytest.mark.parametrize("name", ["cam1:Acquire", ":Acquire"])
def test_stop_keeps_the_exposure_under_way(slow, scene, name):
    slow.show(scene)
    slow.set(AcquireTime=0.3, ImageMode="Continuous")
    slow.set(":A2:cam1", AcquireTime=0.3)
    with slow.watch("fits1:FullFileName_RBV") as files:
        done = slow.start(name)
        slow.put("cam1:Stop")
        done()
    assert len(files) == 1
    assert_allclose(slow.file()[1].data, scene * 0.3 / GAIN, atol=1.01)


def test_stop_does_not_wait_out_the_period(slow):
    slow.set(AcquireTime=0.01, NumImages=2, AcquirePeriod=3600)
    done = slow.start("cam1:Acquire")
    slow.wait("cam1:DetectorState_RBV", "Waiting")
    slow.put("cam1:Stop")
    done()
    assert slow.get("cam1:NumImagesCounter_RBV") == 1
    assert slow.acquire(NumImages=1).any()


@pytest.mark.parametrize(
    ("name", "value"), [("cam1:Stop", 1), ("cam1:Acquire", 0), ("cam1:Abort", 1)]
)
def test_an_interrupted_cube_keeps_its_frames(slow, scene, name, value):
    slow.show(scene)
    slow.set(AcquireTime=0.01, ImageMode="Continuous", Streaming="Yes")
    old = slow.get("fits1:FullFileName_RBV")
    done = slow.start("cam1:Acquire")
    slow.wait("cam1:NumImagesCounter_RBV", lambda frames: frames >= 5)
    slow.put(name, value)
    done()
    slow.wait("fits1:FullFileName_RBV", lambda path: path != old)
    cube = slow.file()["SCI"].data
    assert len(cube) == len(slow.file()["FRAMES"].data) >= 5
    assert_allclose(cube[-1], scene * 0.01 / GAIN, atol=1.01)
    verify_fits(slow.get("fits1:FullFileName_RBV"))


def test_changes_during_a_series_wait_for_the_next_image(slow, scene):
    slow.show(scene)
    slow.set(AcquireTime=1.0, NumImages=2)
    with slow.watch("fits1:FullFileName_RBV") as files:
        done = slow.start("cam1:Acquire")
        slow.wait("seq1:State_RBV", "Running")
        slow.put("seq1:Ptr:ReadFours", 4)
        assert (slow.get("seq1:Ptr:ReadFours"), slow.get("seq1:Ptr:ReadFours_RBV")) == (4, 8)
        slow.set(AcquireTime=0.1, NumExposures=2)
        done()
    first, second = (read_fits(path) for _, path in files)
    assert_allclose(first[1].data, scene / GAIN, atol=1.01)
    assert_allclose(second[1].data[:16], scene[:16] * 0.2 / GAIN, atol=2.01)
    assert not second[1].data[16:48].any()
    assert (first[0].header["EXPTIME"], second[0].header["EXPTIME"]) == (1.0, 0.2)
    assert slow.get("seq1:Ptr:ReadFours_RBV") == 4


@pytest.mark.parametrize("count", [30, pytest.param(500, marks=pytest.mark.slow)])
def test_acquisitions_back_to_back(nici, count):
    nici.set("fits1", FileName=f"many{count}")
    with nici.watch("cam1:Acquire_RBV") as events:
        for _ in range(count):
            nici.put("cam1:Acquire")
    assert [value for _, value in events] == ["Acquiring", "Done"] * count
    assert len(list(nici.data.glob(f"many{count}_*.fits"))) == count


def test_two_clients_racing_for_acquire_get_one_image(slow):
    slow.set(AcquireTime=0.5)
    images, thin = slow.get("cam1:ArrayCounter_RBV"), slow.socket()
    first, second = slow.start("cam1:Acquire"), slow.start("cam1:Acquire")
    assert slow.get("cam1:Acquire_RBV") == "Acquiring"
    assert "busy" in thin.ask("Acquire1 go")
    first(), second()
    assert slow.get("cam1:ArrayCounter_RBV") == images + 1


@pytest.mark.parametrize(
    "seed", [0, pytest.param(1, marks=pytest.mark.slow), pytest.param(2, marks=pytest.mark.slow)]
)
def test_any_mix_of_operations_gets_back_to_a_right_image(slow, scene, seed):
    slow.show(scene)
    slow.set(":A2:cam1", AcquireTime=0.01)
    rng, pending = random.Random(seed), []
    choices = [
        *[("cam1:Acquire", [1, 1, 0])] * 3,
        *[(":sm1:Recover", [1])] * 2,
        (":Acquire", [1, 0]),
        ("cam1:Stop", [1]),
        ("cam1:Abort", [1]),
        ("seq1:Run", [1]),
        ("seq1:File", ["small.seq", "missing.seq"]),
        ("seq1:Ptr:ReadFours", [1, 4, 8]),
        ("cam1:Subarrays", ["full", "0 0 8 16", "0 0 8 16, 24 8 8 16"]),
        ("cam1:AcquireTime", [0.004, 0.02]),
        ("cam1:NumImages", [1, 3]),
        ("cam1:Streaming", [0, 0, 1]),
    ]
    for _ in range(120):
        name, values = rng.choice(choices)
        pending.append(slow.start(name, rng.choice(values)))
        for _ in range(rng.randrange(12)):
            slow.get("cam1:DetectorState_RBV")
    refusals = 0
    for wait in pending:
        try:
            wait()
        except Refused:
            refusals += 1
    assert 0 < refusals < len(pending)
    assert slow.get(":sm1:Message_RBV") in ("", "A1: aborted")
    slow.put(":sm1:Recover")
    slow.put("seq1:File", "small.seq")
    image = slow.acquire(Subarrays="full", AcquireTime=0.05, NumImages=1, Streaming="No")
    assert_allclose(image, scene * 0.05 / GAIN, atol=1.01)
