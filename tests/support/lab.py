"""A detector on the bench: a board, a program and a scene, with no IOC."""

import numpy as np

import sequencer
from ioc.config.loading import load_config
from ioc.detectors.ccd.video import INVERTED_BITS
from ioc.detectors.kind import DetectorConfig
from ioc.detectors.registry import KINDS
from sequencer.firmware.board import Board, predict
from sequencer.firmware.tree import Tree

from . import small


def spec(name, wiring=None, **changes):
    base = load_config(name).arrays["A1"].detector
    return base.model_copy(
        update={"wiring": base.wiring.model_copy(update=wiring or {}), **changes}
    )


class Bench:
    def __init__(self, spec, program, scene, ideal):
        self.kind = KINDS[spec.kind](DetectorConfig(detector=spec))
        self.spec, self.program, self.board = spec, program, Board(self.kind.emulator(spec))
        self.board.write(program.words)
        self.board.detector.set_biases({"VDDUC": -4.0, "VDETCOM": -3.4})
        self.board.detector.seed([1])
        self.show(scene, ideal)

    def show(self, scene, ideal):
        scene = np.broadcast_to(np.asarray(scene, np.float32), self.spec.wiring.shape)
        self.board.detector.illuminate(scene, ideal, self.board.now_ns)

    def point(self, **pointers):
        self.program = self.program.with_pointers(pointers)
        self.board.write(self.program.words)

    def run(self, main):
        pieces = self.board.start(self.program.mains[main])
        return [capture.words for piece in pieces for capture in self.board.play(piece)]

    def wait(self, seconds, lit=False):
        self.board.rest_until(self.board.now_ns + round(seconds * 1e9), lit)

    def layout(self, main):
        return predict(self.kind.follow, Tree(self.program.words), self.program.mains[main]).scans[
            0
        ]


class Infrared(Bench):
    def __init__(self, scene=0, ideal=False, size=small.SIZE, source="", **changes):
        program = sequencer.compile_text(small.aladdin_source(size) + source)
        super().__init__(spec("nici", {"size": size}, **changes), program, scene, ideal)
        self._pixels = self.layout("Read").pixels

    def read(self):
        image = np.zeros(self.spec.wiring.shape)
        (image.flat[self._pixels],) = self.run("Read")
        return image

    def fowler(self, seconds, reads=1):
        self.run("Reset")
        start_ns = self.board.now_ns
        pedestal = np.mean([self.read() for _ in range(reads)], axis=0)
        self.board.rest_until(start_ns + round(seconds * 1e9))
        return np.mean([self.read() for _ in range(reads)], axis=0) - pedestal


class Ccd(Bench):
    """`program` is a loaded one, or more source to follow the small program."""

    def __init__(
        self,
        scene=0,
        ideal=False,
        vendor="e2v",
        program="",
        rows=small.ROWS,
        columns=small.COLUMNS,
        **changes,
    ):
        if isinstance(program, str):
            program = sequencer.compile_text(small.ccd_source(vendor, rows, columns) + program)
        wiring = {"rows": rows, "columns": columns}
        super().__init__(spec(f"lsst-{vendor}", wiring, **changes), program, scene, ideal)

    def expose(self, seconds):
        self.run("Clear")
        self.wait(seconds, lit=True)

    def read(self, main="Read"):
        """ADU by segment, row and column, as clocked."""
        (words,) = self.run(main)
        return np.moveaxis(
            (words ^ INVERTED_BITS).reshape(*self.layout(main).shape, 16), 2, 0
        ).astype(float)

    def signal(self, main="Read"):
        """The same for an ideal detector, less its bias."""
        return self.read(main) - self.spec.bias_adu

    def first_segment(self, scene):
        """Segment10 lies in the sensor's first corner, and is read from its right."""
        wiring = self.spec.wiring
        return scene[: wiring.rows, : wiring.columns][:, ::-1]

    def data(self, raw):
        wiring = self.spec.wiring
        return raw[..., : wiring.rows, wiring.prescan : wiring.prescan + wiring.columns]
