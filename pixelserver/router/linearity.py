"""A detector's non-linearity, as the polynomial that corrects it."""

from typing import NamedTuple

import numpy as np

from pixelserver.arrays import Pixels


class Curve(NamedTuple):
    """true = zero + s (1 + square s + cube s^2), where s is a read less `zero`, all in ADU.

    Each coefficient has a value for every word of a scan.
    """

    zero: Pixels
    square: Pixels
    cube: Pixels

    def of(self, words: slice | Pixels) -> "Curve":
        return Curve(*(coefficient[words] for coefficient in self))

    def corrected(self, reads: Pixels) -> Pixels:
        signal = np.subtract(reads, self.zero, dtype=np.float32)
        return np.asarray(reads + signal * signal * (self.square + self.cube * signal))

    def stretch(self, reads: Pixels) -> Pixels:
        """The derivative, by which the correction multiplies a read's noise."""
        signal = np.subtract(reads, self.zero, dtype=np.float32)
        return np.asarray(1 + signal * (2 * self.square + 3 * self.cube * signal))
