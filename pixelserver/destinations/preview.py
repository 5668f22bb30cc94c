"""A small picture of the whole detector."""

import math
import re
from collections.abc import Sequence

import numpy as np

from pixelserver.arrays import Pixels
from pixelserver.fits.file import Plane
from pixelserver.fits.sections import cut

MAX_SIDE = 512


def binned(image: Pixels, factor: int) -> Pixels:
    """The means of whole blocks, of at most `factor` pixels a side."""
    down, across = (min(factor, size) for size in image.shape)
    rows, columns = image.shape[0] // down, image.shape[1] // across
    whole = image[: rows * down, : columns * across]
    by_row = _sum([whole[offset::down] for offset in range(down)])
    total = _sum([by_row[:, offset::across] for offset in range(across)])
    total /= down * across
    return total


def _sum(parts: Sequence[Pixels]) -> Pixels:
    total: Pixels = np.add(parts[0], parts[1] if len(parts) > 1 else 0, dtype=np.float32)
    for part in parts[2:]:
        np.add(total, part, out=total, dtype=np.float32)
    return total


def preview(planes: Sequence[Plane]) -> Pixels:
    """Segments that say where they belong are put there, less their overscan's level."""
    headers = [{keyword: str(value) for keyword, value, _ in plane.cards} for plane in planes]
    if "DETSEC" not in headers[0]:
        image = np.atleast_2d(planes[0].data)
        return binned(image, math.ceil(max(image.shape) / MAX_SIDE))
    _, width, _, height = _section(headers[0]["DETSIZE"])
    factor = math.ceil(max(width, height) / MAX_SIDE)
    mosaic = np.zeros((math.ceil(height / factor), math.ceil(width / factor)), np.float32)
    for plane, header in zip(planes, headers, strict=True):
        tile = binned(cut(plane.data, header["DATASEC"]), factor)
        if "BIASSEC" in header:
            tile -= np.median(cut(plane.data, header["BIASSEC"])[::factor])
        x0, x1, y0, y1 = _section(header["DETSEC"])
        rows, y = _spread(y0, y1, len(tile), factor)
        columns, x = _spread(x0, x1, tile.shape[1], factor)
        mosaic[rows, columns] = tile[y][:, x]
    return mosaic


def _section(text: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", text)]


def _spread(first: int, last: int, size: int, factor: int) -> tuple[slice, Pixels]:
    """The mosaic pixels that a section covers, and the nearest tile pixel for each."""
    start, stop = (min(first, last) - 1) // factor, math.ceil(max(first, last) / factor)
    nearest = np.arange(stop - start) * size // (stop - start)
    return slice(start, stop), nearest if first <= last else nearest[::-1]
