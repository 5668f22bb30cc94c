"""A 16-segment CCD: the imaging area feeds the serial registers, and they the video chain."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..readout.ccd import CcdReadout, Edge, Line, Move, Step
from ..readout.serial import FIRST_CELL, SerialMap
from ..tree import Jump
from .area import Area
from .detector import Capture, Detector
from .noise import Floats
from .specs import CcdSpec
from .video import Video


class Ccd(Detector):
    def __init__(self, spec: CcdSpec) -> None:
        self.spec = spec
        wiring = spec.wiring
        self._readout, self._area = CcdReadout(wiring), Area(spec)
        self._vector = np.zeros((FIRST_CELL + wiring.cells, wiring.channels), np.float32)
        self._under_rows = self._vector[FIRST_CELL + wiring.prescan :][: wiring.columns]
        self._trailing = np.zeros_like(self._under_rows)
        self._direction = self._images = 0
        self._seed: Sequence[int] = [0]

    def seed(self, seed: Sequence[int]) -> None:
        self._seed, self._images = seed, 0

    def illuminate(self, scene: Floats, ideal: bool, now_ns: int) -> None:
        self._area.illuminate(scene, ideal)

    def rest(self, word: int, duration_ns: int, end_ns: int, lit: bool = False) -> None:
        lit = lit or bool(word >> self.spec.wiring.shutter & 1)
        self._area.wait(duration_ns * 1e-9, duration_ns * 1e-9 * lit)

    def play(self, node: Jump, start_ns: int, period_ns: int, lit_ns: int = 0) -> Iterator[Capture]:
        steps = self._readout.follow(node)
        sizes = iter(self._image_sizes(steps))
        video, now_ns, opened_ns = None, start_ns, 0
        lit_share = lit_ns / max(1, node.cycles * period_ns)
        for stretch in self._stretches(steps):
            for step in self._transfer(stretch, period_ns, lit_share):
                if isinstance(step, Line):
                    self._clock_register(self._readout.serial(step.parts), video)
                    now_ns += step.cycles * period_ns
                elif step.opens and (size := next(sizes)):
                    self._images += 1
                    seed = [*self._seed, self._images]
                    video, opened_ns = (
                        Video(self.spec, self._area.ideal, period_ns, size, seed),
                        now_ns,
                    )
                elif video:
                    yield Capture(video.finish(), opened_ns, now_ns)
                    video = None

    def _image_sizes(self, steps: list[Step]) -> list[int]:
        sizes: list[int] = []
        for step in steps:
            if isinstance(step, Edge) and step.opens:
                sizes.append(0)
            elif sizes and isinstance(step, Line):
                sizes[-1] += self._readout.serial(step.parts).conversions
        return sizes

    def _stretches(self, steps: list[Step]) -> Iterator[list[Step]]:
        """Cuts before a transfer that turns round, or that would take a stretch past all rows."""
        stretch: list[Step] = []
        direction = moves = 0
        for step in steps:
            if isinstance(step, Move):
                if step.direction != direction or moves == self.spec.wiring.rows:
                    yield stretch
                    stretch, direction, moves = [], step.direction, 0
                moves += 1
            stretch.append(step)
        yield stretch

    def _transfer(
        self, stretch: list[Step], period_ns: int, lit_share: float
    ) -> Iterator[Line | Edge]:
        """Moves the rows of one stretch, and yields its other steps as their turns come."""
        area, first = self._area, stretch[0] if stretch else None
        rests = [] if isinstance(first, Move) else [[0, 0]]
        for step in stretch:
            if isinstance(step, Move):
                rests.append([0, 0])
            elif isinstance(step, Line):
                rests[-1][0] += step.cycles
                rests[-1][1] += step.light
        seconds, light_s = np.array(rests, float).T * (period_ns * 1e-9)
        light_s += (seconds - light_s) * lit_share
        if not isinstance(first, Move):
            area.wait(float(seconds[0]), float(light_s[0]))
            yield from (step for step in stretch if isinstance(step, Line | Edge))
            return
        if first.direction < 0 < self._direction:
            area.pump(first.weight)
        self._direction = first.direction
        transfer, moved = area.move(first.direction, seconds, light_s), 0
        for step in stretch:
            if isinstance(step, Line | Edge):
                yield step
            elif isinstance(step, Move) and step.direction > 0:
                self._receive(area.row(moved), transfer.dark[moved], transfer.deferred[moved])
                moved += 1
        area.shift(first.direction, len(seconds), transfer.entering)

    def _receive(self, row: Floats | None, dark: float, deferred: float) -> None:
        register, trailing = self._under_rows, self._trailing
        trailing += dark
        register += trailing
        if row is None:
            trailing.fill(0)
        else:
            np.multiply(row, deferred, out=trailing)
            register += row
            register -= trailing

    def _clock_register(self, serial: SerialMap, video: Video | None) -> None:
        vector = self._vector
        if video and serial.conversions:
            video.add(serial, vector)
        vector[:FIRST_CELL] = serial.carry @ vector
        if serial.disturbs:
            kept = vector[serial.kept].copy()
            vector[FIRST_CELL:] = 0
            vector[serial.kept_at] = kept
