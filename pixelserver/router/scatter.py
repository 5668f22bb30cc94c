"""Measures a detector's read noise and gain from the scatter of a sample of its ramps.

The two are told apart because shot noise grows with the signal and stays in every later read.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from pixelserver.arrays import Pixels

from .faults import BRIGHT_E, Shape, chi_square_at, noisy_cost, search, suspects
from .likelihood import Line, Noise, Ramps

ROUNDING = 1 / 12  # the variance that an ADC adds
_FEWEST_PIXELS, _CANDIDATES, _ROUNDS = 32, 1 << 14, 6
_UNSETTLED = 8  # the differences that a reset anomaly may reach
_EVIDENCE = 25  # in chi-square, for giving up the configured noise
_DOUBT = 3  # in chi-square, for each factor of e from a configured value


class _Trial(NamedTuple):
    cost: float
    noise: Noise


def measured(
    scans: list[Pixels], ramps_of: Callable[[Pixels], Ramps], configured: Noise, gain: float
) -> Noise | None:
    """The configured noise, unless the ramps contradict it. None if they cannot show any noise.

    `ramps_of` gives the ramps of some pixels. A small sample is enough to confirm the noise.
    """
    noise = configured
    for reads in (int(np.clip(scans[0].size * len(scans) // 256, 1 << 13, 1 << 15)), 1 << 17):
        ramps = ramps_of(_sample(scans[0], scans[-1], reads // len(scans), noise))
        changes = abs(np.diff(ramps.differences, axis=0)) * ramps.good[1:]
        live = np.flatnonzero(changes.any(axis=0) & np.isfinite(changes).all(axis=0))
        if len(live) < _FEWEST_PIXELS:
            return None
        if configured.read > 4 and (changes[:, live] > 1).mean() < 0.3:
            return None  # an ideal detector, which shows only rounding
        ramps = ramps.of(live)
        if noise == configured and _agrees(ramps, noise):
            break
        for _ in range(_ROUNDS):
            before = noise
            noise = _Cleaned(ramps, noise, gain).likeliest(noise, configured)
            if noise == before:
                break
        if noise == configured:
            break
    return noise


def _agrees(ramps: Ramps, noise: Noise) -> bool:
    """A quick test of chi-square, and of the bend's share of it, which shot noise raises most.

    It must hold for all the ramps and for the brightest, but for a few that are far out.
    """
    line = Line(ramps, noise, ramps.mean())
    freedom = ramps.good.sum(axis=0) - 1
    usual = (line.chi_square < chi_square_at(4, freedom)) & (freedom > 0)
    if usual.sum() < 0.98 * (freedom > 0).sum():
        return False
    bright = _stands_out(line.slope * (freedom + 1), noise)
    if (bright & ~usual & (freedom > 0)).sum() > 0.1 * bright.sum():
        return False
    bends = line.bend_sigmas() ** 2
    for pixels in usual, usual & bright:
        for found, expected in (line.chi_square, freedom[pixels].sum()), (bends, pixels.sum()):
            if abs(found[pixels].sum() - expected) > 3 * math.sqrt(2 * expected):
                return False
    return True


def _sample(first: Pixels, last: Pixels, wanted: int, noise: Noise) -> Pixels:
    """Pixels from all over the scan, with more of the few bright ones, which show the gain."""
    spread = np.arange(min(len(first), _CANDIDATES))
    if len(first) > _CANDIDATES:  # the golden ratio keeps in step with no output or column
        spread = (spread * 0.6180339887498949 % 1 * len(first)).astype(int)
    bright = _stands_out(last[spread].astype(np.float32) - first[spread], noise)
    return np.union1d(_some(spread, wanted), _some(spread[bright], wanted // 2))


def _stands_out(rise: Pixels, noise: Noise) -> Pixels:
    return np.asarray(rise > 2 * abs(np.median(rise)) + 30 * math.sqrt(noise.read))


class _Cleaned:
    """Ramps without the faults that stand out from a trial noise."""

    def __init__(self, ramps: Ramps, noise: Noise, gain: float) -> None:
        slope, _, odd = suspects(ramps, noise)
        line = Line(ramps, noise, slope)
        bright = slope * ramps.good.sum(axis=0) * gain > BRIGHT_E
        ramps = ramps.copy()
        kept, bends = np.ones(len(slope), bool), np.zeros(len(slope), bool)
        if odd.any():
            found = search(ramps.of(np.flatnonzero(odd)), noise, gain)
            ramps.good[:, odd], ramps.stretch[:, odd] = found.ramps.good, found.ramps.stretch
            ramps.good[:_UNSETTLED, odd] &= found.shape != Shape.SETTLES
            bends[odd] = found.shape == Shape.BENDS
            slope[odd], kept[odd] = found.slope, ~found.hopeless
            faulty = found.jumped | found.bent
            if faulty.sum() < len(odd) / 4:  # what is left of them is used only if it is needed
                kept[odd] &= ~faulty
        freedom = ramps.freedom()
        if _is_lopsided(line.bend_sigmas(), bright):
            bends |= bright
        kept &= freedom > np.where(bends, 3, 0)
        # A slope that stands out only a little may be an unseen jump, and says nothing of the gain.
        usual = np.median(slope)
        slope[abs(slope - usual) * len(ramps.good) < 15 * math.sqrt(noise.read)] = usual
        self._ramps, self._slope = ramps.of(np.flatnonzero(kept)), slope[kept]
        self._curved = freedom[kept] > 3  # so that slight non-linearity is not taken for noise
        self._freedom = freedom[kept] - self._curved

    def likeliest(self, start: Noise, configured: Noise) -> Noise:
        """It is `start`, unless there is good evidence for another."""
        if len(self._slope) < _FEWEST_PIXELS:
            return start
        line = self._line(start)
        costs = self._costs(line, 1)
        needed = costs.sum() + _doubt(start, configured) - (_EVIDENCE if start == configured else 5)
        drifting = start._replace(drift=start.drift or start.read / 64)
        steady = self._descend(start._replace(drift=0), ("shot",), configured, needed)
        best = min(steady, self._descend(drifting, ("drift", "shot"), configured, needed))
        if not best.cost < needed:
            return start
        # Noise goes both ways. If the pixels that ask for more of it do not, they share a fault.
        gained = np.fmax(costs - self._costs(self._line(best.noise), 1), 0)
        gained *= line.chi_square > self._freedom
        for noise in start, best.noise:
            straight = Line(self._ramps, noise, self._slope)
            steps = straight.step_sigmas()
            signs = steps.max(axis=0) + steps.min(axis=0), straight.bend_sigmas() * ~self._curved
            if any(_is_lopsided(each, gained) for each in signs):
                return start
        return best.noise

    def _descend(
        self, start: Noise, names: tuple[str, ...], configured: Noise, needed: float
    ) -> _Trial:
        """Changes these variances in ever smaller steps, unless that cannot reach `needed`."""
        best = self._scaled(start, configured)
        for factor in (4, 2, 2**0.5, 2**0.25, 2**0.125):
            for name, change in product(names, (factor, 1 / factor)):
                while True:
                    changed = best.noise._replace(**{name: getattr(best.noise, name) * change})
                    trial = self._scaled(changed, configured)
                    if not trial.cost < best.cost - 1:
                        break
                    best = trial
            if best.cost > needed + _EVIDENCE / 2:
                break
        return best

    def _line(self, noise: Noise) -> Line:
        return Line(self._ramps, noise, self._slope, self._curved)

    def _scaled(self, noise: Noise, configured: Noise) -> _Trial:
        """The best multiple of this noise, leaving out pixels that are far noisier than most."""
        line = self._line(noise)
        scale = float(np.median(line.chi_square / chi_square_at(0, self._freedom)))
        usual = line.chi_square <= scale * chi_square_at(4, self._freedom)
        scale = float(line.chi_square[usual].sum() / self._freedom[usual].sum())
        scale = max(scale, ROUNDING / noise.read)
        noise = Noise(*(variance * scale for variance in noise))
        return _Trial(self._costs(line, scale).sum() + _doubt(noise, configured), noise)

    def _costs(self, line: Line, scale: float) -> Pixels:
        """-2 log likelihood, where any pixel may have a noise of its own instead."""
        shared = line.chi_square / scale + self._freedom * math.log(scale)
        own = noisy_cost(line.chi_square, self._freedom)
        return np.asarray(np.minimum(shared, own) + line.log_determinant(), float)


def _is_lopsided(sigmas: Pixels, weights: Pixels) -> bool:
    """Whether most of the weight is on one sign, by more than chance."""
    lead = abs((np.sign(sigmas.round(2)) * weights).sum())
    return bool(lead > max(0.45 * weights.sum(), 4 * math.sqrt((weights * weights).sum())))


def _doubt(noise: Noise, configured: Noise) -> float:
    folds = abs(math.log(noise.read / configured.read)) + abs(
        math.log(noise.shot / configured.shot)
    )
    if noise.drift:
        folds += 3 + math.log1p(noise.drift / noise.read)
    return _DOUBT * folds


def _some(pixels: Pixels, wanted: int) -> Pixels:
    return pixels[:: max(1, len(pixels) // max(1, wanted))]
