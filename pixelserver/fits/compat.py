"""Reads the calibration files that the first release wrote."""

from typing import Any

import numpy as np

from pixelserver.arrays import Pixels
from pixelserver.messages import Value

_OF_THE_FILE = ("CREATOR", "LAYOUT", "INSTRUME")
_GEMINI_BITS = np.array([16 * (n & 1) | 2 * (n & 6) for n in range(8)], np.float32)
"""For each value of its DQ, whose bits were no fit, saturated and cosmic ray."""


def shared_cards(primary: dict[str, Value], sources: list[str], array: int) -> dict[str, Value]:
    """Its primary header describes only the first of the file's arrays."""
    if sources[1:] and sources[0] != f"Array{array}":
        return {key: primary[key] for key in _OF_THE_FILE if key in primary}
    return primary


def flags(hdu: Any, sources: list[str]) -> Pixels | None:
    """Its 8-bit DQ with Gemini's bits. Gives None for any other extension."""
    if hdu.name == "DQ" and hdu.data.dtype == np.uint8 and sources:
        bits: Pixels = _GEMINI_BITS[hdu.data & 7]
        return bits
    return None


def filled(header: dict[str, Value], image: Pixels) -> Pixels:
    """Its cards may not show a window, but its blank rows and columns do."""
    its_own = str(header.get("CREATOR")).startswith("arrayioc") and "LAYOUT" not in header
    if its_own and image.ndim == 2 and image.any():
        return np.outer(image.any(axis=1), image.any(axis=0))
    return np.ones(image.shape[-2:], bool)
