"""Pixel arrays, and the conversions between their types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[Any]

CONVERSIONS = {"NONE": "", "FP": "f4", "INT32": "i4", "INT16": "i2", "CHAR": "u1"}
FLOAT32_EXACT = 1 << 24


def for_output(data: Pixels) -> Pixels:
    """In the narrowest of int32, float32 and float64 that keeps whole counts exact."""
    if data.dtype.kind != "f":
        return data if data.dtype == np.uint8 else data.astype(np.int32, copy=False)
    wide = data.itemsize == 8 and not (
        np.fmin.reduce(data, None) > -FLOAT32_EXACT and np.fmax.reduce(data, None) < FLOAT32_EXACT
    )
    return data.astype(np.float64 if wide else np.float32, copy=False)


def convert(data: Pixels, name: str) -> tuple[Pixels, int, int | None]:
    """The converted data, how many pixels were clipped, and the BLANK that stands for NaN."""
    if not CONVERSIONS[name]:
        return data, 0, None
    dtype = np.dtype(CONVERSIONS[name])
    if dtype.kind == "f":
        return data.astype(dtype, copy=False), 0, None
    limits, rounded = np.iinfo(dtype), np.rint(data, dtype=np.float64)
    missing = np.isnan(rounded)
    blank = limits.min if missing.any() else None
    lowest = limits.min + (blank is not None)
    clipped = np.count_nonzero((rounded < lowest) | (rounded > limits.max))
    rounded = rounded.clip(lowest, limits.max)
    rounded[missing] = limits.min
    return rounded.astype(dtype), int(clipped), blank
