"""Non-linearity: its correction, and ramps that are left without one."""

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

from tests.support import verify_fits
from tests.support.live import Refused
from tests.support.small import BIAS, GAIN, SIZE

COSMIC_RAY = 8


@pytest.mark.parametrize(("flux", "reads"), [(9000, 3), (30_000, 9), (22_000, 3)])
def test_a_bright_flat_has_slopes_and_no_cosmic_rays(nici, flux, reads):
    nici.set("sim1", Scene="Flat", Flux=flux, Seed=1)
    slope = nici.acquire(SampleMode="Ramp", NumReads=reads, AcquireTime=10)
    assert (nici.file()["DQ"].data & COSMIC_RAY > 0).mean() < 0.003  # of 4096, with real hits
    assert np.isfinite(slope).mean() > 0.999
    assert 0.85 < np.nanmedian(slope) * GAIN / flux < 0.99
    assert nici.file()[0].header["LINEARIZ"] is False


@pytest.mark.parametrize("mode", ["Fowler", "Ramp"])
def test_linearized_signal_is_in_proportion_to_the_light(nici, mode):
    def response(flux):
        nici.set("sim1", Scene="Flat", Flux=flux)
        image = nici.acquire(SampleMode=mode, NumReads=4, AcquireTime=2)
        assert np.isnan(image).mean() < 0.002
        return np.nanmedian(image) / flux

    assert response(70_000) / response(7000) < 0.93
    nici.put("proc1:Linearize", "Yes")
    assert response(70_000) / response(7000) == pytest.approx(1, abs=0.003)
    header = nici.file()[0].header
    assert header["LINEARIZ"] is True
    assert header["LINSQUAR"] == pytest.approx(2.47e-7 * GAIN)
    verify_fits(nici.get("fits1:FullFileName_RBV"))


def write_maps(path, **maps):
    images = [fits.ImageHDU(np.zeros((SIZE, SIZE)) + m, name=name) for name, m in maps.items()]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto(path, overwrite=True)


def test_each_pixel_has_its_own_coefficients(nici, scene):
    square = np.random.default_rng(1).uniform(0, 1e-5, scene.shape)
    write_maps(nici.data / "maps.fits", CUBE=1e-9, ZERO=BIAS, SQUARE=square)
    nici.show(scene)
    signal = nici.acquire(SampleMode="Single", AcquireTime=5).astype(float) - BIAS
    nici.set("proc1", LinearityFile="maps.fits", Linearize="Yes")
    expected = BIAS + signal + square * signal**2 + 1e-9 * signal**3
    assert_allclose(nici.acquire(), expected, atol=0.01)
    assert nici.file()[0].header["LINFILE"] == "maps.fits"


def test_maps_with_a_hole_are_refused(nici):
    write_maps(nici.data / "hole.fits", ZERO=BIAS, SQUARE=np.nan, CUBE=0)
    with pytest.raises(Refused, match="not a finite number"):
        nici.put("proc1:LinearityFile", "hole.fits")


def test_a_ccd_is_not_linearized(ccd):
    with pytest.raises(Refused, match="can only do No"):
        ccd.put("proc1:Linearize", "Yes")
