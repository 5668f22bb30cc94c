"""A FITS file's contents, and their bytes. astropy lays them out, with checksums."""

import io
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from pixelserver.arrays import Pixels
from pixelserver.messages import Card

from .cards import COMMENTARY, merged, printable
from .compression import compressed

BLOCK = 2880
_TEXT_ROOM = 68  # between the quotes of one card


@dataclass
class Plane:
    """One image extension."""

    data: Pixels
    cards: list[Card]


@dataclass
class Product:
    """A file's contents. `programs` holds `.compiled` text, or an ACF, by extension version.

    It is file number `place`, from 0, of its `exposure`. That of raw commands has no exposure.
    """

    cards: list[Card]
    planes: list[Plane]
    programs: dict[int, str] = field(default_factory=dict)
    compress: bool = False
    exposure: str | None = None
    place: int = 0

    def hdus(self) -> Iterator[Any]:
        """One at a time, as each has a copy of its pixels."""
        yield primary(self.cards)
        yield from (image(plane, self.compress) for plane in self.planes)
        yield from program_tables(self.programs)

    def to_bytes(self) -> memoryview:
        return serialised(self.hdus())


class _Appending:
    """Hides from astropy that a file is not empty."""

    def __init__(self, file: BinaryIO) -> None:
        self.write, self.tell, self.flush = file.write, file.tell, file.flush


def write(hdus: Iterable[Any], file: BinaryIO) -> None:
    for hdu in hdus:
        try:
            fits.HDUList([hdu]).writeto(_Appending(file), output_verify="ignore", checksum=True)
        except Exception as error:
            raise _first_os_error(error) or error from None


def _first_os_error(error: BaseException | None) -> OSError | None:
    """astropy fails in its own handling of a full disk, which hides the cause."""
    if error is None:
        return None
    return _first_os_error(error.__context__) or (error if isinstance(error, OSError) else None)


def serialised(hdus: Iterable[Any]) -> memoryview:
    write(hdus, file := io.BytesIO())
    return file.getbuffer()


def primary(cards: Iterable[Card]) -> Any:
    hdu = fits.PrimaryHDU(header=fits.Header(_cards(cards)))
    hdu.header.set("EXTEND", True, after="NAXIS")
    return hdu


def image(plane: Plane, compress: bool = False) -> Any:
    data, cards = plane.data, _cards(plane.cards)
    if compress:
        return compressed(data, fits.Header(cards))
    if data.dtype.kind == "u" and data.itemsize > 1:
        # FITS stores these less half their range. astropy would make several copies to do that.
        zero, stored = 1 << 8 * data.itemsize - 1, np.empty(data.shape, f">u{data.itemsize}")
        hdu = fits.ImageHDU(np.bitwise_xor(data, zero, out=stored).view(f">i{data.itemsize}"))
        hdu.header.set("BSCALE", 1, after="GCOUNT")
        hdu.header.set("BZERO", zero, after="BSCALE")
    else:
        # astropy would swap the bytes in place, under other destinations that share these pixels.
        hdu = fits.ImageHDU(data.astype(data.dtype.newbyteorder(">"), copy=False))
    hdu.header.extend(cards, update=True, end=True)  # ImageHDU would first copy them twice
    return hdu


def table(name: str, columns: dict[str, tuple[Pixels, str]], version: int = 1) -> Any:
    """Each column is given with its unit."""
    types = [(key, values.dtype) for key, (values, _) in columns.items()]
    rows = np.rec.fromarrays([values for values, _ in columns.values()], types)
    hdu = fits.BinTableHDU(rows, name=name, ver=version, character_as_bytes=True)
    for key, (_, unit) in columns.items():
        hdu.columns[key].unit = unit or None
    return hdu


def program_tables(programs: dict[int, str]) -> list[Any]:
    return [
        table(
            "ACF" if text.startswith("[CONFIG]") else "SEQUENCER",
            {
                "LINE": (
                    np.array(text.replace("\t", " ").encode("ascii", "replace").splitlines()),
                    "",
                )
            },
            version,
        )
        for version, text in programs.items()
    ]


def _cards(cards: Iterable[Card]) -> list[Any]:
    images = [_card(*card) for card in merged(cards)]
    if any(image[80:88] == "CONTINUE" for image in images):
        images.append(_card("LONGSTRN", "OGIP 1.0", "long text may be continued"))
    return [copy(_verified(image)) for image in images]


@lru_cache(4096)
def _verified(image: str) -> Any:
    """astropy verifies a card when it is first written, and need not do so again for a copy."""
    card = fits.Card.fromstring(image)
    card.verify("fix+warn")
    return card


@lru_cache(4096, typed=True)  # a raft's 144 headers have most of their cards in common
def _card(keyword: str, value: Any, comment: str) -> str:
    """A comment is cut to the room that is left, and a number keeps all its digits."""
    if keyword in COMMENTARY or isinstance(value, str):
        value = printable(str(value)).rstrip()
        if keyword not in COMMENTARY and len(value) + value.count("'") > _TEXT_ROOM:
            return _continued(keyword, value, comment)
    if isinstance(value, float) and len(digits := str(value).upper()) > 20:
        card = fits.Card.fromstring(f"{keyword:<8}= {digits}")
    else:
        card = fits.Card(keyword, value)
    room = 80 - max(30, len(card.image.rstrip())) - len(" / ")
    if comment and room > 0 and keyword not in COMMENTARY:
        comment = printable(comment)[:room]
        # astropy would read from an empty value's first quote to one that ends the comment.
        card.comment = comment.replace("'", "`") if value == "" else comment
    return str(card.image)


def _continued(keyword: str, text: str, comment: str) -> str:
    """Long text, on several cards. astropy would part the two quotes that stand for one."""
    parts = [""]
    for character in text:
        written = "''" if character == "'" else character
        if len(parts[-1] + written) >= _TEXT_ROOM:
            parts[-1] += "&"
            parts.append("")
        parts[-1] += written
    lines = [f"{keyword:<8}= '{parts[0]}'", *(f"CONTINUE  '{part}'" for part in parts[1:])]
    if comment and len(lines[-1]) < 80 - len(" / "):
        lines[-1] += f" / {printable(comment)}"
    return "".join(f"{line:<80.80}" for line in lines)
