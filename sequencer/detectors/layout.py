"""Predicts a main's scans from its clocking: their shape, timing and place on the detector."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sequencer.waveform.tree import Piece


@dataclass(eq=False, kw_only=True)
class ScanFormat:
    """How the words of one scan become an image of `shape`, or several segments of that shape.

    Either `pixels` gives each word's index in the image, or -1 if it read no pixel; or the words
    are interleaved by segment, in rows of these `widths`. With neither, they are the image.

    With `averages`, each conversion of `channels` words is made that many times running, and
    `pixels` is for the means.
    """

    shape: tuple[int, int]
    segments: int = 1
    pixels: NDArray[np.int32] | None = None
    widths: tuple[int, ...] = ()
    first_cycle: int = 0
    averages: int = 1
    channels: int = 1
    top_adu: int | None = None  # of the converter, where the program decides that

    @property
    def sent_words(self) -> int:
        return self.stored_words * self.averages

    @property
    def stored_words(self) -> int:
        return self.segments * math.prod(self.shape) if self.pixels is None else len(self.pixels)

    @cached_property
    def read_mask(self) -> NDArray[np.bool_]:
        """Where an image, or each segment, has pixels that were read."""
        if self.pixels is None and not self.widths:
            return np.broadcast_to(True, self.shape)
        if self.pixels is None:
            return np.arange(self.shape[1]) < np.array(self.widths)[:, None]
        read = np.zeros(self.shape, bool)
        read.flat[self.pixels[self.pixels >= 0]] = True
        return read


@dataclass(eq=False)
class Layout:
    """One run, with each endless call stepped at once. `cycles` includes END's closing pass."""

    address: int
    cycles: int
    endless_calls: int
    fault: str
    scans: list[ScanFormat] = field(default_factory=list)
    reset_cycle: int | None = None
    lit_cycles: int = 0


Follow = Callable[[list[Piece], Layout], None]
"""Adds to a layout what one kind of detector makes of a run's pieces."""
