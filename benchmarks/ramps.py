"""The ramp fit, against stcal's likelihood fit on the same ramps."""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pixelserver.router.ramp import JUMP, RampFit
from tests.support.ramps import FAMILIES, Family

from .measure import Row, medians, within

GAIN, NOISE_E, BIAS_ADU = 4.0, 50.0, 6000
FLUXES, READS, HITS_E = (1, 100, 3000, 30_000), (3, 4, 8, 16, 64), (250, 400, 1000)
_SIDE = 200


class Fit(NamedTuple):
    slope: np.ndarray
    variance: np.ndarray
    jumped: np.ndarray
    flagged: np.ndarray


def simulated(
    flux: float, reads: int, hit_e: float = 0, side: int = _SIDE, seed: int = 0
) -> np.ndarray:
    """A read each second, with no saturation. Each pixel's hit falls at a random read."""
    rng = np.random.default_rng([int(flux), reads, int(hit_e), seed])
    charge = rng.poisson(flux, (reads, side, side)).astype(float)
    charge += hit_e * (np.arange(reads)[:, None, None] == rng.integers(1, reads, (side, side)))
    electrons = charge.cumsum(axis=0) + rng.normal(0, NOISE_E, charge.shape)
    return np.rint(BIAS_ADU + electrons / GAIN).astype(np.float32)


def ours(cube: np.ndarray) -> Fit:
    fit = RampFit(GAIN, NOISE_E / GAIN, np.inf)
    for scan in cube:
        list(fit.add(scan))
    list(fit.close())
    slope, variance, flags = fit.result(1)
    return Fit(slope, variance, flags & JUMP > 0, flags > 0)


def stcal(cube: np.ndarray, gain: float = GAIN, noise_e: float = NOISE_E) -> Fit:
    from stcal.ramp_fitting.likely_fit import likely_ramp_fit
    from stcal.ramp_fitting.ramp_fit_class import RampData

    logging.getLogger("stcal").setLevel(logging.ERROR)
    data, zeros = RampData(), np.zeros(cube.shape[1:], np.float32)
    groups = np.zeros((1, *cube.shape), np.uint8)
    data.set_arrays(cube[None].copy(), groups, zeros.astype(np.uint32), zeros)
    data.set_meta("NIRCAM", 1.0, 1.0, 0, 1)
    data.algorithm, data.start_row, data.num_rows = "LIKELY", 0, len(zeros)
    names = "DO_NOT_USE SATURATED JUMP_DET PERSISTENCE CHARGELOSS NO_GAIN_VALUE UNRELIABLE_SLOPE"
    data.set_dqflags({name: 1 << bit for bit, name in enumerate(names.split())})
    image, *_ = likely_ramp_fit(data, zeros + noise_e / gain * 2**0.5, zeros + gain)
    jumped = image["dq"] & data.flags_jump_det > 0
    return Fit(image["slope"], image["err"] ** 2, jumped, image["dq"] > 0)


def ramp() -> Iterator[Row]:
    """Each row gives the worst case of all the fluxes and numbers of reads."""
    scatter, missed, flagged, misjudged = [], [], [], []
    for flux in FLUXES:
        for reads in READS:
            clean = simulated(flux, reads)
            a, b = ours(clean), stcal(clean)
            scatter.append(np.nanstd(a.slope) / b.slope.std())
            flagged.append(a.flagged.mean())
            misjudged.append(abs(np.nanmean(a.variance) / np.nanvar(a.slope) - 1))
            for hit in (simulated(flux, reads, hit_e, _SIDE // 2) for hit_e in HITS_E):
                missed.append(stcal(hit).jumped.mean() - ours(hit).jumped.mean())
    worst, points = max(scatter), 100 * max(missed)
    yield Row("Ramp: scatter, worst", "", "stcal", f"{worst:.3f}x", "within 2%", worst <= 1.02)
    yield Row(
        "Ramp: hits found, worst", "", "stcal", f"{-points:+.1f} points", "within 3", points <= 3
    )
    worst = max(flagged)
    yield Row(
        "Ramp: clean pixels flagged, worst", f"{worst:.3%}", target="under 0.1%", met=worst < 1e-3
    )
    worst = max(misjudged)
    yield Row("Ramp: error of VAR, worst", f"{worst:.1%}", target="within 5%", met=worst <= 0.05)
    cube = simulated(100, 64, side=512)
    a_s, b_s = medians(lambda: ours(cube), lambda: stcal(cube), rounds=2)
    yield within("Ramp: fit of 512x512x64, on one core", a_s, "stcal", b_s, 1 / 5)


def faulty_ramps() -> Iterator[Row]:
    """A row for each family in long ramps, and one for all families at each short length."""
    for name, family in FAMILIES.items():
        cases = [_judged(family, slope, reads) for slope in family.slopes for reads in (16, 100)]
        error, sigmas, unfitted = np.max(cases, axis=0)
        ours_text = f"{sigmas:.1f} sigma, {unfitted:.0%} with no fit"
        if unfitted == 1 and not error:
            ours_text = "all with no fit"
        ratio = f"{error:.2f}x" if error else ""
        yield Row(f"Ramp: {name}", ours_text, "stcal", ratio, "within 10%", error <= 1.1)
    for reads in (3, 4, 6, 8):
        errors = {
            name: max(_judged(family, slope, reads)[0] for slope in family.slopes)
            for name, family in FAMILIES.items()
        }
        worse = "; ".join(name for name, error in errors.items() if error > 1.1)
        ours_text = f"worse in: {worse}" if worse else ""
        ratio = f"{max(errors.values()):.2f}x"
        what = f"Ramp: every family with {reads} reads, worst"
        yield Row(what, ours_text, "stcal", ratio, "within 10%", not worse)
    cube = FAMILIES["flat for a third"].cube(3000, 16, 256 * 256).reshape(16, 256, 256)
    a_s, b_s = medians(lambda: ours(cube), lambda: stcal(cube), rounds=2)
    what = "Ramp: fit of 256x256x16 in which every pixel flattens"
    yield Row(what, f"{a_s:.2f} s", f"stcal: {b_s:.2f} s", f"{a_s / b_s:.1f}x")


def _judged(family: Family, slope: float, reads: int) -> tuple[float, float, float]:
    """Our rms error as a multiple of stcal's and in our own sigmas, and the share with no fit."""
    cube = family.cube(slope, reads, 2000)[:, None]
    a, b = ours(cube), stcal(cube)
    fitted = np.isfinite(a.slope)
    if not fitted.any():
        return 0, 0, 1
    error, theirs = a.slope[fitted] - slope, b.slope[0, fitted] - slope
    sigmas = np.sqrt(np.mean(error**2 / a.variance[fitted]))
    return float(np.linalg.norm(error) / np.linalg.norm(theirs)), sigmas, 1 - fitted.mean()
