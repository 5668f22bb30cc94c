"""Follows a CCD's phases, and cuts a run into row transfers and the lines between them."""

import cmath
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

from sequencer.detectors.table import check_size
from sequencer.waveform.events import Block, Event, Kind
from sequencer.waveform.reducer import Reducer
from sequencer.waveform.tree import Fault, Played

from .serial import SerialMap
from .spec import CcdWiring

MAX_STEPS = 400_000
_TURN = 360
_HAND_OVER = 10  # degrees past the last phase at which a packet enters the next pixel


class Line(NamedTuple):
    """Clocking with the rows at rest. `light` is the cycles with the shutter line high."""

    parts: tuple[tuple[Block, int], ...]
    cycles: int
    light: int


class Move(NamedTuple):
    """One row transfer, which may stand for that of `weight` identical passes."""

    direction: int
    weight: int = 1


class Edge(NamedTuple):
    opens: bool


@dataclass(frozen=True)
class Cleared:
    """Marks the end of clocking that moved every row out unread."""


Step = Line | Move | Edge | Cleared


@cache
def _angle(phases: tuple[int, ...], word: int) -> int | None:
    """The mean direction of the high phases, in degrees from the hand-over point."""
    step = _TURN / len(phases)
    vector = sum(
        cmath.rect(1, n * cmath.tau / len(phases)) for n, p in enumerate(phases) if word >> p & 1
    )
    if abs(vector) < 0.1:
        return None
    return round(cmath.phase(vector) * _TURN / cmath.tau + step - _HAND_OVER) % _TURN


def _turn(phases: tuple[int, ...], before: int | None, word: int) -> tuple[int | None, int]:
    """The new angle, and the pixels moved in reaching it the shorter way round."""
    after = _angle(phases, word & sum(1 << phase for phase in phases))
    if after is None or before is None:
        return before if after is None else after, 0
    change = (after - before + _TURN // 2 - 1) % _TURN - _TURN // 2 + 1
    return after, (before + change) // _TURN


class CcdReadout:
    def __init__(self, wiring: CcdWiring) -> None:
        self.wiring = wiring
        self.reducer = Reducer(self._decode, alone=(Kind.ROW, Kind.OPEN, Kind.CLOSE))
        self._steps = lru_cache(512)(self._make_steps)
        self.serial = lru_cache(512)(self._make_serial)

    def follow(self, node: Played) -> list[Step]:
        block = self.reducer.reduce(node)
        check_size(block, self.wiring.channels)
        return self._steps(block)

    def _make_serial(self, parts: tuple[tuple[Block, int], ...]) -> SerialMap:
        return SerialMap(Block(parts), self.wiring.cells)

    def _decode(
        self, state: Hashable, previous: int, word: int, cycles: int
    ) -> tuple[Hashable, list[Event]]:
        wiring = self.wiring
        parallel, serial = state if isinstance(state, tuple) else (None, None)
        parallel, rows = _turn(wiring.parallel, parallel, word)
        serial, columns = _turn(wiring.serial, serial, word)
        gate, up, down, hold_reset, shutter = (
            word >> line & 1
            for line in (
                wiring.reset_gate,
                wiring.ramp_up,
                wiring.ramp_down,
                wiring.hold_reset,
                wiring.shutter,
            )
        )
        values = {
            Kind.ROW: rows,
            Kind.COLUMN: columns,
            Kind.DRAIN: gate and all(word >> phase & 1 for phase in wiring.serial),
            Kind.RESET_NODE: gate,
            Kind.RAMP: (up - down) * cycles,
            Kind.RESET_HOLD: hold_reset,
            Kind.LIGHT: shutter * cycles,
        }
        return (parallel, serial), [Event(k, 0, int(value)) for k, value in values.items() if value]

    def _make_steps(self, block: Block) -> list[Step]:
        if block.events and block.events[0].kind in (Kind.ROW, Kind.OPEN, Kind.CLOSE):
            kind, _, value = block.events[0]
            return [Move(value) if kind is Kind.ROW else Edge(kind is Kind.OPEN)]
        if not _has_breaks(block):
            return [_line(block, 1)]
        steps: list[Step] = []
        for part, repeat in block.parts:
            _join(steps, self._loop(part, repeat) if _has_breaks(part) else [_line(part, repeat)])
        moves_all = abs(block.total[Kind.ROW]) >= self.wiring.rows
        if moves_all and not block.count[Kind.CONVERT] and Cleared() not in steps:
            steps.insert(len(steps) - isinstance(steps[-1], Line), Cleared())
        return steps

    def _loop(self, block: Block, repeat: int) -> list[Step]:
        """One pass stands for the middle of a long loop, whose charge the last passes remove."""
        body, rows = self._steps(block), abs(block.total[Kind.ROW])
        columns = abs(block.total[Kind.COLUMN])
        keep = 2 + (self.wiring.cells // columns if columns else 0)
        keep += self.wiring.rows // rows if rows else 0
        integrates = block.count[Kind.RAMP] and not block.count[Kind.RESET_HOLD]
        if repeat <= keep + 2 or block.count[Kind.CONVERT] or block.count[Kind.OPEN] or integrates:
            return _times(body, repeat)
        weighted = [_weighted(step, repeat - keep - 1) for step in body]
        return _join(_join(list(body), weighted), _times(body, keep))


def _has_breaks(block: Block) -> bool:
    return any(block.count[kind] for kind in (Kind.ROW, Kind.OPEN, Kind.CLOSE))


def _line(block: Block, repeat: int) -> Line:
    parts = ((block, repeat),) if block.cycles or block.count else ()
    return Line(parts, block.cycles * repeat, block.total[Kind.LIGHT] * repeat)


def _weighted(step: Step, weight: int) -> Step:
    if isinstance(step, Line):
        return Line(step.parts, step.cycles * weight, step.light * weight)
    return Move(step.direction, step.weight * weight) if isinstance(step, Move) else step


def _join(steps: list[Step], more: list[Step]) -> list[Step]:
    """Extends `steps`, making one line of two that meet."""
    _check(len(steps) + len(more))
    if steps and isinstance(left := steps[-1], Line) and isinstance(right := more[0], Line):
        steps[-1] = Line(
            left.parts + right.parts, left.cycles + right.cycles, left.light + right.light
        )
        more = more[1:]
    steps += more
    return steps


def _times(body: list[Step], repeat: int) -> list[Step]:
    _check((len(body) - 1) * repeat)
    if isinstance(body[0], Line) and isinstance(body[-1], Line):
        return body[:-1] + _join([body[-1]], body[:-1]) * (repeat - 1) + body[-1:]
    return body * repeat


def _check(steps: int) -> None:
    if steps > MAX_STEPS:
        raise Fault(f"the run has more than {MAX_STEPS} row transfers and lines to follow")
