"""Fresh random numbers for every pixel, faster than numpy's own samplers give them."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]

CHUNK = 1 << 15  # pixels worked on together, so that the temporaries stay in cache
_LARGE_MEAN = 10
_FEW = 2048  # below this many, numpy's own samplers are quicker
_SIGN = np.uint32(1 << 31)
_BLOCK = 1 << 20  # with smaller pieces of work, the threads mostly wait for Python's lock
POOL = ThreadPoolExecutor(2)


class Noise:
    """A seeded source of normal and Poisson noise."""

    def __init__(self, seed: Sequence[int]) -> None:
        self.rng = np.random.Generator(np.random.SFC64(seed))

    def normal(self, shape: tuple[int, ...]) -> Floats:
        """Standard normals by the Box-Muller method, whose steps numpy vectorises.

        A pair takes 31 bits for its radius, which reaches 6.6 sigma, and 17 for its angle.
        """
        size = math.prod(shape)
        if size < _FEW:
            return self.rng.standard_normal(shape, np.float32)
        pairs = (size + 7) // 8 * 4
        bits = self.rng.bit_generator.random_raw(pairs * 3 // 4)
        out = np.empty(2 * pairs, np.float32)
        sine = out[:pairs]
        cosine = out[pairs:]
        signed = bits[: pairs // 2].view(np.int32).astype(np.float32)
        radius = np.abs(signed)
        radius += 0.5
        radius *= 2.0**-31
        np.log(radius, out=radius)
        radius *= -2
        np.sqrt(radius, out=radius)
        sine[:] = bits[pairs // 2 :].view(np.int16)
        sine += 0.5
        sine *= math.pi * 2.0**-16
        np.sin(sine, out=sine)
        np.multiply(sine, sine, out=cosine)
        np.subtract(1, cosine, out=cosine)
        np.sqrt(cosine, out=cosine)
        cosine *= radius
        sine *= radius
        cosine.view(np.uint32)[:] |= signed.view(np.uint32) & _SIGN
        return out[:size].reshape(shape)

    def poisson_and_normal(self, mean: Floats, variance: Floats) -> Floats:
        """A Poisson count plus normal noise of `variance`, which must be 9 or more, in one draw.

        That much noise hides the steps between counts, so the sum's first three moments describe
        it: the distribution function is within 0.001 of the true one.
        """
        w = self.normal(mean.shape)
        total = mean + variance
        draw = w * w
        draw -= 1
        draw *= 1 / 6
        draw /= total
        draw += 1
        draw *= mean
        w *= np.sqrt(total, out=total)
        draw += w
        return draw

    def poisson(self, mean: Floats) -> Floats:
        """Poisson counts: by exact inversion below a mean of 10, by an expansion above."""
        if mean.size < _FEW:
            return self.rng.poisson(mean.clip(0, 1e15)).astype(np.float32)
        flat = mean.reshape(-1)
        if flat.min() >= _LARGE_MEAN:
            return self._expand(mean)
        small = flat < _LARGE_MEAN
        if small.all():
            return self._invert(flat).reshape(mean.shape)
        counts = self._expand(np.maximum(flat, _LARGE_MEAN))
        index = np.flatnonzero(small)
        counts[index] = self._invert(flat[index])
        return counts.reshape(mean.shape)

    def _expand(self, mean: Floats) -> Floats:
        """The Cornish-Fisher expansion of the Poisson quantile, to the order 1/sqrt(mean).

        Its distribution function is within 0.0003 of the true one at a mean of 10.
        """
        w = self.normal(mean.shape)
        root = np.sqrt(mean)
        skew = w * w
        skew += 2
        counts = np.divide(w, root)
        counts *= -1 / 72
        counts += 1 / 6
        counts *= skew
        w *= root
        counts += w
        counts += mean
        np.floor(counts, out=counts)
        return np.abs(counts, out=counts)  # rarely, a tail draw at the lowest means is below 0

    def _invert(self, mean: Floats) -> Floats:
        counts = np.zeros_like(mean)
        term = np.exp(-mean)
        left = self.rng.random(mean.size, np.float32)
        left -= term
        index = np.flatnonzero(left > 0)
        left = left[index]
        term = term[index]
        mean = mean[index]
        k = 0
        while len(index):
            found = np.full_like(left, k)
            for _ in range(4):
                k += 1
                # The bound on `term` ends a draw that rounding left just short of zero.
                found += (left > 0) & (term > 1e-9)
                term *= mean
                term *= 1 / k
                left -= term
            counts[index] = found
            more = np.flatnonzero((left > 0) & (term > 1e-9))
            index = index[more]
            left = left[more]
            term = term[more]
            mean = mean[more]
        return counts


class NoiseAhead(Noise):
    """Draws the next block of normals on another thread. Each is still used only once."""

    def __init__(self, seed: Sequence[int]) -> None:
        super().__init__(seed)
        self._source = Noise([*seed, 1])
        self._left = np.empty(0, np.float32)
        self._next = POOL.submit(self._source.normal, (_BLOCK,))

    def normal(self, shape: tuple[int, ...]) -> Floats:
        size = math.prod(shape)
        if size > _BLOCK:
            return super().normal(shape)
        if size > len(self._left):
            self._left = self._next.result()
            self._next = POOL.submit(self._source.normal, (_BLOCK,))
        out = self._left[:size]
        self._left = self._left[size:]
        return out.reshape(shape)
