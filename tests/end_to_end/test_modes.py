"""Sampling modes. Expected images come from the scene, the times and the configured gain."""

from datetime import UTC, datetime

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

from ioc.config.loading import load_config
from tests.support import small, verify_fits
from tests.support.live import Ioc, Refused, read_fits
from tests.support.small import BIAS, GAIN, SIZE

# From aladdin.seq: a row is 36 us and 4 blocks of 11 us; each pair of rows adds a 4.6 us step.
ROW_S, BLOCK_S, STEP_S = 80e-6, 11e-6, 4.6e-6
FRAME_S = 405.2e-6 + 32 * ROW_S + 16 * STEP_S + 3.2e-6 + 1e-6


def read_delay():
    """Seconds from the first pixel's conversion to each pixel's."""
    inward = np.minimum(np.arange(SIZE), np.arange(SIZE)[::-1])
    return (inward * ROW_S + inward // 2 * STEP_S)[:, None] + inward // 8 * BLOCK_S


def reflected(*rectangles):
    wanted = np.zeros((SIZE, SIZE), bool)
    for x, y, width, height in rectangles:
        for row in range(y, y + height):
            for column in range(x, x + width):
                wanted[np.ix_([row, SIZE - 1 - row], [column, SIZE - 1 - column])] = True
    return wanted


def moment(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def test_stars_is_the_default_scene(nici):
    image = nici.acquire(AcquireTime=5)
    assert np.median(image) == pytest.approx(100 * 5 / GAIN, rel=0.1)
    assert image.max() > 1.5 * np.median(image)


@pytest.mark.parametrize(("reads", "coadds"), [(1, 1), (4, 1), (1, 3), (3, 5)])
def test_fowler_gives_the_scene_back(nici, scene, reads, coadds):
    nici.show(scene)
    image = nici.acquire(AcquireTime=2, NumReads=reads, NumExposures=coadds, PedestalDelay=0.02)
    assert_allclose(image, scene * 2 * coadds / GAIN, atol=1.01 * coadds)
    assert_array_equal(nici.file()["SCI"].data, image)
    assert_array_equal(nici.image("image2"), image)


def test_single_sampling_shows_the_readout_gradient(nici):
    nici.set("sim1", Ideal="Yes", Scene="Flat", Flux=5e6)
    image = nici.acquire(SampleMode="Single", AcquireTime=0.01)
    assert_allclose(image, BIAS + 5e6 * (0.01 + read_delay()) / GAIN, atol=0.51)


def test_sums_stay_exact_beyond_float32(nici):
    nici.set("sim1", Ideal="Yes", Scene="Flat", Flux=1e9)
    nici.acquire(SampleMode="Single", AcquireTime=1, NumExposures=401)
    assert (nici.file()["SCI"].data == 401 * (BIAS + 180_000 / GAIN)).all()


def test_a_time_too_short_is_refused_with_the_minimum(nici):
    nici.set(NumReads=5, AcquireTime=0.01)
    assert nici.get("cam1:FrameTime_RBV") == pytest.approx(FRAME_S)
    assert nici.get("cam1:MinAcquireTime_RBV") == pytest.approx(5 * FRAME_S)
    with pytest.raises(Refused, match=f"the minimum is {5 * FRAME_S:.6g} s"):
        nici.put("cam1:Acquire")
    assert nici.get("cam1:AcquireTime_RBV") == 0.01
    assert nici.acquire(AcquireTime=5 * FRAME_S).any()


def test_a_series_keeps_its_period_and_numbers_its_files(nici):
    first = nici.get("fits1:FileNumber_RBV")
    with nici.watch("fits1:FullFileName_RBV") as files:
        nici.acquire(NumImages=3, AcquirePeriod=30)
    assert [path[-9:] for _, path in files] == [f"{first + n:04d}.fits" for n in range(3)]
    starts = [moment(read_fits(path)[1].header["DATE-BEG"]) for _, path in files]
    assert_allclose(np.diff(starts), 30, atol=1e-5)
    assert nici.get("cam1:NumImagesCounter_RBV") == 3


def test_a_seed_gives_the_same_noise_in_real_and_emulated_time(nici, slow):
    images = []
    for ioc, seed in ((nici, 5), (slow, 5), (nici, 6)):
        ioc.put("sim1:Seed", seed)
        images.append(ioc.acquire(AcquireTime=0.05, NumReads=2))
    assert_array_equal(images[0], images[1])
    assert (images[0] != images[2]).mean() > 0.9
    assert (images[2] != nici.acquire()).mean() > 0.9


def test_coadd_buffers_become_extensions(nici, scene):
    nici.show(scene)
    nici.acquire(CoaddPattern="A B B C", NumExposures=6)
    planes = [hdu for hdu in nici.file() if hdu.name == "SCI"]
    assert [plane.header["BEAM"] for plane in planes] == ["A", "B", "C"]
    for plane, coadds in zip(planes, (2, 3, 1), strict=True):
        assert_allclose(plane.data, scene * coadds / GAIN, atol=1.01 * coadds)
    verify_fits(nici.get("fits1:FullFileName_RBV"))
    with pytest.raises(Refused, match=r"buffer C .* empty"):
        nici.acquire(NumExposures=3)


def test_a_ramp_gives_slopes_even_where_it_saturates(nici, scene):
    scene[:8] = 40_000  # fills the 180000 e well in 4.5 s
    nici.show(scene)
    slope = nici.acquire(SampleMode="Ramp", NumReads=11, AcquireTime=10, NumExposures=2)
    assert_allclose(slope, scene / GAIN, atol=0.35)
    file = nici.file()
    assert (file["DQ"].data == np.where(scene == 40_000, 4, 0)).all()
    assert file["DQ"].data.dtype == np.uint16
    assert file["VAR"].data[0, 0] > file["VAR"].data[20, 0] > 0
    verify_fits(nici.get("fits1:FullFileName_RBV"))


@pytest.mark.parametrize(
    "rectangles",
    [
        [(0, 0, 8, 16)],
        [(8, 4, 8, 16)],
        [(11, 5, 13, 17)],
        [(45, 40, 19, 21)],
        [(27, 20, 12, 30)],
        [(0, 0, 8, 16), (24, 2, 8, 18)],
        [(1, 1, 9, 16), (5, 9, 20, 17), (40, 44, 8, 16)],
        [(0, 0, 8, 16), (16, 0, 8, 16)],
        [(8, 0, 8, 16), (24, 12, 8, 16)],
    ],
)
def test_subarrays_are_reflected_and_quicker(nici, scene, rectangles):
    nici.show(scene)
    text = ", ".join(" ".join(map(str, r)) for r in rectangles)
    image = nici.acquire(Subarrays=text)
    wanted = reflected(*rectangles)
    assert_allclose(image[wanted], scene[wanted] / GAIN, atol=1.01)
    assert not image[~wanted].any()
    assert nici.get("cam1:FrameTime_RBV") < FRAME_S
    assert nici.file()[0].header["NUMARRAY"] == len(rectangles)
    nici.acquire(RawOutput="Yes")
    file = nici.file()
    raw, places = file["SCI"].data, file["MAP"].data
    decoded = np.zeros(SIZE * SIZE)
    decoded[places[places >= 0]] = raw[places >= 0]
    assert_array_equal(decoded.reshape(SIZE, SIZE), image)
    assert raw.size < SIZE * SIZE
    verify_fits(nici.get("fits1:FullFileName_RBV"))
    assert_allclose(nici.acquire(Subarrays="full"), scene / GAIN, atol=1.01)


def test_moving_one_subarray_writes_only_pointers(nici):
    nici.set(Subarrays="0 0 8 16")
    loads, writes = nici.get("seq1:LoadCount_RBV"), nici.get("seq1:WriteCount_RBV")
    nici.set(MinY=8)
    assert nici.get("cam1:Subarrays_RBV") == "0 8 8 16"
    assert (nici.get("seq1:LoadCount_RBV"), nici.get("seq1:WriteCount_RBV")) == (loads, writes + 1)


def test_both_arrays_start_together_and_share_a_file(nici, scene):
    nici.show(scene, "A1")
    nici.show(scene[::-1], "A2")
    nici.set(":A2:cam1", AcquireTime=3, PedestalDelay=0.5)
    nici.put(":Acquire")
    file = nici.file()
    assert_allclose(file[1].data, scene / GAIN, atol=1.01)
    assert_allclose(file[2].data, 3 * scene[::-1] / GAIN, atol=1.01)
    assert_array_equal(nici.image(":A2:image1"), file[2].data)
    assert abs(moment(file[1].header["SCANTIME"]) - moment(file[2].header["SCANTIME"])) < 1e-3
    assert nici.get(":Skew_RBV") < 1e-3
    assert (file[0].header["ITIME_R"], file[0].header["ITIME_B"]) == (1, 3)
    assert [[key for key in hdu.header if "FILTER" in key] for hdu in file[1:3]] == [
        ["FILTER_R"],
        ["FILTER_B"],
    ]
    verify_fits(nici.get("fits1:FullFileName_RBV"))


@pytest.mark.slow
def test_each_of_three_arrays_gets_its_own_extensions_whichever_ends_first(tmp_path, scene):
    config = yaml.safe_load(small.nici(tmp_path).read_text())
    array = load_config(str(tmp_path / "instrument.yaml")).arrays["A2"].model_dump(mode="json")
    config["arrays"]["A3"] = array | {"channel": "C"}
    (tmp_path / "instrument.yaml").write_text(yaml.safe_dump(config))
    with Ioc(tmp_path / "instrument.yaml", tmp_path) as ioc:
        # A3 ends first, and its five buffers arrive while the others are still reading.
        for name, level, reads in (("A1", 1, 100), ("A2", 2, 50), ("A3", 3, 1)):
            ioc.show(scene * level, name)
            ioc.set(f":{name}:cam1", NumReads=reads)
        ioc.set(":A3:cam1", NumExposures=5, CoaddPattern="A B C D E")
        ioc.put(":Acquire")
        images = [hdu.data for hdu in ioc.file() if hdu.name == "SCI"]
    assert_allclose(images, [scene * level / GAIN for level in (1, 2, 3, 3, 3, 3, 3)], atol=1.01)


def test_time_stamps_are_the_boards_in_utc(slow):
    before = datetime.now(UTC).timestamp()
    slow.acquire(AcquireTime=0.1)
    header = slow.file()[0].header
    start = moment(f"{header['DATE-OBS']}T{header['UTSTART']}")
    assert before <= start <= datetime.now(UTC).timestamp() - 0.1
    assert header["ELAPSED"] == pytest.approx(0.1 + FRAME_S, abs=1e-4)
    for group in ("image1", "image2", "fits1"):
        assert slow.get(f"{group}:TimeStamp_RBV") == pytest.approx(start, abs=1e-4)
    for name in ("image1:ArrayData", "image2:ArrayData", "image2:DisplayData", "stats1:Sigma_RBV"):
        assert start + 0.1 <= slow.metadata(name)["timestamp"] <= datetime.now(UTC).timestamp()


def test_streaming_fills_a_cube_without_gaps(nici, scene):
    nici.show(scene)
    image = nici.acquire(Streaming="Yes", Subarrays="8 4 8 16", NumImages=300, AcquireTime=0.5)
    file, wanted = nici.file(), reflected((8, 4, 8, 16))
    cutout = scene[np.ix_(file["ROWS"].data["Y"], file["COLUMNS"].data["X"])]
    assert file["SCI"].data.shape == (300, 32, 16)
    assert_allclose(
        file["SCI"].data, np.broadcast_to(cutout * 0.5 / GAIN, (300, 32, 16)), atol=1.01
    )
    assert_allclose(image, wanted * scene * 0.5 / GAIN, atol=1.01)
    period_s = 101e-6 + 0.5 + nici.get("cam1:FrameTime_RBV")
    assert set(np.diff(file["FRAMES"].data["BEGIN"])) == {round(period_s * 1e9)}
    assert nici.get("cam1:NumImagesCounter_RBV") == 300
    verify_fits(nici.get("fits1:FullFileName_RBV"))


def test_dark_and_flat_taken_on_the_spot_or_from_files(nici, scene):
    nici.put("proc1:Correction", "DarkFlat")
    nici.set("proc1", DarkFile="", FlatFile="")
    with pytest.raises(Refused, match="needs a dark"):
        nici.put("cam1:Acquire")
    paths = {}
    for frame_type, light in (("Background", scene * 0), ("FlatField", scene + 10_000)):
        nici.show(light)
        nici.acquire(SampleMode="Single", FrameType=frame_type)
        paths[frame_type] = nici.get("fits1:FullFileName_RBV")
    nici.show(scene)
    assert_allclose(nici.acquire(FrameType="Normal"), scene / (scene + 10_000), atol=4e-4)
    nici.set("proc1", DarkFile=paths["FlatField"], Correction="Dark")
    assert_allclose(nici.acquire(), -10_000 * (1 + read_delay()) / GAIN, atol=1.01)


def test_the_biases_set_the_well(nici):
    nici.set("sim1", Ideal="Yes", Scene="Flat", Flux=1e7)
    for volts, level in ((-3.7, BIAS + 0.3 * 300_000 / GAIN), (-3.0, 65535)):
        nici.put("idac1:VDETCOM", volts)
        assert (nici.acquire(SampleMode="Single") == level).all()
    with pytest.raises(Refused, match=r"VDDUC .* must stay below VDETCOM"):
        nici.put("idac1:VDETCOM", -4.1)
    assert nici.get("idac1:VDETCOM_RBV") == -3.0
