"""Finds one array's darks or flats in a file, whether it is ours, the first release's or not."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pixelserver.arrays import Pixels
from pixelserver.messages import Value
from pixelserver.refusal import Refusal

from .cards import COMMENTARY
from .read import opened, stacked

_ERRORS = ("VAR", "DQ")
_GEMINI_BITS = np.array([16 * (n & 1) | 2 * (n & 6) for n in range(8)], np.float32)
"""For each value of the first release's DQ, whose bits were no fit, saturated and cosmic ray."""


class Beam(NamedTuple):
    """`images` has SCI, and perhaps VAR and DQ. `header` takes in what the primary says of them."""

    header: dict[str, Value]
    images: dict[str, Pixels]

    def filled(self) -> Pixels:
        """The first release's cards may not show a window, but its blank rows and columns do."""
        image = self.images["SCI"]
        if image.ndim == 2 and _first_release(self.header) and image.any():
            return np.outer(image.any(axis=1), image.any(axis=0))
        return np.ones(image.shape[-2:], bool)


def read_calibration(path: Path, shape: tuple[int, ...], array: int) -> dict[str, Beam]:
    """By the letter of each coadd buffer. A file that names none gives A."""
    with opened(path) as (primary, images):
        common = _values(primary)
        sources = re.findall(r"Array\d+", str(common.get("DETECT")))
        if sources[1:] and sources[0] != f"Array{array}":
            # The first release's primary header describes only the file's first array.
            common = {key: common[key] for key in ("CREATOR", "LAYOUT") if key in common}
        science = [hdu for hdu in images if hdu.name not in _ERRORS]
        by_beam: dict[str, list[Any]] = {}
        for hdu in _of_array(path, science, sources, array):
            letter = hdu.header.get("BEAM") if sources else None
            by_beam.setdefault(str(letter or "A"), []).append(hdu)
        beams = {}
        for letter, hdus in (by_beam or {"A": []}).items():
            pixels = {"SCI": stacked(path, hdus, shape)}
            header = common | _values(hdus[0].header)
            for hdu in images:
                if hdu.name in _ERRORS and (hdu.ver, hdu.shape) == (hdus[0].ver, shape):
                    old = hdu.name == "DQ" and hdu.data.dtype == np.uint8 and bool(sources)
                    pixels[hdu.name] = (
                        _GEMINI_BITS[hdu.data & 7] if old else stacked(path, [hdu], shape)
                    )
            pixels["SCI"][np.isinf(pixels["SCI"])] = np.nan
            beams[letter] = Beam(header, pixels)
        return beams


def _of_array(path: Path, images: list[Any], sources: list[str], array: int) -> list[Any]:
    """Extensions that do not name their array share out the primary header's, in order."""
    if not sources:
        return sorted(images, key=lambda hdu: (hdu.name, hdu.ver) != ("SCI", array))
    if f"Array{array}" not in sources:
        raise Refusal(f"{path.name} was taken with {' and '.join(sources)}, not Array{array}")
    return [
        hdu
        for index, hdu in enumerate(images)
        if hdu.header.get("DETECT", sources[index * len(sources) // len(images)]) == f"Array{array}"
    ]


def _values(header: Any) -> dict[str, Value]:
    """Another program's damaged card is no reason to refuse its pixels."""
    values = {}
    for card in header.cards:
        card.verify("silentfix+ignore")
        if card.keyword not in (*COMMENTARY, "") and isinstance(card.value, Value):
            values[card.keyword] = card.value
    return values


def _first_release(header: dict[str, Value]) -> bool:
    return str(header.get("CREATOR")).startswith("arrayioc") and "LAYOUT" not in header
