"""The ramp fit, against generalised least squares with the whole covariance matrix."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pixelserver.router.linearity import Curve
from pixelserver.router.ramp import JUMP, NO_FIT, NON_LINEAR, SATURATED, RampFit
from tests.support.ramps import FAMILIES, Family

GAIN, NOISE, BIAS, SPACING = 4.0, 12.0, 6000, 0.5
SQUARE, CUBE = 1e-6, 5e-11  # an Aladdin's, per ADU


def ramps(reads, pixels=20_000, electrons=400, bent=False):
    rng = np.random.default_rng(reads)
    signal = np.cumsum(rng.poisson(electrons, (reads, pixels)), axis=0) / GAIN
    if bent:
        measured = np.linspace(0, 60_000, 6001)
        signal = np.interp(
            signal, measured * (1 + SQUARE * measured + CUBE * measured**2), measured
        )
    return np.rint(BIAS + signal + rng.normal(0, NOISE, signal.shape)).astype(np.uint16)


def fit(cube, saturation=60_000, **options):
    ramp = RampFit(GAIN, NOISE, saturation, **options)
    for scan in cube:
        list(ramp.add(scan))
    list(ramp.close())
    return ramp.result(SPACING)


def best_fit(reads, electrons, jumps=()):
    """The slopes and their variance, with an intercept for each stretch between jumps."""
    index = np.arange(len(reads))
    design = np.column_stack([index * SPACING, *(index >= at for at in (0, *jumps))])
    shot = np.minimum.outer(index, index) * electrons / GAIN**2
    weighted = np.linalg.solve(shot + np.eye(len(reads)) * (NOISE**2 + 1 / 12), design)
    covariance = np.linalg.inv(design.T @ weighted)
    return (covariance @ weighted.T @ reads)[0], covariance[0, 0]


@pytest.mark.parametrize(
    ("reads", "electrons"), [(2, 400), (3, 45_000), (5, 1), (40, 400), (64, 3000), (200, 2)]
)
def test_slopes_and_variances_are_the_best(reads, electrons):
    cube = ramps(reads, electrons=electrons)
    slope, variance, flags = fit(cube)
    expected, least_variance = best_fit(cube, electrons)
    assert (flags != 0).mean() < 0.001 * max(1, reads / 64)
    assert (slope - expected)[flags == 0].std() < 0.15 * least_variance**0.5
    assert slope.mean() == pytest.approx(expected.mean(), abs=0.05 * least_variance**0.5)
    assert variance.mean() == pytest.approx(slope.var(), rel=0.05)


@pytest.mark.parametrize(
    ("reads", "jumps"),
    [
        *((12, j) for j in [(1,), (2,), (7,), (11,), (4, 5), (2, 9)]),
        (130, (63, 64, 129)),
        (4, (2,)),
    ],
)
def test_cosmic_rays_are_stepped_over(reads, jumps):
    cube = ramps(reads, 200)
    for at in jumps:
        cube[at:] += 500
    slope, _, flags = fit(cube)
    expected, variance = best_fit(cube, 400, jumps)
    assert (flags & ~np.uint8(NO_FIT) == JUMP).all()
    assert np.isnan(slope).mean() <= (0.02 if reads == 4 else 0)  # one read is left to test it by
    assert np.nanquantile(abs(slope - expected), 0.98) < 0.1 * variance**0.5


def test_a_faint_hit_is_found_by_the_reads_around_it():
    """It is 3.5 sigma of one difference, but 10 of the whole ramp."""
    cube = ramps(64, 2000, electrons=1)
    cube[30:] += 60
    assert (fit(cube)[2] == JUMP).mean() > 0.99


@pytest.mark.parametrize("good", [0, 1, 2, 3, 4, 9])
def test_saturated_reads_are_left_out(good):
    cube = ramps(12, 200, electrons=8000)
    cube[good:] = 50_000
    cube[good + 2 :] = 40_000  # a saturated pixel may droop, and is still saturated
    slope, _, flags = fit(cube, saturation=45_000)
    assert (flags & ~np.uint8(JUMP) == (SATURATED if good > 1 else SATURATED | NO_FIT)).all()
    expected = best_fit(cube[:good], 8000)[0] if good > 1 else np.full(200, np.nan)
    clean = flags & JUMP == 0
    assert clean.mean() > 0.98
    assert_allclose(slope[clean], expected[clean], rtol=1e-4)


@pytest.mark.parametrize("uncorrected", [False, True])
@pytest.mark.parametrize(("reads", "electrons"), [(3, 45_000), (9, 37_500), (64, 2600)])
def test_non_linearity_is_no_jump(reads, electrons, uncorrected):
    cube = ramps(reads, electrons=electrons, bent=True)
    curve = Curve(*(np.full(cube.shape[1], c, np.float32) for c in (BIAS, SQUARE, CUBE)))
    slope, _, flags = fit(cube, saturation=45_000, curve=curve, uncorrected=uncorrected)
    assert (flags & JUMP > 0).mean() < 0.001
    share = slope.mean() / (electrons / GAIN / SPACING)
    assert 0.85 < share < 0.97 if uncorrected else share == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("reads", [4, 16, 130])
@pytest.mark.parametrize("adu", [-750, 750])
def test_a_wrong_read_is_left_out_wherever_it_is(reads, adu):
    clean = ramps(reads, 40)
    for at in {0, 1, reads // 2, min(63, reads - 2), reads - 1}:
        cube = clean.astype(int)
        cube[at] += adu
        slope, variance, flags = fit(cube)
        assert (flags != 0).all() and not (flags & NO_FIT).any()
        assert ((slope - 200) ** 2 / variance).mean() < 2
        assert variance.mean() < 4.5 * best_fit(clean, 400)[1]


def test_the_reads_around_a_wrong_one_are_joined():
    """So the slope is nearly as precise as without it, where two halves would double its error."""
    cube = ramps(16, 500, electrons=4)
    cube[8] -= 750
    assert fit(cube)[0].std() < 1.15 * best_fit(cube, 4)[1] ** 0.5


@pytest.mark.parametrize(("reads", "good"), [(16, 15), (16, 5), (150, 64), (150, 100)])
def test_a_ramp_that_goes_flat_below_saturation_keeps_its_slope(reads, good):
    cube = ramps(reads, 200, electrons=180_000 // reads)
    cube[good:] = cube[good - 1] + ramps(reads - good, 200, electrons=0).astype(int) - BIAS
    slope, _, flags = fit(cube)
    expected, variance = best_fit(cube[:good], 180_000 // reads)
    assert (flags & (NON_LINEAR | JUMP) > 0).all()
    assert np.quantile(abs(slope - expected), 0.9) < 0.5 * variance**0.5


@pytest.mark.parametrize(
    "reads", [[0, 100, 700], [0, 600, 700], [0, 40_000, 40_003, 39_998, 40_001]]
)
def test_a_ramp_that_could_mean_two_things_has_no_fit(reads):
    slope, variance, flags = fit(BIAS + np.array(reads)[:, None])
    assert flags[0] & NO_FIT and np.isnan(slope[0]) and np.isnan(variance[0])


@pytest.mark.parametrize(
    ("reads", "true"),
    [
        (10 * np.arange(16) - 750 * (np.arange(16) == 8), 10),
        (np.minimum(3000 * np.arange(16), 42_000), 3000),
        (np.minimum(3000 * np.arange(16), 43_500), 3000),
    ],
)
def test_a_lone_pixel_keeps_its_good_reads(reads, true):
    slope, _, flags = fit(BIAS + reads[:, None])
    assert slope[0] * SPACING == pytest.approx(true, rel=1e-3)
    assert flags[0] and not flags[0] & (NO_FIT | SATURATED)


def test_a_short_ramp_that_still_misfits_without_a_read_has_no_fit():
    """Two jumps on a slope of 10, which would pass for one high read on a slope of 370."""
    assert fit(BIAS + np.array([0, 804, 800, 1115])[:, None])[2][0] & NO_FIT


def test_two_jumps_in_four_reads_are_not_taken_for_one_high_read():
    """The slope is 10. Without its third read, the ramp is straight, with a slope of 385."""
    assert fit(BIAS + np.array([0, 385, 1145, 1155])[:, None])[2][0] & NO_FIT


def test_a_stuck_pixel_has_no_fit_unless_the_detector_is_ideal():
    cube = ramps(8, 200, electrons=0)
    cube[:, :5] = 1234
    assert list(np.flatnonzero(fit(cube)[2] & NO_FIT)) == [0, 1, 2, 3, 4]
    slope, _, flags = fit(np.rint(np.outer(range(8), np.linspace(0, 30, 200))))
    assert slope[0] == 0 and not flags.any()


# Too slight to be seen in one pixel, or with no slope to be had.
UNSEEN = "slight step down", "three slight jumps", "5% non-linear", "exponential", "flat at once"


@pytest.mark.parametrize("name", [name for name in FAMILIES if name not in UNSEEN])
def test_a_faulty_ramp_has_a_true_slope_and_an_honest_variance(name):
    family = FAMILIES[name]
    true = family.slopes[-1]
    slope, variance, flags = fit(family.cube(true, 16, 400))
    error = (slope - true / SPACING)[flags & NO_FIT == 0]
    assert len(error) > 380
    assert 0.3 < np.mean(error**2 / variance[flags & NO_FIT == 0]) < 2
    clean = best_fit(np.zeros(16), max(true, 0) * GAIN)[1] ** 0.5
    assert np.sqrt(np.mean(error**2)) < 8 * clean


@pytest.mark.parametrize("reads", [3, 4, 30])
@pytest.mark.parametrize(("noise", "gain"), [(5, 1), (0.2, 1), (1, 0.2), (3, 4)])
def test_a_wrong_noise_or_gain_is_measured(reads, noise, gain):
    family = Family(noise=noise, gain=gain)
    cube = np.hstack([family.cube(10, reads, 9000), family.cube(1500, reads, 1000, seed=1)])
    slope, variance, flags = fit(cube)
    assert (flags != 0).mean() < 0.003
    for part in slice(9000), slice(9000, None):
        assert np.nanmean(variance[part]) == pytest.approx(np.nanvar(slope[part]), rel=0.3)


def test_memory_does_not_grow_with_the_reads():
    peaks = []
    for reads in (100, 400):
        cube = ramps(reads, 10_000, electrons=40)
        tracemalloc.start()
        fit(scan.copy() for scan in cube)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_a_short_ramp_survives_a_high_first_read():
    """The best that can be done is the fit of the other five reads."""
    slope, _, _ = fit(FAMILIES["first read high"].cube(3000, 6, 2000))
    best = best_fit(np.zeros(5), 3000 * GAIN)[1] ** 0.5
    assert np.sqrt(np.nanmean((slope - 3000 / SPACING) ** 2)) < 1.1 * best


def test_a_last_read_that_falls_a_little_short_is_left_out():
    """It is 4.2 sigmas low. Such a step is too slight to count anywhere else in a ramp."""
    reads = 8
    covariance = NOISE**2 * (
        2 * np.eye(reads - 1) - np.eye(reads - 1, k=1) - np.eye(reads - 1, k=-1)
    )
    weights = np.linalg.inv(covariance + 300 / GAIN * np.eye(reads - 1))
    sigma = (weights[-1, -1] - weights[-1].sum() ** 2 / weights.sum()) ** -0.5
    ramp = BIAS + 300.0 * np.arange(reads)
    ramp[-1] -= 4.2 * sigma
    slope, _, flags = fit(ramp[:, None])
    assert flags[0] in (JUMP, NON_LINEAR)
    assert slope[0] == pytest.approx(300 / SPACING, abs=0.5 * best_fit(ramp, 300 * GAIN)[1] ** 0.5)
