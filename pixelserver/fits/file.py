"""Lays out FITS files, with checksums. astropy does the compression."""

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pixelserver.arrays import Pixels
from pixelserver.messages import Card

from . import cards as header_cards

BLOCK = 2880
Buffers = Iterable[bytes | memoryview]
_PIECE = 1 << 16
_PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")


@dataclass
class Plane:
    """One image extension."""

    data: Pixels
    cards: list[Card]


@dataclass
class Product:
    """A file's contents. `programs` holds `.compiled` text by extension version."""

    cards: list[Card]
    planes: list[Plane]
    programs: dict[int, str] = field(default_factory=dict)
    compress: bool = False

    def buffers(self) -> Buffers:
        yield primary(self.cards)
        for plane in self.planes:
            data = plane.data
            if self.compress:
                yield _compressed(plane)
            else:
                yield from _with_data(image_cards(data.dtype, data.shape, plane.cards), data)
        yield from program_tables(self.programs)


def primary(cards: Iterable[Card]) -> bytes:
    start: list[Card] = [
        ("SIMPLE", True, ""),
        ("BITPIX", 8, ""),
        ("NAXIS", 0, ""),
        ("EXTEND", True, ""),
    ]
    return header([*start, *cards], 0)


def image_cards(dtype: np.dtype, shape: Sequence[int], cards: Iterable[Card]) -> list[Card]:
    bitpix = dtype.itemsize * (-8 if dtype.kind == "f" else 8)
    return _extension("IMAGE", bitpix, shape, cards)


def table(name: str, columns: dict[str, tuple[Pixels, str]], version: int = 1) -> Buffers:
    """A binary table of text, int32, int64 or float64 columns, each given with its unit."""
    rows = np.rec.fromarrays(
        [values for values, _ in columns.values()],
        [(key, values.dtype.newbyteorder(">")) for key, (values, _) in columns.items()],
    )
    cards: list[Card] = [("TFIELDS", len(columns), "")]
    for number, (key, (values, unit)) in enumerate(columns.items(), 1):
        form = {"i4": "J", "i8": "K", "f8": "D"}.get(values.dtype.str[1:], f"{values.itemsize}A")
        cards += [(f"TTYPE{number}", key, ""), (f"TFORM{number}", form, "")]
        cards += [(f"TUNIT{number}", unit, "")] * bool(unit)
    cards += [("EXTNAME", name, ""), ("EXTVER", version, "")]
    return _with_data(_extension("BINTABLE", 8, (len(rows), rows.itemsize), cards), rows)


def program_tables(programs: dict[int, str]) -> Buffers:
    for version, text in programs.items():
        yield from table("SEQUENCER", {"LINE": (np.array(text.encode().splitlines()), "")}, version)


def _extension(kind: str, bitpix: int, shape: Sequence[int], cards: Iterable[Card]) -> list[Card]:
    start: list[Card] = [("XTENSION", kind, ""), ("BITPIX", bitpix, ""), ("NAXIS", len(shape), "")]
    start += [(f"NAXIS{axis}", size, "") for axis, size in enumerate(reversed(shape), 1)]
    return [*start, ("PCOUNT", 0, ""), ("GCOUNT", 1, ""), *cards]


def _with_data(cards: list[Card], data: Pixels) -> Buffers:
    data, stored = np.ascontiguousarray(data).reshape(-1), data.dtype.newbyteorder(">")
    if data.dtype.kind in "if" and data.itemsize >= 4 and data.dtype.isnative:
        yield header(cards, int(data.view(np.uint32).sum(dtype=np.uint64)))
    else:
        yield header(cards, word_sum(data.astype(stored).tobytes()))
    yield from pieces(data, stored)
    yield bytes(-data.nbytes % BLOCK)


def pieces(data: Pixels, stored: np.dtype) -> Buffers:
    """Small pieces spare a copy of the whole, and keep each write's time in the kernel short."""
    flat = data.reshape(-1)
    for start in range(0, len(flat), _PIECE):
        yield flat[start : start + _PIECE].astype(stored).view(np.uint8).data


def _compressed(plane: Plane) -> bytes:
    """Rice for integers and GZIP without quantising for floats: both are lossless."""
    from astropy.io import fits

    method = "GZIP_2" if plane.data.dtype.kind == "f" else "RICE_1"
    cards = fits.Header.fromstring(_text(plane.cards))
    hdu = fits.CompImageHDU(plane.data, cards, compression_type=method, quantize_level=0)
    file = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(file, checksum=True)
    return file.getvalue()[BLOCK:]


def _text(cards: Iterable[Card]) -> str:
    images = [header_cards.image(*card) for card in header_cards.merged(cards)]
    if any(image[80:88] == "CONTINUE" for image in images):
        images.append(header_cards.image("LONGSTRN", "OGIP 1.0", "long text may be continued"))
    return "".join(images)


def header(cards: Iterable[Card], data_sum: int) -> bytes:
    """The header of a unit whose data add up to `data_sum`."""
    data_sum = _fold(data_sum)
    start = _text(cards) + f"DATASUM = '{data_sum:<8}'".ljust(80) + "CHECKSUM= '"
    end = "'".ljust(80 - 27) + "END"
    end += " " * (-(len(start) + 16 + len(end)) % BLOCK)
    total = _fold(word_sum(f"{start}{'0' * 16}{end}".encode()) + data_sum)
    return f"{start}{_encode(~total & 0xFFFFFFFF)}{end}".encode()


def word_sum(data: bytes | memoryview) -> int:
    whole = len(data) // 4 * 4
    rest = int.from_bytes(bytes(data[whole:]).ljust(4, b"\0"))
    return int(np.frombuffer(data[:whole], ">u4").sum(dtype=np.uint64)) + rest


def _fold(total: int) -> int:
    """Reduces a sum to 32 bits in ones' complement arithmetic."""
    return (total - 1) % 0xFFFFFFFF + 1 if total else 0


def _encode(value: int) -> str:
    """The FITS standard's 16 letters and digits, which add `value` to a header's sum."""
    columns = []
    for byte in value.to_bytes(4):
        codes = [48 + byte // 4 + byte % 4] + [48 + byte // 4] * 3
        for index in (0, 2):
            while {codes[index], codes[index + 1]} & _PUNCTUATION:
                codes[index] += 1
                codes[index + 1] -= 1
        columns.append(codes)
    text = "".join(chr(column[row]) for row in range(4) for column in columns)
    return text[-1] + text[:-1]
