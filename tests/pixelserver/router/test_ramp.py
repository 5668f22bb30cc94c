"""The ramp fit, against numpy's least squares."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pixelserver.router.ramp import JUMP, NO_FIT, SATURATED, RampFit

GAIN, NOISE = 4.0, 12.0


def ramps(reads, pixels=20_000, electrons=400):
    rng = np.random.default_rng(reads)
    charge = np.cumsum(rng.poisson(electrons, (reads, pixels)), axis=0)
    return np.rint(6000 + charge / GAIN + rng.normal(0, NOISE, charge.shape)).astype(np.uint16)


def fit(cube, saturation=60_000):
    ramp = RampFit(GAIN, NOISE, saturation)
    for scan in cube:
        ramp.add(scan)
    return ramp.finish(0.5)


def least_squares(reads, jumps=()):
    """One slope, and an intercept for each stretch between jumps."""
    index = np.arange(len(reads))
    design = np.column_stack([index * 0.5, *(index >= at for at in (0, *jumps))])
    return np.linalg.lstsq(design, reads.astype(float), rcond=None)[0][0]


@pytest.mark.parametrize("reads", [2, 3, 4, 5, 40])
def test_slopes_and_variances(reads):
    cube = ramps(reads)
    slope, variance, flags = fit(cube)
    assert (flags != 0).mean() < 0.002
    assert_allclose(slope[flags == 0], least_squares(cube)[flags == 0], rtol=1e-9, atol=1e-9)
    assert variance.mean() == pytest.approx(slope.var(), rel=0.05)


@pytest.mark.parametrize("jumps", [(1,), (2,), (3,), (7,), (11,), (4, 5), (2, 9)])
def test_cosmic_rays_are_stepped_over(jumps):
    cube = ramps(12, 200)
    for at in jumps:
        cube[at:] += 500
    slope, _, flags = fit(cube)
    assert (flags == JUMP).all()
    assert_allclose(slope, least_squares(cube, jumps), rtol=1e-9)


@pytest.mark.parametrize("good", [0, 1, 2, 3, 4, 9])
def test_saturated_reads_are_left_out(good):
    cube = ramps(12, 200, electrons=8000)
    cube[good:] = 50_000
    cube[good + 2 :] = 40_000  # a saturated pixel may droop, and is still saturated
    slope, _, flags = fit(cube, saturation=45_000)
    assert (flags == (SATURATED if good > 1 else SATURATED | NO_FIT)).all()
    assert_allclose(slope, least_squares(cube[:good]) if good > 1 else np.nan, rtol=1e-9)


def test_memory_does_not_grow_with_the_reads():
    peaks = []
    for reads in (10, 300):
        cube = ramps(reads, 10_000, electrons=40)
        tracemalloc.start()
        fit(scan.copy() for scan in cube)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
