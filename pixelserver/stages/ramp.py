"""Sampling up the ramp."""

from collections.abc import Iterator

import numpy as np

from pixelserver.arrays import Pixels
from pixelserver.router.ramp import NO_FIT, RampFit

from .linearize import Linearity
from .stage import Bench, Read, Result, Stage, Work


class Ramp(Stage):
    """Fits each coadd's reads. Of n coadds, SCI is the mean slope, and VAR their sum's over n^2.

    `linearity` tells a curve from a jump, but corrects the slope only with `linearize`.
    """

    spacing_s: float
    gain: float
    read_noise_adu: float
    saturation_adu: float
    linearity: Linearity | None
    linearize: bool

    def start(self, bench: Bench) -> Work:
        return _Fitting(self, bench)


class _Fitting(Work):
    def __init__(self, stage: Ramp, bench: Bench) -> None:
        self._stage = stage
        self._router = bench.router
        self._curve = stage.linearity.curve(bench.router) if stage.linearity else None
        self._slopes = dict(zip(bench.beams, bench.router.buffers[::2], strict=False))
        self._variances = dict(zip(bench.beams, bench.router.buffers[1::2], strict=False))
        self._flags: dict[str, Pixels] = {}

    def begin(self) -> None:
        self._router.flush()
        self._flags.clear()

    def take(self, read: Read) -> Iterator[None]:
        stage = self._stage
        if read.index == 0:
            detector = stage.gain, stage.read_noise_adu, stage.saturation_adu
            self._fit = RampFit(*detector, self._curve, uncorrected=not stage.linearize)
        yield from self._fit.add(read.words)
        if read.ends_coadd:
            yield from self._fit.close()
            slope, variance, flags = self._fit.result(stage.spacing_s)
            del self._fit  # and the reads that it holds
            self._slopes[read.beam].accumulate(slope, 1, self._router.history.coadd)
            self._variances[read.beam].accumulate(variance, 1)
            self._flags[read.beam] = flags | self._flags.get(read.beam, 0)

    def finish(self, results: Iterator[Result]) -> Iterator[Result]:
        pixels = self._router.pixels
        for beam, slopes in self._slopes.items():
            yield Result(beam, "SCI", slopes.divided(slopes.count, pixels), slopes.span)
            yield Result(beam, "VAR", self._variances[beam].divided(slopes.count**2, pixels))
            flags = self._flags[beam] if slopes.count else np.full(pixels, NO_FIT, np.uint8)
            yield Result(beam, "DQ", flags)
