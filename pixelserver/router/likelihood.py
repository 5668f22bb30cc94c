"""The best slope through a ramp, and its jumps, after Brandt (arXiv 2309.08753 and 2404.01326).

The data are the differences d of successive reads, as rows, for many pixels at once. Their
covariance C is tridiagonal: each has the shot noise and two reads' noise, and shares one read with
each neighbour. So C = L D L' is solved in one pass, and the slope is 1'C^-1 d / 1'C^-1 1.
"""

from statistics import NormalDist

import numpy as np

from pixelserver.arrays import Pixels

FALSE_JUMPS = 5e-4  # the share of clean ramps in which one is found


class Sums:
    """The pass along a ramp, which can go on with later differences.

    `pivot` is the last of D, and `one` and `data` are the last of L^-1 1 and L^-1 d. The slope is
    `total` / `weight`, and its variance is 1 / `weight`.
    """

    def __init__(self, state: Pixels) -> None:
        self.pivot, self.one, self.data, self.weight, self.total = state

    @staticmethod
    def start(pixels: int) -> Pixels:
        state = np.zeros((5, pixels), np.float32)
        state[0] = np.inf  # nothing comes before the first difference
        return state

    def add(self, differences: Pixels, good: Pixels, read_variance: Pixels, shot: Pixels) -> None:
        """A difference that is not good gets an infinite variance, which cuts the chain there."""
        diagonal = _diagonal(good, read_variance, shot)
        for row, difference in enumerate(differences):
            carried = read_variance[row] / self.pivot
            self.pivot[:] = diagonal[row] - carried * read_variance[row]
            self.one[:] = 1 + carried * self.one
            self.data[:] = difference + carried * self.data
            share = self.one / self.pivot
            self.weight += share * self.one
            self.total += share * self.data


def _diagonal(good: Pixels, read_variance: Pixels, shot: Pixels) -> Pixels:
    return np.where(good, read_variance[:-1] + read_variance[1:] + shot, np.float32(np.inf))


def _sweep(diagonal: Pixels, shared: Pixels, differences: Pixels) -> Pixels:
    """What the rows before each one add to its pivot, and to L^-1 1 and L^-1 d there."""
    before = np.zeros((len(diagonal), 3, diagonal.shape[1]), np.float32)
    for row in range(1, len(diagonal)):
        pivot, one, data = before[row - 1]
        carried = shared[row] / (diagonal[row - 1] + pivot)
        before[row, 0] = -carried * shared[row]
        before[row, 1] = carried * (1 + one)
        before[row, 2] = carried * (differences[row - 1] + data)
    return before


def significance(
    differences: Pixels, good: Pixels, read_variance: Pixels, shot: Pixels
) -> tuple[Pixels, Pixels]:
    """The slope, and the sigmas of a step up at each difference.

    Their square is what chi-square loses if that difference is left out: r^2 / (c - x^2 / 1'x),
    where x = C^-1 1, r = C^-1 (d - slope), and c is the diagonal of C^-1. A sweep from each end
    gives all three.
    """
    diagonal = _diagonal(good, read_variance, shot)
    others = _sweep(diagonal, read_variance, differences)
    others += _sweep(diagonal[::-1], read_variance[::-1], differences[::-1])[::-1]
    inverse = 1 / (diagonal + others[:, 0])
    of_ones, of_data = inverse * (1 + others[:, 1]), inverse * (differences + others[:, 2])
    weight = of_ones.sum(axis=0)
    slope = of_data.sum(axis=0) / weight
    spread = inverse - of_ones * of_ones / weight
    # A lone difference has no spread but rounding, and nothing to be judged by.
    testable = spread > 1e-4 * inverse
    return slope, np.where(testable, (of_data - slope * of_ones) / np.sqrt(spread), 0)


def drop_jumps(
    differences: Pixels, good: Pixels, read_variance: Pixels, gain: float
) -> tuple[Pixels, Pixels]:
    """Takes each pixel's worst jump out of `good`, until it has none.

    Gives the slopes of what is left, and the pixels that had a jump.
    """
    threshold = -NormalDist().inv_cdf(FALSE_JUMPS / len(differences))
    slopes = np.empty(differences.shape[1], np.float32)
    pixels, jumped = np.arange(len(slopes)), np.zeros(len(slopes), bool)
    left = good
    while len(pixels):
        mean = (differences * left).sum(axis=0) / left.sum(axis=0, dtype=np.float32)
        shot = np.fmax(mean, 0) / np.float32(gain)
        slopes[pixels], sigmas = significance(differences, left, read_variance, shot)
        hit = np.flatnonzero(sigmas.max(axis=0) > threshold)
        pixels = pixels[hit]
        good[sigmas[:, hit].argmax(axis=0), pixels], jumped[pixels] = False, True
        differences, left, read_variance = (
            differences[:, hit],
            good[:, pixels],
            read_variance[:, hit],
        )
    return slopes, jumped
