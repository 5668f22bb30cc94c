"""A dark or flat is the right one for these pixels, or it is refused."""

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

from tests.support.live import Refused, read_fits
from tests.support.small import SIZE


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
