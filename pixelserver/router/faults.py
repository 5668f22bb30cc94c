"""Finds what is wrong with ramps that are not straight, and decides which of their reads to use.

A ramp is explained in four ways, which are the members of Shape. In each, every round leaves out
the pixel's most significant step or wrong read. A pixel that is simply noisy would lose most of its
reads that way. So each round is scored by chi-square, with a cost for all that it has had to
assume, and the best round of the best explanation is the one that counts.
"""

from dataclasses import dataclass
from enum import IntEnum
from statistics import NormalDist

import numpy as np

from pixelserver.arrays import Pixels

from .likelihood import UNKNOWN, Line, Noise, Ramps, dot

FALSE_JUMPS = 4e-4  # the share of clean ramps in which a step up is found
SIGMAS = 4.5  # what any other fault must reach
BRIGHT_E = 4000  # less charge than this is too little to make a pixel non-linear
_WELL_E = 10_000  # and more than this may have filled it
_SETTLING_READS = 1.5  # the time constant of a reset anomaly

# Costs, in chi-square. What is rarer costs more.
_JUMP_COST, _FAULT_COST, _KNEE_COST, _NOISY_COST = 9, 13, 6, 20
_FULL_BONUS = 8  # a bend is likely in a pixel that has gathered a few times _WELL_E
_MOST_COST = 1400  # beyond which a likelihood is too small for a float


class Shape(IntEnum):
    STRAIGHT = 0
    FLATTENS = 1  # straight up to some read, and slower or falling from there
    BENDS = 2  # a parabola, which may also flatten
    SETTLES = 3  # straight once the reset's effect has died away


_SHAPE_COSTS = {Shape.STRAIGHT: 0, Shape.FLATTENS: 0, Shape.BENDS: 18, Shape.SETTLES: 14}


@dataclass
class Verdict:
    """The reads to use, and for each pixel what was found.

    `curve` is what a bend or a reset anomaly added to each difference. `scale` multiplies the
    pixel's variances. Where other explanations are nearly as good, `shift` moves the slope towards
    theirs. `doubt` is the variance that these add. A ramp that is `bent` has no later read of use.
    """

    ramps: Ramps
    shape: Pixels
    curve: Pixels
    slope: Pixels
    variance: Pixels
    scale: Pixels
    shift: Pixels
    doubt: Pixels
    jumped: Pixels
    bent: Pixels
    hopeless: Pixels

    def end(self, departs: Pixels, earlier: Pixels) -> None:
        """Leaves out all of a later segment whose slope `departs` from the `earlier` one.

        A slight change means a steady bend, which had already moved the earlier slope.
        """
        change = self.slope - earlier
        slight = departs & (abs(change) < 0.3 * abs(earlier))
        self.doubt[slight] = (change[slight] / 2) ** 2
        self.bent |= departs | self.hopeless
        self.ramps.good[:, departs | self.hopeless] = False
        self.hopeless[:] = False


def suspects(ramps: Ramps, noise: Noise) -> tuple[Pixels, Pixels, Pixels]:
    """Each ramp's slope, its variance, and whether it needs a search."""
    if len(ramps.good) == 1:
        slope = ramps.differences[0]
        return slope, 2 * noise.read + noise.gathered(slope), np.zeros(len(slope), bool)
    line = Line(ramps, noise, ramps.mean())
    freedom = ramps.good.sum(axis=0, dtype=np.int16) - 1
    odd = line.chi_square > chi_square_at(3.5, np.arange(len(ramps.good)))[freedom]
    if len(ramps.good) > 2:
        odd |= _has_step(line.step_sigmas()) | (abs(line.bend_sigmas()) > SIGMAS)
    return line.slope, 1 / line.weight, odd & (freedom > 0)


def chi_square_at(sigmas: float, freedom: Pixels) -> Pixels:
    """The value that is as rare as so many sigmas, by Wilson and Hilferty's approximation."""
    freedom = np.maximum(freedom, 1)
    spread = 2 / (9 * freedom)
    return np.asarray(freedom * (1 - spread + sigmas * np.sqrt(spread)) ** 3)


def noisy_cost(chi_square: Pixels, freedom: Pixels) -> Pixels:
    """What stands for chi-square in the likelihood, if the variances are scaled to fit."""
    scale = np.maximum(chi_square / np.maximum(freedom, 1), 1e-6)
    return np.asarray(freedom * (1 + np.log(scale)) + _NOISY_COST)


def _typical_slope(ramps: Ramps, noise: Noise) -> Pixels:
    """The mean difference, with those far from the median drawn in towards it."""
    ordered = np.sort(np.where(ramps.good, ramps.differences, np.inf), axis=0)
    count = np.maximum(ramps.good.sum(axis=0), 1)
    median = np.nan_to_num(_at(ordered, (count - 1) // 2) + _at(ordered, count // 2), posinf=0) / 2
    reach = 3 * np.sqrt(2 * noise.read + noise.gathered(median))
    near = ramps.differences.clip(median - reach, median + reach)
    return ramps._replace(differences=near).mean()


def search(ramps: Ramps, noise: Noise, gain: float, begun: bool = False) -> Verdict:
    """`begun` says that these reads follow others of the same ramp."""
    ramps = Ramps(ramps.differences.astype(float), ramps.good, ramps.stretch.astype(float))
    best = _Explanation(ramps, Shape.STRAIGHT, noise, gain, begun)
    freedom = ramps.freedom()
    for shape in list(Shape)[1 : 2 if begun else None]:
        pixels = np.flatnonzero((best.cost > 0.5 * freedom + _FAULT_COST) & (freedom > 1))
        if len(pixels):
            best.take(pixels, _Explanation(ramps.of(pixels), shape, noise, gain, begun))

    return _verdict(best, ramps.good.sum(axis=0), noise, gain, begun)


def _verdict(
    best: "_Explanation", usable: Pixels, noise: Noise, gain: float, begun: bool
) -> Verdict:
    ramps, shape = best.ramps, best.shape
    # After a wrong read and another fault, a last read may be in line only by chance.
    alone = (ramps.stretch[-2] >= UNKNOWN) & (best.reach - ramps.freedom() > 2)
    ramps.good[-1] &= ~alone
    line = _line(ramps, noise, shape, _line(ramps, noise, shape).slope)
    curved, cut = shape >= Shape.BENDS, best.reach < usable
    lost = best.reach - 1 - ramps.freedom()
    freedom = ramps.freedom() - curved
    misfit = (line.chi_square > chi_square_at(2.5, freedom)) & (freedom > 0)
    scale = np.where(misfit, line.chi_square / np.maximum(freedom, 1), 1)
    variance = scale / line.weight
    bend = line.bend * curved
    slope = line.slope - bend * line.middle
    doubt = curved * scale * line.middle**2 / line.bend_weight
    doubt += cut * (bend * line.middle / 15) ** 2  # it has shown that it is no true parabola
    shift = np.zeros_like(slope)
    undecided = (freedom < 3) & (line.chi_square > chi_square_at(SIGMAS, freedom))
    hopeless = undecided & ((variance > (0.1 * slope) ** 2) | (lost > 0))
    hopeless |= (freedom < 2) & (lost + cut + curved > 1)
    bridged = (ramps.stretch >= UNKNOWN).any(axis=0)
    never_falls = ramps.differences.min(axis=0) > -SIGMAS * np.sqrt(2 * noise.read)
    hopeless |= (freedom < 2) & bridged & never_falls  # it may as well have had two jumps
    hopeless |= (freedom < 3) & (lost > 0) & misfit  # the wrong reads may have been left out
    hopeless |= (freedom < 6) & (freedom > 1) & (scale > 50)  # too short to tell noise from jumps
    if not begun:
        hopeless |= _filled_at_once(ramps, slope, variance, gain)
        hopeless |= best.moments[0] < _likelihood(best.cost) / 2  # its own round thought so
        mean, square = best.moments[1:] / best.moments[0]
        shift = np.where(best.cost < _MOST_COST, mean - slope, 0)
        rivals = np.where(best.cost < _MOST_COST, np.fmax(square - mean**2, 0), 0)
        hopeless |= rivals > 25 * (variance + doubt)
        doubt += rivals
    return Verdict(
        ramps,
        shape=shape,
        curve=bend * _pattern(len(ramps.good), shape),
        slope=slope + shift,
        variance=variance + doubt,
        scale=scale,
        shift=shift,
        doubt=doubt,
        jumped=(lost > 0) | (shape == Shape.SETTLES) | undecided,
        bent=cut | (shape == Shape.BENDS),
        hopeless=hopeless,
    )


class _Explanation:
    """The best round for one shape: its `cost`, its `ramps`, and where they flatten (`reach`).

    `moments` are those of every round's slope, weighted by its likelihood.
    """

    def __init__(self, ramps: Ramps, shape: Shape, noise: Noise, gain: float, begun: bool) -> None:
        self._noise, self._gain, self._begun = noise, gain, begun
        self._usable = ramps.good.sum(axis=0)
        self.shape = np.full(len(self._usable), shape)
        self.cost = np.full(len(self._usable), np.inf)
        self.moments = np.zeros((3, len(self._usable)))
        self.ramps, self.reach = ramps.copy(), self._usable.copy()
        self._trial, self._reach = ramps.copy(), self._usable.copy()
        self._spent = np.full(len(self._usable), float(_SHAPE_COSTS[shape]))
        pixels = np.arange(len(self._usable))
        while len(pixels):
            pixels = self._round(pixels, shape)

    def take(self, pixels: Pixels, other: "_Explanation") -> None:
        """Takes over the other's account of these pixels, where it is the better one."""
        self.moments[:, pixels] += other.moments
        better = other.cost < self.cost[pixels]
        for mine, theirs in zip(self._found(), other._found(), strict=True):
            mine[..., pixels[better]] = theirs[..., better]

    def _found(self) -> tuple[Pixels, ...]:
        return self.shape, self.cost, self.reach, self.ramps.good, self.ramps.stretch

    def _round(self, pixels: Pixels, shape: Shape) -> Pixels:
        """Scores these pixels, leaves out one more fault of each, and gives those that had one."""
        ramps = self._trial.of(pixels)
        line = _line(ramps, self._noise, self.shape[pixels])
        freedom = ramps.freedom() - (shape >= Shape.BENDS)
        cut = self._usable[pixels] - self._reach[pixels]
        cost = self._spent[pixels] + _cost(line.chi_square, freedom, cut)
        cost += self._shape_cost(line, shape, pixels, freedom)
        slope = line.slope - line.bend * line.middle * (shape >= Shape.BENDS)
        if shape in (Shape.FLATTENS, Shape.BENDS):
            cost += self._tail_cost(pixels, line.slope)
        weight = _likelihood(cost)
        if not self._begun:
            weight *= ~_filled_at_once(ramps, slope, 1 / line.weight, self._gain)
        self.moments[:, pixels] += weight * slope ** np.arange(3)[:, None]
        better = pixels[cost < self.cost[pixels]]
        self.cost[pixels] = np.fmin(cost, self.cost[pixels])
        self.reach[better] = self._reach[better]
        self.ramps.good[:, better] = self._trial.good[:, better]
        self.ramps.stretch[:, better] = self._trial.stretch[:, better]
        if len(ramps.good) < 3:
            return pixels[:0]
        return self._leave_out(pixels, ramps, line, shape, freedom > 1)

    def _leave_out(
        self, pixels: Pixels, ramps: Ramps, line: Line, shape: Shape, may: Pixels
    ) -> Pixels:
        """Leaves out the worst fault of those that `may` lose one, and gives those that did."""
        flattened = self._reach[pixels] < self._usable[pixels]
        steps, glitches = line.step_sigmas(), line.glitch_sigmas() ** 2
        last = len(steps) - 1 - ramps.good[::-1].argmax(axis=0)
        knee = _at(steps, last) * np.sign(line.slope)
        steps *= _has_step(steps)
        glitches[glitches < SIGMAS**2] = 0
        step_row, glitch_row = abs(steps).argmax(axis=0), glitches.argmax(axis=0)
        step, glitch = _at(steps, step_row), _at(glitches, glitch_row)
        left = may.copy()
        if shape in (Shape.FLATTENS, Shape.BENDS):
            left &= ~self._cut(pixels, ramps, line, np.maximum(step**2, glitch), left)
        is_glitch = left & (glitch > step**2)
        is_step = left & ~is_glitch & (step != 0)
        # The last difference before a flat stretch is likely to be short too.
        is_knee = left & flattened & (knee < -(_KNEE_COST**0.5)) & ~is_glitch
        is_knee &= ~is_step | (step_row == last)
        is_step &= ~is_knee
        self._trial.stretch[glitch_row[is_glitch] + 1, pixels[is_glitch]] = UNKNOWN
        self._trial.good[step_row[is_step], pixels[is_step]] = False
        self._trial.good[last[is_knee], pixels[is_knee]] = False
        self._reach[pixels[is_knee]] = last[is_knee]
        # A step down is rare, but not in a pixel that switches between two levels.
        usual = (step > 0) | (self._spent[pixels] >= 2 * _JUMP_COST) & (shape is Shape.STRAIGHT)
        usual |= (step_row == 0) & (not self._begun)  # a first read is as often high as low
        self._spent[pixels] += np.select(
            [is_knee, is_step & usual, is_step | is_glitch],
            [_KNEE_COST, _JUMP_COST, _FAULT_COST],
        )
        changed = is_glitch | is_step | is_knee | may & ~left
        may_count = self._spent[pixels] < self.cost[pixels] + _FULL_BONUS
        return np.asarray(pixels[changed & may_count])

    def _shape_cost(self, line: Line, shape: Shape, pixels: Pixels, freedom: Pixels) -> Pixels:
        """A reset anomaly is small, and only a pixel that holds much charge bends."""
        reach, usable = self._reach[pixels], self._usable[pixels]
        match shape:
            case Shape.FLATTENS:
                return np.where((reach < usable) & (freedom > 0), 0, np.inf)
            case Shape.SETTLES:
                small = abs(line.bend) * 2 * self._gain < _WELL_E / np.where(freedom > 2, 1, 5)
                return np.where(small & (freedom > 1), 0, np.inf)
            case Shape.BENDS:
                charge_e = line.slope * reach * self._gain
                tested = freedom >= np.minimum(2, usable - 2).clip(1)
                tested &= (freedom > 2) | (abs(line.bend) * reach < 0.7 * line.slope)
                # A parabola through a few reads overshoots a soft knee, or takes up a wrong read.
                tested &= np.where(reach < usable, freedom > 4, (freedom > 2) | (line.bend < 0))
                likely = (charge_e > 3 * _WELL_E) & (reach == usable) & (line.bend < 0)
                return np.where((charge_e > BRIGHT_E) & tested, -_FULL_BONUS * likely, np.inf)
        return np.zeros(len(pixels))

    def _tail_cost(self, pixels: Pixels, slope: Pixels) -> Pixels:
        """Each difference that was cut off should be well short of the slope."""
        differences = self._trial.differences[:, pixels]
        rows = np.arange(len(differences))[:, None]
        sigma = np.sqrt(2 * self._noise.read + self._noise.gathered(slope))
        excess = (differences - slope) * np.sign(slope) / sigma
        tail = (rows >= self._reach[pixels]) & (rows < self._usable[pixels])
        return dot(1 + (excess + 1).clip(0, 4) ** 2, tail)

    def _cut(self, pixels: Pixels, ramps: Ramps, line: Line, rival: Pixels, may: Pixels) -> Pixels:
        """Cuts off the tails that are flatter than their heads, and gives the pixels with one.

        A short head must rise far, or else be straight and steep. Otherwise it is a reset anomaly.
        """
        bends = self.shape[pixels] == Shape.BENDS
        kinks, falls = line.kink_sigmas()
        heads = np.cumsum(ramps.good, axis=0)[:-1]
        tails = ramps.good.sum(axis=0) - heads
        slopes = np.cumsum(ramps.differences * ramps.good, axis=0)[:-1] / np.maximum(heads, 1)
        long = (heads > 3) & (3 * heads > tails)
        allowed = np.where(bends, long, (heads > 1) & (falls * slopes > 0))
        kinks = np.where(allowed & (tails > 0), kinks**2, 0)
        row = kinks.argmax(axis=0)
        kink, fall, head, tail, slope = (_at(x, row) for x in (kinks, falls, heads, tails, slopes))
        rows = np.arange(len(ramps.good))[:, None]
        sigma = np.sqrt(2 * self._noise.read + self._noise.gathered(slope))
        inner = ramps.good & (rows < row)
        spread = np.max(ramps.differences, axis=0, where=inner, initial=-np.inf)
        spread -= np.min(ramps.differences, axis=0, where=inner, initial=np.inf)
        sharp = (spread < 5 * sigma) & (abs(slope) > 8 * sigma) & (fall / slope > 0.8)
        far = abs(fall) * head * self._gain > _WELL_E
        again = self._reach[pixels] < self._usable[pixels]
        cut = may & (kink > np.where(bends, 3, 4) ** 2) & (kink > rival / 2)
        cut &= (
            (head >= tail)
            | (head > 2) & (far | sharp)
            | (bends | again) & _at(long, row)
            | self._begun
        )
        self._spent[pixels] += cut * np.where(bends & again, _KNEE_COST, _FAULT_COST)
        self._trial.good[:, pixels] &= ~((rows > row) & cut)
        self._reach[pixels[cut]] = row[cut] + 1
        return np.asarray(cut)


def _line(ramps: Ramps, noise: Noise, shape: Pixels, guess: Pixels | None = None) -> Line:
    if guess is None:
        guess = _typical_slope(ramps, noise)
    curved = shape >= Shape.BENDS
    if not curved.any():
        return Line(ramps, noise, guess)
    return Line(ramps, noise, guess, curved, _pattern(len(ramps.good), shape))


def _pattern(differences: int, shape: Pixels) -> Pixels:
    """How a curved shape changes the slope. It is 0 where the slope is the true one."""
    rows = np.arange(differences)[:, None]
    return np.where(shape == Shape.SETTLES, np.exp(-rows / _SETTLING_READS), rows + 0.5)


def _cost(chi_square: Pixels, freedom: Pixels, cut: Pixels) -> Pixels:
    """A noisy pixel is as noisy in the differences that were `cut` off."""
    scale = chi_square / np.maximum(freedom, 1)
    noisy = noisy_cost(chi_square, freedom) + cut * np.log(scale)
    return np.where((scale > 1) & (freedom > 2), np.minimum(chi_square, noisy), chi_square)


def _likelihood(cost: Pixels) -> Pixels:
    return np.asarray(np.exp(-np.minimum(cost, _MOST_COST) / 2) * (cost < np.inf))


def _filled_at_once(ramps: Ramps, slope: Pixels, variance: Pixels, gain: float) -> Pixels:
    """A great rise before the first read in use, and none after it, may be a well that is full."""
    unused = ~np.logical_or.accumulate(ramps.good & (ramps.stretch[1:] < UNKNOWN), axis=0)
    rise = (ramps.differences * unused).sum(axis=0)
    return np.asarray((rise * gain > _WELL_E) & (slope < 4 * np.sqrt(variance) + rise / 1000))


def _has_step(sigmas: Pixels) -> Pixels:
    """A step down must stand out more, unless it is last, where a well fills."""
    up = min(SIGMAS, -NormalDist().inv_cdf(FALSE_JUMPS / len(sigmas)))
    down = (sigmas.min(axis=0) < -SIGMAS) | (sigmas[-1] < -up)
    return np.asarray((sigmas.max(axis=0) > up) | down)


def _at(rows: Pixels, row: Pixels) -> Pixels:
    return np.asarray(rows[row, np.arange(len(row))])
