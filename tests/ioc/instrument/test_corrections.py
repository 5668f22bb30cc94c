"""A dark or flat is the right one for these pixels, or it is refused."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS
from numpy.testing import assert_allclose

from ioc.signals.refused import REFUSALS
from tests.support import small
from tests.support.live import Ioc, Refused, read_fits
from tests.support.small import BIAS, SIZE


def take(ioc, **camera):
    ioc.acquire(**camera)
    return ioc.get("fits1:FullFileName_RBV")


def test_a_dark_is_chosen_by_array_and_beam(nici):
    for array, flux in (("A1", 400), ("A2", 1200)):
        nici.set(f":{array}:sim1", Scene="Flat", Ideal="Yes", Flux=flux)
    alone = take(nici, CoaddPattern="A B", NumExposures=3)
    nici.put(":Acquire")
    shared = nici.get("fits1:FullFileName_RBV")
    with pytest.raises(Refused, match="was taken with Array1, not Array2"):
        nici.put(":A2:proc1:DarkFile", alone)
    for array in ("A1", "A2"):
        nici.set(f":{array}:proc1", DarkFile=shared, Correction="Dark")
    nici.put(":Acquire")
    for hdu in nici.file()[1:4]:
        assert_allclose(hdu.data, 0, atol=2)
        assert hdu.header["DARKFILE"] == shared and "SATLEVEL" not in hdu.header
    with pytest.raises(Refused, match="has the beams A B, and no C"):
        nici.acquire(CoaddPattern="A C A")
    background = take(nici, CoaddPattern="A B", FrameType="Background")
    nici.acquire(FrameType="Normal")
    for hdu in nici.file()[1:3]:
        assert_allclose(hdu.data, 0, atol=2)
        assert background.endswith("/" + hdu.header["DARKFILE"])


@pytest.mark.parametrize("from_file", [True, False])
def test_a_dark_that_differs_is_refused_before_the_exposure(nici, from_file):
    usual = {"AcquireTime": 1, "SampleMode": "Fowler", "NumExposures": 1, "Subarrays": "full"}
    for change, cause in (
        ({"AcquireTime": 10}, "it has AcquireTime 10, not 1"),
        ({"SampleMode": "Single"}, "it has SampleMode Single, not Fowler"),
        ({"NumExposures": 4}, "it has coadds 4, not 1"),
        ({"Subarrays": "0 0 16 16"}, f"does not cover {SIZE**2 - 4 * 256} of the pixels"),
    ):
        path = take(nici, FrameType="Background", **change)
        nici.set("proc1", Correction="Dark", **{"DarkFile": path} if from_file else {})
        with pytest.raises(Refused, match=cause):
            nici.acquire(FrameType="Normal", **usual)
        assert nici.get(":sm1:State_RBV") == "OK"
    nici.put("proc1:DarkFile", take(nici, Subarrays="0 0 8 16"))
    with pytest.raises(Refused, match="it has itself been corrected"):
        nici.acquire()


def test_a_file_without_cards_is_taken_with_a_warning(nici):
    fits.writeto(nici.data / "bare.fits", np.full((SIZE, SIZE), 7, np.int16), overwrite=True)
    nici.set("sim1", Scene="Dark", Ideal="Yes")
    nici.set("proc1", DarkFile="bare.fits", Correction="Dark")
    assert_allclose(nici.acquire(), -7)
    assert "(bare.fits) does not say how it was taken" in nici.get("cam1:StatusMessage_RBV")


@pytest.mark.parametrize("correction", ["Dark", "DarkFlat"])
def test_a_ramps_variance_and_flags_are_propagated(nici, correction):
    nici.set(SampleMode="Ramp", NumReads=8, AcquireTime=2)
    scene = np.full((SIZE, SIZE), 100.0)
    scene[3, 4] = 150_000
    nici.show(scene)
    nici.set("sim1", Ideal="No", Seed=3)
    nici.put("proc1:DarkFile", take(nici))
    nici.set("sim1", Scene="Flat", Flux=2000)
    nici.acquire(FrameType="FlatField")
    nici.set("proc1", Correction=correction)
    nici.put("sim1:Flux", 100 if correction == "Dark" else 1500)
    hdus = read_fits(take(nici, FrameType="Normal"))
    clean = hdus["DQ"].data == 0
    assert hdus["DQ"].data[3, 4] & 4 and clean.mean() > 0.99
    pixels = hdus["SCI"].data[clean]
    pixels = pixels[abs(pixels - np.median(pixels)) < 5 * pixels.std()]
    assert np.median(hdus["VAR"].data[clean]) == pytest.approx(pixels.var(), rel=0.08)
    assert ("FLATFILE" in hdus["SCI"].header) == ("GAIN" not in hdus["SCI"].header)


def test_a_dark_in_electrons_is_refused_and_the_last_one_stays(nici):
    dark = take(nici)
    nici.put("proc1:DarkFile", dark)
    CCDData(np.ones((SIZE, SIZE)), unit="electron").write(nici.data / "e.fits", overwrite=True)
    with pytest.raises(Refused, match="has BUNIT 'electron', and must be in ADU"):
        nici.put("proc1:DarkFile", "e.fits")
    assert nici.get("proc1:DarkFile_RBV") == nici.get("proc1:Dark_RBV") == dark


@pytest.mark.filterwarnings("error")
def test_astropy_reads_our_files_without_a_warning(nici, ccd):
    paths = [take(ccd), take(nici, FrameType="Background"), take(nici, FrameType="FlatField")]
    nici.put("proc1:Correction", "DarkFlat")
    paths += take(nici, FrameType="Normal"), take(nici, Streaming="Yes", NumImages=2)
    for path in paths:
        primary, image = read_fits(path)[:2]
        assert CCDData.read(path).shape == image.data.shape
        assert WCS(image.header).wcs.mjdobs == pytest.approx(primary.header["MJD-OBS"], abs=1e-9)


@pytest.mark.parametrize("from_file", [False, True])
def test_a_bias_is_held_beside_the_dark(ccd, from_file):
    ccd.set("sim1", Ideal="Yes")
    times_s, taken = (0, 10, 10, 0) if from_file else (10, 0, 10, 0, 0), {}
    for time_s in times_s:
        taken[time_s] = take(ccd, AcquireTime=time_s, FrameType="Background")
    if from_file:
        ccd.put("proc1:DarkFile", "")
        ccd.put("proc1:DarkFile", taken[10])
        taken[0] = take(ccd)
        assert ccd.get("proc1:DarkFile_RBV") == ccd.get("proc1:Dark_RBV") == taken[10]
    assert ccd.get("proc1:Bias_RBV") == f"image {ccd.get('cam1:ArrayCounter_RBV')}"
    ccd.put("proc1:Correction", "Dark")
    for time_s in (10, 0):
        assert ccd.acquire(AcquireTime=time_s, FrameType="Normal").min() == 0
        assert taken[time_s].endswith(ccd.file()[0].header["DARKFILE"])
    with pytest.raises(Refused, match="it has AcquireTime 10, not 5"):
        ccd.acquire(AcquireTime=5)
    ccd.put("proc1:DarkFile", "")
    with pytest.raises(Refused, match="needs a dark"):
        ccd.acquire(AcquireTime=0)


def write_maps(path, square):
    maps = {"ZERO": BIAS, "SQUARE": square, "CUBE": 0}
    images = [fits.ImageHDU(np.full((SIZE, SIZE), float(m)), name=n) for n, m in maps.items()]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto(path, overwrite=True)


@pytest.mark.slow
def test_files_that_go_or_change_before_a_recover_are_not_replaced(tmp_path):
    with Ioc(small.nici(tmp_path), tmp_path) as nici:
        lose_calibrations(nici)


def lose_calibrations(nici):
    dark, flat = take(nici), take(nici)
    write_maps(nici.data / "gone.fits", 0)
    nici.set("proc1", DarkFile=dark, FlatFile=flat, LinearityFile="gone.fits")
    (nici.data / "gone.fits").unlink()
    with fits.open(dark, "update") as hdus:
        hdus[1].data += 1
    nici.child("pixelserver").kill()
    nici.wait(":sm1:State_RBV", "Error")
    nici.put(":sm1:Recover")
    for name, expected in ("Dark", ""), ("Flat", flat), ("Linearity", ""):
        assert nici.get(f"proc1:{name}File_RBV") == nici.get(f"proc1:{name}_RBV") == expected
        assert nici.metadata(f"proc1:{name}File_RBV")["severity"] == (0 if expected else 2)
    nici.acquire()
    for linearize, mode in ("Yes", "Fowler"), ("No", "Ramp"):
        nici.put("proc1:Linearize", linearize)
        with pytest.raises(Refused, match=r"LinearityFile is not loaded.*there is no file"):
            nici.acquire(SampleMode=mode, NumReads=2)
    nici.set("proc1", LinearityFile="", Correction="Dark")
    with pytest.raises(Refused, match=r"DarkFile is not loaded.*has changed since it was put"):
        nici.acquire(SampleMode="Fowler")
    nici.put("proc1:DarkFile", dark)
    nici.acquire()


@pytest.mark.parametrize("times_s", [(10, 0), (0, 10)])
def test_the_files_of_a_dark_and_a_bias_both_outlive_a_restart(rig, times_s):
    rig.write().start(load=True).on()
    files = {}
    for time_s in times_s:
        rig.expose(time_s)
        files[time_s] = rig.get("fits1:FullFileName_RBV")
        rig.put("proc1:DarkFile", files[time_s])
    rig.put("proc1:Correction", "Dark")
    rig.start()
    for time_s, path in files.items():
        assert rig.expose(time_s).header["DARKFILE"] == path
    rig.expose(times_s[1], "Background")
    assert rig.get("proc1:DarkFile") == rig.get("proc1:DarkFile_RBV") == files[times_s[0]]


@pytest.mark.parametrize("fate", ["stays", "goes", "changes"])
def test_a_file_is_the_same_after_a_restart_or_is_not_used(rig, fate):
    rig.write().start(load=True).on().expose(1)
    rig.put("proc1:DarkFile", dark := rig.get("fits1:FullFileName_RBV"))
    rig.put("proc1:Correction", "Dark")
    rig.stop()
    if fate == "goes":
        (rig.folder / dark).unlink()
    elif fate == "changes":
        with fits.open(dark, "update") as hdus:
            hdus[1].data[0, 0] += 1
    for _ in range(2):
        rig.start().on()
        assert rig.get("proc1:DarkFile_RBV") == (dark if fate == "stays" else "")
        if fate == "stays":
            assert rig.expose(1).header["DARKFILE"] == dark
        else:
            with pytest.raises(REFUSALS, match="DarkFile is not loaded"):
                rig.expose(1)


def test_new_maps_do_not_reach_a_stream_under_way(slow):
    write_maps(slow.data / "straight.fits", 0)
    write_maps(slow.data / "bent.fits", 1e-2)
    slow.set("sim1", Scene="Flat", Flux=40_000, Ideal="Yes")
    slow.set("proc1", LinearityFile="straight.fits", Linearize="Yes")
    slow.set(AcquireTime=0.02, ImageMode="Continuous", Streaming="Yes")
    done = slow.start("cam1:Acquire")
    slow.wait("cam1:NumImagesCounter_RBV", lambda frames: frames >= 1)
    slow.put("proc1:LinearityFile", "bent.fits")
    later = slow.get("cam1:NumImagesCounter_RBV") + 8
    slow.wait("cam1:NumImagesCounter_RBV", lambda frames: frames >= later)
    slow.put("cam1:Stop")
    done()
    assert_allclose(slow.file()[1].data, 200, atol=1.01)
