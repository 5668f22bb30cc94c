"""How a controller turns some of its lines into conversions and images."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable

from .events import Event

Levels = tuple[tuple[int, int], ...]
"""Cycles, and the framing lines' bits, for each stretch of the near future."""


class Framing(ABC):
    """A machine that gives CONVERT, OPEN and CLOSE events. Its state is None between runs.

    It may look `horizon` cycles ahead at the lines in `mask`, which are `ended` after a run.
    """

    horizon: int
    mask: int
    ended: Levels

    @abstractmethod
    def step(
        self, state: Hashable, previous: int, word: int, cycles: int, ahead: Callable[[], Levels]
    ) -> tuple[Hashable, list[Event]]:
        """Follows one slice. `ahead` gives the levels from its start on."""

    @abstractmethod
    def recording(self, state: Hashable) -> bool:
        """Whether an image is open."""

    def joined(self, first: Levels, then: Levels, times: int = 1) -> Levels:
        """`first`, that many times over, followed by `then`, as far as the horizon."""
        levels: list[tuple[int, int]] = []
        left = self.horizon
        if len(first) == 1:
            ((cycles, bits),) = first
            first = ((cycles * times, bits),)
            times = 1
        for cycles, bits in (*first * min(times, self.horizon), *then):
            if not left:
                break
            if taken := min(cycles, left):
                left -= taken
                before = levels.pop()[0] if levels and levels[-1][1] == bits else 0
                levels.append((before + taken, bits))
        return tuple(levels)
