"""The best slope through a ramp, and what spoils it, after Brandt (arXiv 2309.08753, 2404.01326).

The data are the differences d of successive reads, as rows, for many pixels at once. Their
covariance C is tridiagonal: each has the shot noise and two reads' noise, and shares one read with
each neighbour. So C = L D L' is solved in one pass, and the slope is 1'C^-1 d / 1'C^-1 1.

A difference is left out by giving it the shot variance UNKNOWN, which cuts the ramp in two. A read
is left out by giving it that read variance, which joins the differences on either side of it.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pixelserver.arrays import Pixels

UNKNOWN = np.float32(1e24)
LEAST_WEIGHT = 1e-20  # more than differences that are left out can add up to


class Noise(NamedTuple):
    """Variances in ADU^2: one read's own, and two that stay in all later reads.

    Each ADU of signal adds `shot`, which is 1 / gain. Each read adds `drift`, even in the dark.
    """

    read: float
    shot: float
    drift: float = 0

    def gathered(self, slope: Pixels) -> Pixels:
        """What is added between two reads."""
        return np.asarray(np.fmax(slope, 0) * self.shot + self.drift)


class Ramps(NamedTuple):
    """`good` marks the differences in use. `stretch` multiplies the variance of each read."""

    differences: Pixels
    good: Pixels
    stretch: Pixels

    def of(self, pixels: Pixels) -> "Ramps":
        return Ramps(*(np.take(rows, pixels, axis=1) for rows in self))

    def copy(self) -> "Ramps":
        """One in which reads and differences can be left out."""
        return Ramps(self.differences, self.good.copy(), self.stretch.copy())

    def variances(self, noise: Noise, slope: Pixels) -> tuple[Pixels, Pixels]:
        """Those of each read, and the shot variance of each difference."""
        shot = np.where(self.good, noise.gathered(slope), UNKNOWN)
        return np.minimum(self.stretch * noise.read, UNKNOWN), shot

    def mean(self) -> Pixels:
        count = self.good.sum(axis=0, dtype=np.float32)
        return np.asarray(dot(self.differences, self.good) / np.maximum(count, 1))

    def freedom(self) -> Pixels:
        """The degrees of freedom about a straight line.

        A run of differences that are joined counts once, and only if all of them are good.
        """
        count = np.zeros(self.good.shape[1], int)
        whole = np.ones(self.good.shape[1], bool)
        for good, joined in zip(self.good, self.stretch[1:] >= UNKNOWN, strict=True):
            whole &= good
            count += whole & ~joined
            whole |= ~joined
        return np.asarray(count - 1)


class Sums:
    """The pass along a ramp, which can go on with later differences.

    `rest` is the last of D, less the last read's variance. `one` and `data` are the last of L^-1 1
    and L^-1 d. The slope is `total` / `weight`, and its variance is 1 / `weight`.
    """

    def __init__(self, state: Pixels) -> None:
        self.rest, self.one, self.data, self.weight, self.total = state

    @staticmethod
    def start(pixels: int) -> Pixels:
        state = np.zeros((5, pixels), np.float32)
        state[0] = UNKNOWN  # nothing comes before the first difference
        return state

    def add(self, differences: Pixels, read: Pixels, shot: Pixels) -> None:
        for row, difference in enumerate(differences):
            carried = read[row] / (self.rest + read[row])
            self.rest[:] = shot[row] + carried * self.rest
            self.one[:] = 1 + carried * self.one
            self.data[:] = difference + carried * self.data
            share = self.one / (self.rest + read[row + 1])
            self.weight += share * self.one
            self.total += share * self.data

    def shift(self, by: Pixels, variance: Pixels) -> None:
        """Adds to the slope, and to its variance."""
        kept = 1 / (1 + variance * self.weight)
        self.total[:] = (self.total + by * self.weight) * kept
        self.weight *= kept


class Line:
    """The best line through each ramp, and how far each kind of fault would improve on it.

    A fault adds a multiple of some pattern e to the differences. Its size in sigmas is
    e'r / sqrt(e'Pe), where r = Pd, and P is C^-1 less the part that the fit takes up. The square of
    that is what chi-square loses if the fault is allowed for.

    `guess` is near the slope, and sets the shot noise. Where `curved`, the fit also has `bend`
    times a `pattern`, which is the time unless another is given. `slope` is then the slope where
    the pattern has the value `middle`.
    """

    def __init__(
        self,
        ramps: Ramps,
        noise: Noise,
        guess: Pixels,
        curved: Pixels | None = None,
        pattern: Pixels | None = None,
    ) -> None:
        self._curved = curved
        self._factor(*ramps.variances(noise, guess))
        self._one = self._forward(np.ones_like(self._inverse))
        self._data = self._forward(ramps.differences - guess)
        self.weight = self._product(self._one, self._one)
        offset = self._product(self._one, self._data) / self.weight
        self.slope = guess + offset
        self._data -= offset * self._one
        if pattern is None:
            pattern = np.arange(0.5, len(self._one), dtype=np.float32)[:, None]
        self._pattern = self._forward(
            np.broadcast_to(pattern, self._one.shape).astype(self._one.dtype, order="C")
        )
        self.middle = self._product(self._one, self._pattern) / self.weight
        self._pattern -= self.middle * self._one
        self.bend_weight = np.maximum(self._product(self._pattern, self._pattern), LEAST_WEIGHT)
        self.bend = self._product(self._pattern, self._data) / self.bend_weight
        if curved is not None:
            self._data -= curved * self.bend * self._pattern
        self.chi_square = self._product(self._data, self._data)

    def log_determinant(self) -> Pixels:
        """What chi-square lacks of -2 log likelihood, with the fit's parameters integrated out."""
        used = self._inverse > LEAST_WEIGHT
        total = np.log(self.weight) - dot(np.log(self._inverse), used)
        if self._curved is not None:
            total += self._curved * np.log(self.bend_weight)
        return np.asarray(total)

    def bend_sigmas(self) -> Pixels:
        """For a slope that changes with the pattern."""
        return np.asarray(self.bend * np.sqrt(self.bend_weight))

    def step_sigmas(self) -> Pixels:
        """For a step up at each difference."""
        return self._sigmas(self._solved, self._diagonal)

    def glitch_sigmas(self) -> Pixels:
        """For each read but the first and last being high, which raises a difference and lowers
        the next."""
        own = self._inverse[:-1] + (1 - self._carried[1:]) ** 2 * self._diagonal[1:]
        return self._sigmas([rows[:-1] - rows[1:] for rows in self._solved], own)

    def kink_sigmas(self) -> tuple[Pixels, Pixels]:
        """For a slope that is higher up to each difference but the last, and by how much it is."""
        own = np.cumsum(self._one**2 * self._inverse, axis=0)[:-1]
        own += (self._carried[1:] * self._one[:-1]) ** 2 * self._diagonal[1:]
        sums = [np.cumsum(rows, axis=0)[:-1] for rows in self._solved]
        sigmas = self._sigmas(sums, own)
        return sigmas, np.nan_to_num(sigmas**2 / sums[0])

    def _sigmas(self, products: list[Pixels], own: Pixels) -> Pixels:
        """From e'C^-1 e, and the product of e with each of `_solved`."""
        spread = own - products[1] ** 2 / self.weight
        if self._curved is not None:
            spread -= products[2] ** 2 * (self._curved / self.bend_weight)
        # A pattern that the fit can take up has no spread but rounding.
        spread[spread <= 1e-4 * own + LEAST_WEIGHT] = np.inf
        return np.asarray(products[0] / np.sqrt(spread, out=spread))

    @cached_property
    def _solved(self) -> list[Pixels]:
        """C^-1 times the residuals, times 1, and if any ramp is curved times the pattern."""
        columns = [self._data, self._one]
        if self._curved is not None:
            columns.append(self._pattern)
        return [_backward(rows * self._inverse, self._carried) for rows in columns]

    @cached_property
    def _diagonal(self) -> Pixels:
        """That of C^-1."""
        return _backward(self._inverse.copy(), self._carried**2)

    def _factor(self, read: Pixels, shot: Pixels) -> None:
        """`_inverse` is 1 / D, and `_carried` is what lies below L's diagonal, negated."""
        self._carried = np.zeros_like(shot)
        shot[0] += read[0]
        for row in range(1, len(shot)):
            self._carried[row] = read[row] / (shot[row - 1] + read[row])
            shot[row] += self._carried[row] * shot[row - 1]
        shot += read[1:]
        self._inverse = np.reciprocal(shot, out=shot)

    def _forward(self, rows: Pixels) -> Pixels:
        """Multiplies by L^-1, in place."""
        for row in range(1, len(rows)):
            rows[row] += self._carried[row] * rows[row - 1]
        return rows

    def _product(self, a: Pixels, b: Pixels) -> Pixels:
        return np.asarray(np.einsum("ij,ij,ij->j", a, b, self._inverse))


def dot(a: Pixels, b: Pixels) -> Pixels:
    return np.asarray(np.einsum("ij,ij->j", a, b))


def _backward(rows: Pixels, carried: Pixels) -> Pixels:
    for row in range(len(rows) - 1, 0, -1):
        rows[row - 1] += carried[row] * rows[row]
    return rows
