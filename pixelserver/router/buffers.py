"""The router's numbered coadd buffers."""

import numpy as np

from pixelserver.arrays import FLOAT32_EXACT, Pixels
from pixelserver.messages import PipelineError

from .history import Span

_INT32_MAX = (1 << 31) - 1


class Buffer:
    """An exact sum with its count. An empty buffer reads as zeros of any shape.

    Sums of 16-bit scans are kept as int32 while they cannot overflow, which is twice as fast;
    everything else is float64, which holds whole counts up to 2**53.

    Storage is taken at first use. Taken beforehand, it would slowly become resident even if it
    was never used, as Linux gathers it into huge pages.
    """

    def __init__(self) -> None:
        self._storage = np.empty(0)
        self.data: Pixels | None = None
        self.count = 0
        self.span: Span | None = None

    def clear(self) -> None:
        self.data, self.count, self.span = None, 0, None

    def read(self, like: Pixels) -> Pixels:
        if self.data is None:
            return np.zeros(like.shape)
        if self.data.size != like.size:
            raise PipelineError(f"the buffer has {self.data.size} pixels, the image {like.size}")
        return self.data.reshape(like.shape)

    def accumulate(self, image: Pixels, sign: int, span: Span | None = None) -> None:
        if span:
            self.span = span.after(self.span)
        small = image.dtype == np.uint16 and (self.count + 1) * 0xFFFF <= _INT32_MAX
        if self.data is None:
            if image.size > self._storage.size:
                self._storage = np.empty(image.size)
            self.data = self._view(np.int32 if small else np.float64, image.shape)
            np.multiply(image, sign, out=self.data, dtype=self.data.dtype)
        else:
            if not small:
                self._widen()
            total = self.read(image)
            (np.add if sign > 0 else np.subtract)(total, image, out=total)
        self.count += 1

    def absorb(self, other: "Buffer") -> None:
        """Takes in another's sum, which is then empty."""
        if other.data is not None:
            self.span = other.span.after(self.span) if other.span else self.span
            self.count += other.count
            if other.data.dtype != np.int32 or self.count * 0xFFFF > _INT32_MAX:
                self._widen()
            if self.data is None:
                self.data = other.data.copy()
            else:
                self.data += other.data
        other.clear()

    def divided(self, divisor: float, pixels: int) -> Pixels:
        """A copy, in float32 if that holds the sums exactly. It is NaN if nothing was added."""
        if self.data is None:
            return np.full(pixels, np.nan)
        exact = self.data.dtype == np.int32 and (
            self.count * 0xFFFF < FLOAT32_EXACT
            or -FLOAT32_EXACT < self.data.min() <= self.data.max() < FLOAT32_EXACT
        )
        dtype = np.float32 if exact else np.float64
        if divisor == 1:
            return self.data.astype(dtype)
        return np.asarray(np.divide(self.data, divisor, dtype=dtype))

    def applied(self, operation: np.ufunc, image: Pixels, average: bool = False) -> Pixels:
        """A new image, from this one and the sum, or its mean."""
        operand = self.read(image)
        if average and self.count > 1:
            operand = operand / self.count
        return np.asarray(operation(image, operand, dtype=np.float64))

    def invert(self, numerator: int) -> None:
        """Division by zero gives zero."""
        self._widen()
        if self.data is not None:
            np.divide(numerator, self.data, out=self.data, where=self.data != 0)

    def _view(self, dtype: type, shape: tuple[int, ...]) -> Pixels:
        return self._storage.view(dtype)[: int(np.prod(shape))].reshape(shape)

    def _widen(self) -> None:
        if self.data is not None and self.data.dtype == np.int32:
            narrow = self.data.copy()
            if narrow.size > self._storage.size:
                self._storage = np.empty(narrow.size)
            self.data = self._view(np.float64, narrow.shape)
            self.data[:] = narrow
