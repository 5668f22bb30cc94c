"""Dark and flat correction, and the keeping of an image as a dark or a flat."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pixelserver.arrays import Pixels
from pixelserver.router.router import Router

from .stage import Bench, Result, Stage, Work

Names = dict[str, dict[str, str]]
"""What the router calls a calibration's images: by beam, and then by SCI, VAR or DQ."""


class Correct(Stage):
    """Gives C - D, or with a flat P = (C - D) / (F - D), which is 0 where F is D."""

    dark: Names
    flat: Names | None = None

    def start(self, bench: Bench) -> Work:
        return _Correcting(self, bench)


class _Correcting(Work):
    as_planned = True

    def __init__(self, stage: Correct, bench: Bench) -> None:
        self._stage = stage
        self._fetch = bench.router.fetch
        self._turn_to(bench.beams[0])  # while the first read is awaited

    def finish(self, results: Iterator[Result]) -> Iterator[Result]:
        corrections = {"SCI": self._science, "VAR": self._variance, "DQ": self._flags}
        for result in results:
            if result.beam != self._beam:
                self._turn_to(result.beam)
            yield result._replace(data=corrections[result.name](result.data))

    def _turn_to(self, beam: str) -> None:
        """Only one beam's D and 1 / (F - D) are held at a time."""
        self._beam = beam
        self._dark_names = self._stage.dark[beam]
        self._flat_names = self._stage.flat[beam] if self._stage.flat else {}
        self._dark = self._fetch(self._dark_names["SCI"])
        if self._flat_names:
            flat = np.subtract(self._fetch(self._flat_names["SCI"]), self._dark, dtype=np.float64)
            self._inverse = np.divide(1, flat, out=flat, where=flat != 0)

    def _science(self, own: Pixels) -> Pixels:
        self._picture: Pixels = np.subtract(own, self._dark, dtype=np.float64)
        if self._flat_names:
            self._picture *= self._inverse
        return self._picture

    def _variance(self, own: Pixels) -> Pixels:
        """Vc + Vd; with a flat, (Vc + (1 - P)^2 Vd + P^2 Vf) / (F - D)^2."""
        added = np.zeros(own.shape)
        if name := self._dark_names.get("VAR"):
            factor = 1 - self._picture if self._flat_names else 1
            added += self._fetch(name) * factor * factor
        if name := self._flat_names.get("VAR"):
            added += self._fetch(name) * self._picture * self._picture
        added += own
        return added * self._inverse * self._inverse if self._flat_names else added

    def _flags(self, own: Pixels) -> Pixels:
        for names in self._dark_names, self._flat_names:
            if "DQ" in names:
                own = own | self._fetch(names["DQ"]).astype(np.uint8)
        return own


class Keep(Stage):
    """Remembers the image as a calibration, by its place on the detector."""

    names: Names

    def start(self, bench: Bench) -> Work:
        return _Keeping(self.names, bench.router)


@dataclass
class _Keeping(Work):
    as_planned = True
    names: Names
    router: Router

    def finish(self, results: Iterator[Result]) -> Iterator[Result]:
        for result in results:
            self.router.keep(self.names[result.beam][result.name], result.data)
            yield result
