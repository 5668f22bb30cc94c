"""FITS checksums of data that is read from the disk in parts, as it may not fit in memory."""

import os
from typing import Any

import numpy as np

_PART_BYTES = 1 << 22
_PUNCTUATION = {*range(0x3A, 0x41), *range(0x5B, 0x61)}


def _folded(total: int) -> int:
    """A sum of 32-bit words in ones' complement."""
    while total >> 32:
        total = (total & 0xFFFFFFFF) + (total >> 32)
    return total


def _sum(data: bytes) -> int:
    return int(np.frombuffer(data + bytes(-len(data) % 4), ">u4").sum(dtype=np.uint64))


def datasum(descriptor: int, start: int, size: int) -> int:
    places = range(start, start + size, _PART_BYTES)
    parts = (os.pread(descriptor, min(_PART_BYTES, start + size - at), at) for at in places)
    return _folded(sum(map(_sum, parts)))


def _encoded(value: int) -> str:
    """As 16 letters and digits, by appendix J of the FITS standard."""
    codes = [0] * 16
    for place, byte in enumerate(value.to_bytes(4, "big")):
        four = [0x30 + byte // 4] * 4
        four[0] += byte % 4
        for first in (0, 2):
            while {four[first], four[first + 1]} & _PUNCTUATION:
                four[first] += 1
                four[first + 1] -= 1
        codes[place::4] = four
    return bytes(codes[-1:] + codes[:-1]).decode()


def sealed(header: Any, data_sum: int, size: int = 0) -> bytes:
    """The header with its checksums, and with blank cards until it is `size` bytes long."""
    header["CHECKSUM"] = "0" * 16, "HDU checksum"
    header["DATASUM"] = str(data_sum), "data unit checksum"
    while len(header.tostring()) < size:
        header.append(useblanks=False, bottom=True, end=True)
    total = _folded(_sum(header.tostring().encode()) + data_sum)
    header["CHECKSUM"] = _encoded(~total & 0xFFFFFFFF)
    return bytes(header.tostring().encode())
