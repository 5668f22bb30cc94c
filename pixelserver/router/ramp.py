"""Fits a ramp to each pixel's reads, in memory that is bounded however many there are."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pixelserver.arrays import Pixels

from .likelihood import Sums, drop_jumps
from .linearity import Curve

SATURATED, JUMP, NO_FIT = 4, 8, 16  # Gemini's DQ bits
SEGMENT_READS, MOST_HELD = 64, 80  # so the last segment is never too short to find a jump in
_CHUNK = 1 << 13


class RampFit:
    """Evenly spaced reads, of which those from the first saturated one on are left out.

    Jumps are sought a segment at a time, but the slope is that of the whole ramp. They are sought
    in reads that `curve` has corrected, even if the slope is to be left `uncorrected`.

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
        self._read_variance = np.float32(read_noise_adu**2 + 1 / 12)  # with the ADC's rounding
        self._held: list[Pixels] = []

    def add(self, scan: Pixels) -> Iterator[None]:
        if not self._held:
            self._state, self._flags = Sums.start(scan.size), np.zeros(scan.size, np.uint8)
        self._held.append(scan.reshape(-1))
        if len(self._held) > MOST_HELD:
            yield from self._fit(self._held[:SEGMENT_READS])
            del self._held[: SEGMENT_READS - 1]  # its last read begins the next

    def close(self) -> Iterator[None]:
        yield from self._fit(self._held)

    def result(self, spacing_s: float) -> tuple[Pixels, Pixels, Pixels]:
        """The slope in ADU per second (NaN without two good reads), its variance, and flags."""
        sums = Sums(self._state)
        weight = np.where(sums.weight > 0, sums.weight, np.nan)
        self._flags[np.isnan(weight)] |= NO_FIT
        return sums.total / weight / spacing_s, 1 / weight / spacing_s**2, self._flags

    def _fit(self, scans: list[Pixels]) -> Iterator[None]:
        for start in range(0, len(self._flags), _CHUNK):
            words = slice(start, start + _CHUNK)
            with np.errstate(divide="ignore", invalid="ignore"):  # some have no good difference
                self._fit_words(np.array([scan[words] for scan in scans], np.float32), words)
            yield

    def _fit_words(self, reads: Pixels, words: slice) -> None:
        flags = self._flags[words]
        full = (reads >= self._saturation_adu) | (flags & SATURATED > 0)
        for before, after in pairwise(full):
            after |= before
        good = ~full[1:]
        as_read = linear = np.diff(reads, axis=0), np.broadcast_to(self._read_variance, reads.shape)
        if self._curve:
            curve = self._curve.of(words)
            variance = self._read_variance * curve.stretch(reads) ** 2
            linear = np.diff(curve.corrected(reads), axis=0), variance
        slopes, jumped = drop_jumps(linear[0], good, linear[1], self._gain)
        differences, variance = as_read if self._uncorrected else linear
        sums = Sums(self._state[:, words])
        # Weights from each segment's own slope would favour the low ones, and bias the whole.
        slopes = np.where(sums.weight > 0, sums.total / sums.weight, slopes)
        sums.add(differences, good, variance, np.fmax(slopes, 0) / np.float32(self._gain))
        flags[full[-1]] |= SATURATED
        flags[jumped] |= JUMP
