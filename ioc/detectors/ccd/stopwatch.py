"""Times a CCD's charge by its clock lines and its shutter."""

from collections.abc import Iterator
from typing import NamedTuple

from .readout import Cleared, Edge, Line, Move, Step


class Gathered(NamedTuple):
    dark_ns: int
    lit_ns: int


class Stopwatch:
    """It starts again at the end of a clear, and of a readout that leaves no row behind."""

    def __init__(self, rows: int) -> None:
        self._rows, self._recording = rows, False
        self._restart()

    def _restart(self) -> None:
        self._dark_ns, self._lit_ns, self._moved = 0, 0.0, 0

    def wait(self, duration_ns: int, lit_ns: float) -> None:
        self._dark_ns += duration_ns
        self._lit_ns += lit_ns

    def follow(self, steps: list[Step], period_ns: int, lit_share: float) -> Iterator[Gathered]:
        """Its reading as each image opens. An outside shutter is open for `lit_share` of it all."""
        for step in steps:
            if isinstance(step, Line):
                lit = step.light + (step.cycles - step.light) * lit_share
                self.wait(step.cycles * period_ns, lit * period_ns)
            elif isinstance(step, Move):
                self._moved += step.direction * step.weight
            elif isinstance(step, Edge):
                self._recording = step.opens
                if step.opens:
                    yield Gathered(self._dark_ns, round(self._lit_ns))
                elif self._moved >= self._rows:
                    self._restart()
            elif isinstance(step, Cleared) and not self._recording:
                self._restart()
