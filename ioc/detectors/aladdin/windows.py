"""An Aladdin's subarrays: their reflections, and the blocks that hold them."""

from functools import lru_cache
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from ioc.exposure.subarrays import MAX_SUBARRAYS, Rectangle, Rectangles, runs_in
from sequencer.detectors.layout import ScanFormat

from .readout import BLOCK

_ROWS = 4


def mask(rectangles: Rectangles, size: int) -> NDArray[np.bool_]:
    """The rectangles and their reflections."""
    wanted: NDArray[np.bool_] = np.full((size, size), not rectangles)
    for x, y, width, height in rectangles:
        wanted[y : y + height, x : x + width] = True
    wanted = wanted | wanted[::-1]
    wanted |= wanted[:, ::-1].copy()
    return wanted


@lru_cache(8)
def rectangles_read(asked: Rectangles, scan: ScanFormat) -> Rectangles:
    """Those asked for, unless pointers have since moved the window. None if there are too many."""
    read, size = scan.read_mask, scan.shape[0]
    if np.array_equal(read, mask(asked, size)):
        return asked or (Rectangle(0, 0, size, size),)
    found, y = [], 0
    for runs, rows in groupby(tuple(runs_in(row)) for row in read[: size // 2, : size // 2]):
        height = len(list(rows))
        found += [Rectangle(start, y, stop - start, height) for start, stop in runs]
        y += height
    return tuple(found) if len(found) <= MAX_SUBARRAYS else ()


def blocks(wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which of one quadrant's blocks, of four rows by one conversion, have a wanted pixel."""
    half = len(wanted) // 2
    quadrant = wanted[:half, :half].reshape(half // _ROWS, _ROWS, half // BLOCK, BLOCK)
    return np.asarray(quadrant.any(axis=(1, 3)))
