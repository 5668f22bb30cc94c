"""Puts a scan's words in their places."""

from collections.abc import Sequence

import numpy as np

from .arrays import Pixels
from .messages import PipelineError

CHANNELS = 16
_BAND_WORDS = 1 << 15


def _check_size(size: int, expected: int) -> None:
    if size != expected:
        raise PipelineError(f"cannot decode {size} pixels with a map of {expected}")


class PixelMap:
    """Word n goes to index `places[n]` of the image, or nowhere if that is -1.

    With `averaging`, which is a count and a conversion's words, those are the words of the means.
    """

    def __init__(
        self, places: Pixels, shape: tuple[int, int], averaging: tuple[int, int] | None = None
    ) -> None:
        self.averaging = averaging
        self.places, self.shape, self.words = places.astype(np.intp), shape, len(places)
        if self.words and not -1 <= self.places.min() <= self.places.max() < shape[0] * shape[1]:
            raise PipelineError(f"the map points outside the {shape[1]}x{shape[0]} image")
        reads = np.bincount(self.places + 1, minlength=shape[0] * shape[1] + 1)[1:]
        self._reads, self._repeats = reads.astype(np.int32), reads.max() > 1
        # A full frame is gathered, which is twice as quick as scattering it.
        self._sources = None
        if self.words == len(reads) and reads.all():
            self._sources = np.empty_like(self.places)
            self._sources[self.places] = np.arange(self.words)

    def decode(self, words: Pixels, unread: float = 0) -> Pixels:
        """A pixel that was read several times gets their mean."""
        _check_size(words.size, self.words)
        if self._sources is not None:
            return words.take(self._sources, mode="wrap").reshape(self.shape)
        if self._repeats:
            sums = np.bincount(self.places + 1, words, len(self._reads) + 1)[1:]
            return np.where(self._reads, sums / self._reads.clip(1), unread).reshape(self.shape)
        image = np.full(len(self._reads) + 1, unread, words.dtype)
        image[self.places] = words
        return image[:-1].reshape(self.shape)

    def encode(self, image: Pixels) -> Pixels:
        _check_size(image.size, len(self._reads))
        return np.where(self.places < 0, 0, image.reshape(-1)[self.places])

    def pixel_map(self) -> "PixelMap":
        return self

    def packed(self) -> tuple["PixelMap", Pixels, Pixels]:
        """A map onto only the rows and columns that are read, with their numbers."""
        read = self._reads.reshape(self.shape) > 0
        rows, columns = np.flatnonzero(read.any(axis=1)), np.flatnonzero(read.any(axis=0))
        y, x = np.divmod(self.places, self.shape[1])
        places = np.searchsorted(rows, y) * len(columns) + np.searchsorted(columns, x)
        places[self.places < 0] = -1
        return PixelMap(places, (len(rows), len(columns))), rows, columns


class Segments:
    """Sixteen interleaved channels, in rows of the given widths. Short rows are padded with 0.

    `order` gives each channel's place in the stack.
    """

    averaging = None

    def __init__(self, widths: Sequence[int], order: Sequence[int] = range(CHANNELS)) -> None:
        self._order = np.array(order)
        self.shape = CHANNELS, len(widths), max(widths)
        self.words = CHANNELS * sum(widths)
        self._filled = None
        if min(widths) < max(widths):
            self._filled = np.arange(max(widths)) < np.array(widths)[:, None]

    def decode(self, words: Pixels, unread: float = 0) -> Pixels:
        _check_size(words.size, self.words)
        by_channel = words.reshape(-1, CHANNELS)
        if self._filled is not None:
            stack = np.full(self.shape, unread, words.dtype)
            stack[:, self._filled] = by_channel.T[np.argsort(self._order)]
            return stack
        stack = np.empty((CHANNELS, len(by_channel)), words.dtype)
        for start in range(0, len(by_channel), _BAND_WORDS // CHANNELS):
            band = slice(start, start + _BAND_WORDS // CHANNELS)
            stack[self._order, band] = by_channel[band].T
        return stack.reshape(self.shape)

    def pixel_map(self) -> PixelMap:
        raise PipelineError("an image of segments has no decode map")

    def encode(self, stack: Pixels) -> Pixels:
        if stack.shape != self.shape:
            raise PipelineError(f"an image of shape {stack.shape} does not fit {self.shape}")
        filled = stack.reshape(CHANNELS, -1) if self._filled is None else stack[:, self._filled]
        return np.asarray(filled[self._order].T.reshape(-1))


class Assembled:
    """A frame that its controller has already put together."""

    averaging = None

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape, self.words = shape, shape[0] * shape[1]

    def decode(self, words: Pixels, unread: float = 0) -> Pixels:
        _check_size(words.size, self.words)
        return words.reshape(self.shape)

    def encode(self, image: Pixels) -> Pixels:
        _check_size(image.size, self.words)
        return image.reshape(-1)

    def pixel_map(self) -> PixelMap:
        raise PipelineError("a frame that comes assembled has no decode map")


Decoder = PixelMap | Segments | Assembled
