"""A 16-segment CCD: the imaging area feeds the serial registers, and they the video chain."""

from collections.abc import Iterator, Sequence
from copy import copy, deepcopy
from itertools import groupby, pairwise
from typing import NamedTuple, Self

import numpy as np

from sequencer.detectors.detector import Capture, Detector, Stream
from sequencer.detectors.noise import Floats
from sequencer.waveform.reducer import State
from sequencer.waveform.tree import Played

from .area import Area, Rows
from .readout import CcdReadout, Cleared, Edge, Line, Move, Step
from .register import Register
from .spec import CcdSpec
from .stopwatch import Stopwatch
from .video import FILE_ORDER, STREAMS, Video


class _Held(NamedTuple):
    """All that a piece changes."""

    area: Area
    register: Register
    stopwatch: Stopwatch
    lines: State
    direction: int


class Ccd(Detector):
    def __init__(self, spec: CcdSpec) -> None:
        self.spec = spec
        self._readout, self._area = CcdReadout(spec.wiring), Area(spec)
        self._register = Register(spec.wiring)
        self._stopwatch = Stopwatch(spec.wiring.rows)
        self._direction = self._images = 0
        self._seed: Sequence[int] = [0]
        self._stream = FILE_ORDER
        self._before_piece: _Held | None = None

    def use_stream(self, name: str) -> Stream:
        self._stream = STREAMS[name]
        return self._stream

    def seed(self, seed: Sequence[int]) -> None:
        self._seed, self._images = seed, 0

    def illuminate(self, scene: Floats, ideal: bool, now_ns: int) -> None:
        self._area.illuminate(scene, ideal)

    def rest(self, word: int, duration_ns: int, end_ns: int, lit: bool = False) -> None:
        lit = lit or bool(word >> self.spec.wiring.shutter & 1)
        self._area.wait(duration_ns * 1e-9, duration_ns * 1e-9 * lit)
        self._stopwatch.wait(duration_ns, duration_ns * lit)

    def play(
        self, node: Played, start_ns: int, period_ns: int, lit_ns: int = 0
    ) -> Iterator[Capture]:
        lines = self._readout.reducer.state
        steps = self._readout.follow(node)
        self._before_piece = _Held(
            area=self._area.copy(moving=any(isinstance(step, Move) for step in steps)),
            register=deepcopy(self._register),
            stopwatch=copy(self._stopwatch),
            lines=lines,
            direction=self._direction,
        )
        yield from self._clock(steps, start_ns, period_ns, lit_ns / max(1, node.cycles * period_ns))

    def cut_short(self, node: Played, period_ns: int, lit_ns: int) -> None:
        """The rows that had yet to be read or cleared keep their charge."""
        if self._before_piece:
            self._hold(self._before_piece)
            steps, lit_share = self._readout.follow(node), lit_ns / max(1, node.cycles * period_ns)
            list(self._clock(steps, 0, period_ns, lit_share, digitise=False))

    def inherit(self, earlier: Self) -> None:
        lines = earlier._readout.reducer.state
        self._hold(
            _Held(earlier._area, earlier._register, earlier._stopwatch, lines, earlier._direction)
        )

    def _hold(self, held: _Held) -> None:
        self._area, self._register, self._stopwatch = held.area, held.register, held.stopwatch
        self._readout.reducer.state, self._direction = held.lines, held.direction
        self._before_piece = None

    def _clock(
        self,
        steps: list[Step],
        start_ns: int,
        period_ns: int,
        lit_share: float,
        digitise: bool = True,
    ) -> Iterator[Capture]:
        video, now_ns, opened_ns = None, start_ns, 0
        timed = self._stopwatch.follow(steps, period_ns, lit_share)
        images = iter(list(zip(self._image_sizes(steps), timed, strict=True)))
        for stretch in self._stretches(steps):
            for step, rows in self._transfer(stretch, period_ns, lit_share):
                if isinstance(step, Line) and rows:
                    self._register.take(rows, self._readout.serial(step.parts), video)
                    now_ns += step.cycles * period_ns * len(rows.dark)
                elif isinstance(step, Line):
                    self._register.clock(self._readout.serial(step.parts), video)
                    now_ns += step.cycles * period_ns
                elif step.opens:
                    size, gathered = next(images)
                    if size and digitise:
                        self._images += 1
                        seed = [*self._seed, self._images]
                        video = Video(
                            self.spec, self._area.ideal, period_ns, size, seed, self._stream
                        )
                        opened_ns = now_ns
                elif video:
                    since_ns = opened_ns - gathered.dark_ns
                    yield Capture(video.finish(), opened_ns, now_ns, since_ns, gathered.lit_ns)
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
    ) -> Iterator[tuple[Line | Edge, Rows | None]]:
        """Moves the rows of one stretch, and yields its other steps as their turns come.

        A line follows every transfer. One that comes with rows is clocked once after each.
        """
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
            yield from ((step, None) for step in stretch if isinstance(step, Line | Edge))
            return
        if first.direction < 0 < self._direction:
            area.pump(first.weight)
        self._direction = first.direction
        (rows, entering), moved = area.move(first.direction, seconds, light_s), 0
        steps = (step for step in stretch if not isinstance(step, Cleared))
        arrivals = (
            (step, isinstance(before, Move) and before.direction > 0)
            for before, step in pairwise(steps)
            if isinstance(step, Line | Edge)
        )
        for (step, after_row), alike in groupby(arrivals):
            count = len(list(alike))
            yield from [(step, rows.part(moved, count))] if after_row else [(step, None)] * count
            moved += count * after_row
        area.shift(first.direction, len(seconds), entering)
