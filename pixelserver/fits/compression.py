"""Lossless tile compression: Rice for integers, and GZIP without quantising for floats."""

import zlib
from typing import Any

import numpy as np
from astropy.io import fits

from pixelserver.arrays import Pixels

_TILE_ROWS = 64  # with one, as is usual, astropy takes three times as long to compress
_GZIP_FORMAT = 16 + zlib.MAX_WBITS


def compressed(data: Pixels, header: Any) -> Any:
    """An extension that holds an image, or a row of raw words."""
    rows = np.atleast_2d(data)
    tile_shape = (min(_TILE_ROWS, len(rows)), rows.shape[1])[-data.ndim :]
    if data.dtype.kind != "f":
        return fits.CompImageHDU(
            data, header, compression_type="RICE_1", quantize_level=0, tile_shape=tile_shape
        )
    tiles = [_gzip_2(rows[start : start + _TILE_ROWS]) for start in range(0, len(rows), _TILE_ROWS)]
    hdu = fits.BinTableHDU.from_columns([fits.Column("COMPRESSED_DATA", "1PB", array=tiles)])
    hdu.header.extend(_layout(data, tile_shape))
    hdu.header.extend(header, unique=True, end=True)
    return hdu


def _gzip_2(tile: Pixels) -> Pixels:
    """GZIP_2 is gzip of every pixel's most significant byte, then of every next byte, and so on.

    astropy always searches for repeated strings at gzip's highest level, and noise has few.
    Looking only for runs of one byte is many times faster, and makes a sky image no larger.
    """
    big_endian = np.ascontiguousarray(tile, tile.dtype.newbyteorder(">"))
    shuffled = big_endian.view(np.uint8).reshape(-1, tile.itemsize).T.tobytes()
    packer = zlib.compressobj(wbits=_GZIP_FORMAT, strategy=zlib.Z_RLE)
    return np.frombuffer(packer.compress(shuffled) + packer.flush(), np.uint8)


def _layout(data: Pixels, tile_shape: tuple[int, ...]) -> list[tuple[str, Any, str]]:
    """The cards by which a reader knows the table for an image of floats."""
    sizes = enumerate(reversed(data.shape), 1)
    tile_sizes = enumerate(reversed(tile_shape), 1)
    return [
        ("ZIMAGE", True, "extension contains compressed image"),
        ("ZTENSION", "IMAGE", "Image extension"),
        ("ZBITPIX", -8 * data.itemsize, "array data type"),
        ("ZNAXIS", data.ndim, "number of array dimensions"),
        *((f"ZNAXIS{axis}", size, "") for axis, size in sizes),
        ("ZPCOUNT", 0, "number of parameters"),
        ("ZGCOUNT", 1, "number of groups"),
        *((f"ZTILE{axis}", size, "size of tiles to be compressed") for axis, size in tile_sizes),
        ("ZCMPTYPE", "GZIP_2", "compression algorithm"),
        ("ZNAME1", "NOISEBIT", "floating point quantization level"),
        ("ZVAL1", 0, "floating point quantization level"),
    ]
