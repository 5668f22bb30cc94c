"""Fits a ramp to each pixel's reads, in memory that is bounded however many there are."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pixelserver.arrays import Pixels

from . import faults, scatter
from .likelihood import LEAST_WEIGHT, UNKNOWN, Noise, Ramps, Sums
from .linearity import Curve

NON_LINEAR, SATURATED, JUMP, NO_FIT = 2, 4, 8, 16  # Gemini's DQ bits
SEGMENT_READS, MOST_HELD = 64, 80  # so the last segment is never too short to find a jump in
_CHUNK = 1 << 13  # the fewest pixels that are fitted at a time
_BATCH = 1 << 16  # the reads, of all pixels together, that are searched at a time
_ENDED = NON_LINEAR | SATURATED | NO_FIT


class RampFit:
    """Evenly spaced reads, of which those from the first saturated one on are left out.

    Faults are sought a segment at a time, but the slope is that of the whole ramp. They are sought
    in reads that `curve` has corrected, even if the slope is to be left `uncorrected`. The gain
    and the noise give way to what the first segment shows, if it contradicts them.

    `add` and `close` do their work as they are iterated, so that their caller can see to others.
    """

    def __init__(
        self,
        gain: float,
        read_noise_adu: float,
        saturation_adu: float,
        curve: Curve | None = None,
        uncorrected: bool = False,
    ) -> None:
        self._gain, self._saturation_adu = gain, saturation_adu
        self._curve, self._uncorrected = curve, uncorrected
        self._noise = Noise(read_noise_adu**2 + scatter.ROUNDING, 1 / gain)
        self._begun = self._finds_stuck = False
        self._first: Pixels | None = None  # the slope and variance of the first of several
        self._held: list[Pixels] = []

    def add(self, scan: Pixels) -> Iterator[None]:
        if not self._held:
            self._state, self._flags = Sums.start(scan.size), np.zeros(scan.size, np.uint8)
        self._held.append(scan.reshape(-1))
        if len(self._held) > MOST_HELD:
            if self._first is None:
                self._first = np.zeros((2, scan.size), np.float32)
            yield from self._fit(self._held[:SEGMENT_READS])
            del self._held[: SEGMENT_READS - 1]  # its last read begins the next

    def close(self) -> Iterator[None]:
        yield from self._fit(self._held)

    def result(self, spacing_s: float) -> tuple[Pixels, Pixels, Pixels]:
        """The slope in ADU per second (NaN where there is no fit), its variance, and flags."""
        sums = Sums(self._state)
        fitted = (sums.weight > LEAST_WEIGHT) & np.isfinite(sums.total)
        weight = np.where(fitted & (self._flags & NO_FIT == 0), sums.weight, np.nan)
        self._flags[np.isnan(weight)] |= NO_FIT
        return sums.total / weight / spacing_s, 1 / weight / spacing_s**2, self._flags

    def _fit(self, scans: list[Pixels]) -> Iterator[None]:
        """The few ramps that are not straight are put aside, and searched together."""
        if len(scans) < 2:
            self._flags[scans[0] >= self._saturation_adu] |= SATURATED
            return
        if not self._begun:
            self._measure_noise(scans)
            yield
        odd = np.zeros(len(self._flags), bool)
        batch = _BATCH // len(scans)
        chunk = max(_CHUNK, batch)
        for start in range(0, len(odd), chunk):
            words = slice(start, start + chunk)
            odd[words] = self._fit_straight(scans, words)
            yield
        aside = np.flatnonzero(odd)
        for start in range(0, len(aside), batch):
            self._fit_odd(scans, aside[start : start + batch])
            yield
        self._begun = True

    @np.errstate(all="ignore")
    def _measure_noise(self, scans: list[Pixels]) -> None:
        """Also finds the pixels that are stuck, if the others are too noisy to hold so still."""
        if len(scans) < 3:
            return
        noise = scatter.measured(
            scans, lambda words: self._ramps(scans, words)[0], self._noise, self._gain
        )
        if noise:
            self._noise = noise
            chance = (2 * math.pi * noise.read) ** ((1 - len(scans)) / 2)
            self._finds_stuck = chance < 1e-5

    @np.errstate(all="ignore")
    def _fit_straight(self, scans: list[Pixels], words: slice) -> Pixels:
        """Gives the pixels that it has left alone."""
        linear, stored, saturated = self._ramps(scans, words)
        sums, before = Sums(self._state[:, words]), self._state[:, words].copy()
        slope, variance, odd = faults.suspects(linear, self._noise)
        if self._begun:
            odd |= self._departs(words, slope, variance)
        elif self._first is not None:
            self._first[:, words] = slope, variance
        self._add(sums, stored, slope)
        aside = np.flatnonzero(odd)
        self._state[:, aside + words.start] = before[:, aside]
        flags = self._flags[words]
        flags[saturated & ~odd] |= SATURATED
        if self._finds_stuck and not self._begun:
            flags[~stored.differences.any(axis=0)] |= NO_FIT
        return odd

    @np.errstate(all="ignore")
    def _fit_odd(self, scans: list[Pixels], words: Pixels) -> None:
        linear, stored, saturated = self._ramps(scans, words)
        found = faults.search(linear, self._noise, self._gain, self._begun)
        sums = Sums(state := self._state[:, words])
        if self._first is not None and self._begun:
            found.end(self._departs(words, found.slope, found.variance), self._first[0, words])
        elif self._first is not None:
            self._first[:, words] = found.slope, found.variance
        stretch = np.where(found.ramps.stretch >= UNKNOWN, UNKNOWN, stored.stretch)
        straightened = Ramps(stored.differences - found.curve, found.ramps.good, stretch)
        self._add(sums, straightened, found.slope, found.scale)
        sums.shift(found.shift, found.doubt)
        self._state[:, words] = state
        self._flags[words[saturated]] |= SATURATED
        self._flags[words[found.jumped]] |= JUMP
        self._flags[words[found.bent]] |= NON_LINEAR
        self._flags[words[found.hopeless]] |= NO_FIT

    def _departs(self, words: slice | Pixels, slope: Pixels, variance: Pixels) -> Pixels:
        """Where this segment's slope is not that of the first."""
        assert self._first is not None
        first, first_variance = self._first[:, words]
        return np.asarray((slope - first) ** 2 > faults.SIGMAS**2 * (variance + first_variance))

    def _add(self, sums: Sums, ramps: Ramps, slope: Pixels, scale: Pixels | None = None) -> None:
        # Weights from each segment's own slope would favour the low ones, and bias the whole.
        slope = np.where(sums.weight > LEAST_WEIGHT, sums.total / sums.weight, slope)
        read, shot = ramps.variances(self._noise, slope)
        if scale is not None:
            read, shot = np.minimum(read * scale, UNKNOWN), np.minimum(shot * scale, UNKNOWN)
        sums.add(ramps.differences, read, shot)

    def _ramps(self, scans: list[Pixels], words: slice | Pixels) -> tuple[Ramps, Ramps, Pixels]:
        """The ramps to search, those to fit, and the pixels that saturate."""
        reads = np.array([scan[words] for scan in scans], np.float32)
        full = reads >= self._saturation_adu
        for before, after in pairwise(full):
            after |= before
        good = ~full[1:] & (self._flags[words] & _ENDED == 0)
        # One column serves all pixels, unless some of their reads may be left out.
        stretch = np.ones_like(reads[:, :1] if isinstance(words, slice) else reads)
        as_read = Ramps(np.diff(reads, axis=0), good, stretch)
        if not self._curve:
            return as_read, as_read, full[-1]
        curve = self._curve.of(words)
        linear = Ramps(np.diff(curve.corrected(reads), axis=0), good, curve.stretch(reads) ** 2)
        return linear, as_read if self._uncorrected else linear, full[-1]
