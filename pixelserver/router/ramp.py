"""Fits a line to each pixel's reads as they arrive, in memory that does not depend on how many."""

from functools import reduce
from itertools import pairwise

import numpy as np

from pixelserver.arrays import Pixels

JUMP_SIGMAS = 5
SATURATED, JUMP, NO_FIT = 2, 4, 1
_SEED_READS = 4
_CHUNK = 1 << 15


class RampFit:
    """Least squares with one slope, and a new intercept after each cosmic-ray jump.

    Reads are evenly spaced. Those from the first saturated one on are left out.
    """

    def __init__(self, gain: float, read_noise_adu: float, saturation_adu: float) -> None:
        self._gain, self._saturation = gain, saturation_adu
        self._read_variance = read_noise_adu**2 + 1 / 12
        self._early: list[Pixels] = []
        self._reads = 0

    def add(self, scan: Pixels) -> None:
        scan = scan.reshape(-1)
        if self._reads:
            self._absorb(scan, None)
            return
        self._early.append(scan)
        if len(self._early) == _SEED_READS:
            self._begin()

    def finish(self, spacing_s: float) -> tuple[Pixels, Pixels, Pixels]:
        """The slope in ADU per second (NaN without two good reads), its variance, and flags."""
        if not self._reads:
            self._begin()
        slope, variance = np.empty((2, len(self._flags)))
        with np.errstate(divide="ignore", invalid="ignore"):
            for start in range(0, len(slope), _CHUNK):
                part = slice(start, start + _CHUNK)
                self._close(part)
                sxx = self._sxx[part]
                slope[part] = self._sxy[part] / sxx
                shot = np.maximum(slope[part], 0) / self._gain * self._shot[part]
                variance[part] = (self._read_variance + shot / sxx) / sxx
        self._flags[np.isnan(slope)] |= NO_FIT
        return slope / spacing_s, variance / spacing_s**2, self._flags

    def _begin(self) -> None:
        """The first differences are judged against their median, as no trend is known yet."""
        early, size = self._early, self._early[0].size
        self._sum, self._sum_of_sums, self._sxy = np.zeros((3, size))
        self._sxx, self._shot, self._trend, self._steps = np.zeros((4, size), np.float32)
        self._first = np.zeros(size, np.int32)
        self._flags = np.zeros(size, np.uint8)
        self._previous = early[0].astype(np.float32)
        steps = [np.subtract(b, a, dtype=np.float32) for a, b in pairwise(early)]
        typical = reduce(np.minimum, steps or [self._trend])
        if len(steps) == 3:
            middle = sum(steps) - typical - reduce(np.maximum, steps)
            typical = np.where(early[3] < self._saturation, middle, np.maximum(steps[0], middle))
        for scan in early:
            self._absorb(scan, typical)
        self._early = []

    def _absorb(self, scan: Pixels, typical: Pixels | None) -> None:
        for start in range(0, len(scan), _CHUNK):
            part = slice(start, start + _CHUNK)
            value = scan[part].astype(np.float32)
            trend, steps = self._trend[part], self._steps[part]
            if value.max() >= self._saturation:
                live = self._flags[part] & SATURATED == 0
                full = start + np.flatnonzero((value >= self._saturation) & live)
                self._close(full)
                self._flags[full] |= SATURATED
            if self._reads:
                step = value - self._previous[part]
                expected = trend if typical is None else typical[part]
                # The expected step is itself uncertain, the more so the fewer steps it rests on.
                limit = np.maximum(expected, 0)
                limit *= 1 / self._gain
                limit += 2 * self._read_variance
                limit *= JUMP_SIGMAS**2 * (1 + 1 / max(2, self._reads - 1))
                np.sqrt(limit, out=limit)
                limit += expected
                jumps = np.flatnonzero(step > limit)
                step -= trend
                steps += 1
                step /= steps
                if len(jumps):
                    step[jumps] = 0
                    steps[jumps] -= 1
                    self._close(start + jumps)
                    self._flags[start + jumps[self._flags[start + jumps] == 0]] = JUMP
                trend += step
            self._previous[part] = value
            self._sum[part] += value
            self._sum_of_sums[part] += self._sum[part]
        self._reads += 1

    def _close(self, which: slice | Pixels) -> None:
        """Adds the run of reads so far to the fit, and starts another."""
        n = (self._reads - self._first[which]) * (self._flags[which] & SATURATED == 0) * 1.0
        sxx = n * (n * n - 1) / 12
        self._sxy[which] += (n > 0) * ((n + 1) / 2 * self._sum[which] - self._sum_of_sums[which])
        self._sxx[which] += sxx
        self._shot[which] += sxx * (n * n + 1) / 10
        self._first[which], self._sum[which], self._sum_of_sums[which] = self._reads, 0, 0
