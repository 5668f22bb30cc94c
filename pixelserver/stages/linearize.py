"""Corrects each read for the detector's non-linearity."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pixelserver.messages import Message
from pixelserver.router.linearity import Curve
from pixelserver.router.router import Router

from .stage import Bench, Read, Stage, Work


class Linearity(Message):
    """A curve's three coefficients for all pixels, or else the name of each one's maps."""

    coefficients: tuple[float, ...] | None = None
    maps: str = ""

    def curve(self, router: Router) -> Curve:
        if self.coefficients is None:
            return Curve(*map(router.decoding.encode, router.calibration(self.maps)))
        return Curve(*(np.broadcast_to(np.float32(c), router.pixels) for c in self.coefficients))


class Linearize(Stage):
    """Passes on each read as a linear detector would have given it."""

    linearity: Linearity

    def start(self, bench: Bench) -> Work:
        return _Linearizing(self.linearity.curve(bench.router))


@dataclass
class _Linearizing(Work):
    curve: Curve

    def take(self, read: Read) -> Iterable[None]:
        read.words = self.curve.corrected(read.words)
        return ()
