"""Finds the places in an image that may hold a star, whatever the stars' size."""

from typing import NamedTuple

import numpy as np

from pixelserver.arrays import Pixels
from pixelserver.destinations.preview import binned

_THRESHOLD = 5  # standard deviations
_REACH = 3  # blocks from a peak to the sky that it is compared with
_BLOCKS = (1, 2, 4, 8, 16)
_SAMPLE = 10_000


class Peaks(NamedTuple):
    """Each peak's column, row and height above the sky. One star may give several."""

    x: Pixels
    y: Pixels
    height: Pixels


def spread(values: Pixels) -> float:
    """The standard deviation of normal noise, from the median absolute deviation."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values)))) if values.size else 0.0


def despiked(image: Pixels) -> Pixels:
    """Lowers each pixel to its brighter neighbour along the row, and along the column.

    A hot pixel, or a track one pixel wide, disappears. A star loses only its tip.
    """
    padded = np.pad(image, 1, "reflect")
    clean: Pixels = np.maximum(padded[1:-1, :-2], padded[1:-1, 2:])
    np.minimum(clean, np.maximum(padded[:-2, 1:-1], padded[2:, 1:-1]), out=clean)
    np.minimum(clean, image, out=clean)
    return clean


def peaks(image: Pixels) -> Peaks:
    """Looks in ever larger blocks, in which a wide, faint star stands out of the noise."""
    known = np.isfinite(image)
    sample = _sample(image, known)
    sky = float(np.median(sample)) if sample.size else 0.0
    level = clean = despiked(image if known.all() else np.where(known, image, np.float32(sky)))
    rows, columns = [], []
    for block in _BLOCKS:
        y, x = _maxima(level, known[::block, ::block][: level.shape[0], : level.shape[1]])
        rows.append(y * block + block // 2)
        columns.append(x * block + block // 2)
        if min(level.shape) < 4 * _REACH:
            break
        level = binned(level, 2)
    y, x = np.concatenate(rows), np.concatenate(columns)
    return Peaks(x, y, _around(clean, y, x).mean(axis=0) - sky)


def _sample(image: Pixels, known: Pixels) -> Pixels:
    """The step is odd, so that it does not keep to a few columns."""
    step = np.count_nonzero(known) // _SAMPLE | 1
    sample: Pixels = image.reshape(-1)[::step][known.reshape(-1)[::step]]
    return sample


def _around(image: Pixels, y: Pixels, x: Pixels) -> Pixels:
    """The nine pixels about each place."""
    down, across = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)
    height, width = image.shape
    around: Pixels = image[(y + down).clip(0, height - 1), (x + across).clip(0, width - 1)]
    return around


def _maxima(image: Pixels, known: Pixels) -> tuple[Pixels, Pixels]:
    """A peak must stand above the sky along both axes, which a stripe or a step does not."""
    padded = np.pad(image, _REACH, "reflect")
    inner, far = slice(_REACH, -_REACH), 2 * _REACH
    contrast = padded[inner, :-far] + padded[inner, far:]
    np.maximum(contrast, padded[:-far, inner] + padded[far:, inner], out=contrast)
    contrast *= -0.5
    contrast += image
    least = max(_THRESHOLD * spread(_sample(contrast, known)), 1e-5 * float(contrast.max()))
    y, x = np.divmod(np.flatnonzero(contrast > least), image.shape[1])
    highest = image[y, x] >= _around(image, y, x).max(axis=0)
    return y[highest], x[highest]
