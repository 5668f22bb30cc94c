"""Finds one array's dark, flat or maps in a file, whether it is one of ours or not."""

import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pixelserver.arrays import Pixels
from pixelserver.messages import Value
from pixelserver.refusal import Refusal

from . import compat
from .cards import COMMENTARY, needs_a_number
from .read import opened, pictures, stacked

_DECIMAL = re.compile(r" *[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
_ERRORS = ("VAR", "DQ")
_MAPS = ("ZERO", "SQUARE", "CUBE")
_SEGMENTS = [*(f"SEGMENT1{n}" for n in range(8)), *(f"SEGMENT0{n}" for n in reversed(range(8)))]


class Beam(NamedTuple):
    """`images` has SCI, and perhaps VAR and DQ. `header` takes in what the primary says of them."""

    header: dict[str, Value]
    images: dict[str, Pixels]

    def filled(self) -> Pixels:
        """Marks the pixels that were read."""
        return compat.filled(self.header, self.images["SCI"])


def read_calibration(path: Path, shape: tuple[int, ...], array: int, kind: str) -> dict[str, Beam]:
    """By the letter of each coadd buffer. A file that names none gives A."""
    with opened(path) as (primary, images):
        common = _values(primary)
        sources = re.findall(r"Array\d+", str(common.get("DETECT")))
        common = compat.shared_cards(common, sources, array)
        science = pictures(images, kind.upper())
        if images and not science:
            raise Refusal(f"{path.name} holds no {kind}, but only {_listed(images)}")
        by_beam: dict[str, list[Any]] = {}
        for hdu in _of_array(path, science, sources, array):
            letter = hdu.header.get("BEAM") if sources else None
            by_beam.setdefault(str(letter or "A"), []).append(hdu)
        beams = {}
        for letter, hdus in (by_beam or {"A": []}).items():
            hdus = _only(path, hdus, shape[0] if len(shape) == 3 else 1, array)
            if sorted(hdu.name.upper() for hdu in hdus) == sorted(_SEGMENTS):
                hdus.sort(key=lambda hdu: _SEGMENTS.index(hdu.name.upper()))
            pixels = {"SCI": stacked(path, hdus, shape)}
            header = common | _values(hdus[0].header)
            for hdu in images:
                if hdu.name in _ERRORS and (hdu.ver, hdu.shape) == (hdus[0].ver, shape):
                    old = compat.flags(hdu, sources)
                    pixels[hdu.name] = stacked(path, [hdu], shape) if old is None else old
            pixels["SCI"][np.isinf(pixels["SCI"])] = np.nan
            beams[letter] = Beam(header, pixels)
        return beams


def read_maps(path: Path, shape: tuple[int, ...], array: int) -> Pixels:
    """The coefficients of non-linearity, as a stack."""
    with opened(path) as (primary, images):
        hdus = []
        for name in _MAPS:
            named = [hdu for hdu in images if hdu.name.upper() == name]
            sources = re.findall(r"Array\d+", str(primary.get("DETECT")))
            hdus += _only(path, _of_array(path, named, sources, array), 1, array)
        maps = stacked(path, hdus, shape, f"the images {', '.join(_MAPS)}")
        for hdu in hdus:
            unit = str(hdu.header.get("BUNIT") or primary.get("BUNIT") or "")
            if re.sub(r"adus?|dns?|counts?|ct|[\W\d]", "", unit.lower()):
                raise Refusal(f"{path.name}'s {hdu.name} has BUNIT {unit!r:.40}, not one of ADU")
    if not np.isfinite(maps).all():
        raise Refusal(f"{path.name} has a coefficient that is not a finite number")
    return maps


def checksum(images: Iterable[Pixels]) -> str:
    """Tells whether a file that is read again still has the same pixels."""
    total = 0
    for image in images:
        total = zlib.crc32(np.ascontiguousarray(image).data, total)
    return f"{total:08x}"


def _only(path: Path, images: list[Any], count: int, array: int) -> list[Any]:
    """Of more than `count` images, the array's own have its number as their EXTVER."""
    if len(images) <= count:
        return images
    own = [hdu for hdu in images if hdu.header.get("EXTVER") == array]
    if len(own) != count or len({hdu.name for hdu in images}) > count:
        which = f"and does not say which Array{array} is to use"
        raise Refusal(f"{path.name} has the images {_listed(images)}, {which}")
    return own


def _listed(images: list[Any]) -> str:
    names = [hdu.name or "(no name)" for hdu in images]
    return ", ".join(names if len(names) <= 6 else [*names[:6], "..."])


def _of_array(path: Path, images: list[Any], sources: list[str], array: int) -> list[Any]:
    """Extensions that do not name their array share out the primary header's, in order."""
    if not sources:
        sources = sorted({str(hdu.header["DETECT"]) for hdu in images if _names_array(hdu)})
    if not sources:
        return images
    if f"Array{array}" not in sources:
        raise Refusal(f"{path.name} was taken with {' and '.join(sources)}, not Array{array}")
    return [
        hdu
        for index, hdu in enumerate(images)
        if hdu.header.get("DETECT", sources[index * len(sources) // len(images)]) == f"Array{array}"
    ]


def _names_array(hdu: Any) -> bool:
    return bool(re.fullmatch(r"Array\d+", str(hdu.header.get("DETECT"))))


def _values(header: Any) -> dict[str, Value]:
    """A damaged card is no reason to refuse the pixels. A blank one must not hide the primary's."""
    values = {}
    for card in header.cards:
        card.verify("silentfix+ignore")
        if card.keyword in (*COMMENTARY, "") or not isinstance(card.value, Value):
            continue
        if card.value != "":
            values[card.keyword] = _as_meant(card.keyword, card.value)
    return values


def _as_meant(keyword: str, value: Value) -> Value:
    """Some programs put quotes round numbers, as in EXPTIME = '10.0'."""
    if isinstance(value, str) and needs_a_number(keyword) and _DECIMAL.fullmatch(value):
        return float(value)
    return value
