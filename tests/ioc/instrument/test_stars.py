"""The star's figures, against stars whose place, width and flux are known."""

import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ioc.instrument.stars.group import on_detector
from ioc.instrument.stars.measure import NoStar, measure
from ioc.signals.signal import Alarm
from pixelserver.messages import Shown
from tests.support import small
from tests.support.live import Refused

NAMES = ("CentroidX", "CentroidY", "FWHM", "Peak", "Flux")


def moffat(x, y, fwhm, flux, shape=(160, 160), beta=3):
    core2 = fwhm**2 / 4 / (2 ** (1 / beta) - 1)
    rows, columns = np.indices(shape)
    radius2 = (columns - x) ** 2 + (rows - y) ** 2
    return flux * (beta - 1) / (math.pi * core2) * (1 + radius2 / core2) ** -beta


def noisy(light, seed=1):
    rng = np.random.default_rng(seed)
    return rng.poisson(light + 200.0) + rng.normal(0, 10, np.shape(light))


def check(star, x, y, fwhm, flux):
    assert star[:2] == pytest.approx((x, y), abs=0.1)
    assert (star[2], star[4]) == pytest.approx((fwhm, flux), rel=0.05)


def figures(ioc):
    return [ioc.get(f"star1:{name}_RBV") for name in NAMES]


def is_invalid(ioc):
    return all(ioc.alarm(f"star1:{name}_RBV") is Alarm.INVALID for name in NAMES)


@pytest.mark.parametrize("fwhm", [1.5, 2.5, 6, 15])
@pytest.mark.parametrize("beta", [2.5, 3, 100])
@pytest.mark.parametrize("x", [70, 70.3, 70.5])
def test_a_star_is_measured(fwhm, beta, x):
    light = moffat(x, 81.6, fwhm, 3e4 * fwhm**2, beta=beta)
    star = measure(noisy(light))
    check(star, x, 81.6, fwhm, 3e4 * fwhm**2)
    assert star.peak == pytest.approx(moffat(0, 0, fwhm, 3e4 * fwhm**2, beta=beta)[0, 0], rel=0.05)


def test_a_neighbour_and_bad_pixels_do_not_pull_it():
    image = noisy(moffat(70, 80, 6, 3e5) + moffat(82, 85, 6, 9e5))
    image[78, 65] = 6e4
    image[83, 71] = np.nan
    check(measure(image, near=(68, 79)), 70, 80, 6, 3e5)
    check(measure(image), 82, 85, 6, 9e5)


def test_a_saturated_star_is_passed_over_unless_it_is_asked_for():
    image = noisy(moffat(40, 40, 4, 1e7) + moffat(110, 120, 4, 2e5)).clip(max=3e4)
    check(measure(image, saturation=3e4), 110, 120, 4, 2e5)
    assert measure(image, (41, 41), saturation=3e4) is NoStar.SATURATED


@pytest.mark.slow
@pytest.mark.parametrize("fwhm", [2, 4, 10])
def test_a_flat_top_is_not_measured_where_no_level_is_known(fwhm):
    image = noisy(moffat(70, 80, fwhm, 1e6 * fwhm**2)).clip(max=3e4)
    assert isinstance(measure(image), NoStar)


@pytest.mark.parametrize(
    "hit",
    [
        np.s_[:0],
        np.s_[50, 60],
        np.s_[50, 60:62],
        np.s_[50:52, 60:62],
        np.s_[50, 60:75],
        np.s_[50:52, 60:75],
        np.s_[:, 60],
        np.s_[:80, :80],
        (range(50, 60), range(70, 80)),
    ],
)
def test_noise_hot_pixels_and_cosmic_rays_are_no_star(hit):
    for seed in range(3):
        image = noisy(np.zeros((160, 160)), seed)
        image[hit] += 5000
        assert isinstance(measure(image), NoStar)


@pytest.mark.parametrize("shape", [(0, 0), (1, 500), (5, 5), (64, 64)])
@pytest.mark.parametrize("value", [0, 7, np.nan, np.inf])
def test_an_empty_image_has_no_star(shape, value):
    assert measure(np.full(shape, value)) is NoStar.NONE


def test_flips_and_binning_map_to_detector_pixels():
    sensor = noisy(moffat(130.3, 71.8, 6, 1e6))
    segment = sensor[10:130, 100:160][::-1, ::-1].reshape(40, 3, 30, 2).sum(axis=(1, 3))
    image = np.pad(segment, ((0, 2), (4, 3)))
    shown = Shown(image, image, 0, 1, "DATASEC = [5:34,1:40]\nDETSEC  = [160:101,130:11]")
    check(on_detector(shown, None, (131, 70)), 130.3, 71.8, 6, 1e6)
    assert "outside" in on_detector(shown, None, (30, 70))


@pytest.mark.parametrize(
    ("settings", "seconds"),
    [
        ({"SampleMode": "Fowler", "NumReads": 4}, 4),
        ({"SampleMode": "Ramp", "NumReads": 5}, 1),
        ({"Subarrays": "8 8 24 24"}, 4),
    ],
)
def test_the_figures_are_ready_when_acquire_completes(nici, settings, seconds):
    assert is_invalid(nici)
    nici.show(100 + moffat(20.3, 17.8, 3, 1e5, (64, 64)) + moffat(44, 45, 3, 5e4, (64, 64)))
    nici.set("sim1", Ideal="No")
    nici.acquire(AcquireTime=4, **settings)
    check(figures(nici), 20.3, 17.8, 3, 1e5 * seconds / small.GAIN)
    nici.set("star1", X=42, Y=47)
    check(figures(nici), 44, 45, 3, 5e4 * seconds / small.GAIN)
    for scene in ("Dark", "Flat"):
        nici.set("sim1", Scene=scene)
        nici.acquire()
        assert is_invalid(nici)


@pytest.mark.parametrize(("segment", "x", "y"), [(2, 40.3, 10.6), (9, 103.7, 36.2)])
def test_a_ccds_star_is_placed_on_the_sensor(ccd, segment, x, y):
    ccd.show(moffat(x, y, 3.5, 2e5, (48, 128)))
    ccd.put("image1:Segment", segment)
    ccd.acquire(AcquireTime=1)
    flux = 2e5 / ccd.file()[segment + 1].header["GAIN"]
    check(figures(ccd), x, y, 3.5, flux)
    ccd.set("seq1:Ptr", RowBin=2, ReadRows=12)
    ccd.acquire()
    check(figures(ccd), x, y, 3.5, flux)


def test_seeing_changes_the_width_and_keeps_the_flux(nici):
    nici.set("sim1", Scene="Stars", Ideal="Yes")
    usual = nici.get("sim1:Seeing")
    before = nici.acquire(AcquireTime=2)
    x, y, fwhm, _, flux = figures(nici)
    assert fwhm == pytest.approx(usual, rel=0.05)
    nici.put("sim1:Seeing", 3)
    nici.acquire()
    check(figures(nici), x, y, 3, flux)
    assert nici.saved().header["SIMFWHM"] == 3
    with pytest.raises(Refused):
        nici.put("sim1:Seeing", 0)
    nici.put("sim1:Seeing", usual)
    assert_array_equal(nici.acquire(), before)
