"""The interface of a controller's timing program, which is all that a detector sees of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from sequencer.detectors.layout import ScanFormat
from sequencer.waveform.tree import Node, Piece

from .recipes import Recipe, Sampling, Schedule
from .subarrays import Readout


class FrameReadout(NamedTuple):
    """How long a frame takes to read, and its scan, if Acquire would read one."""

    seconds: float
    scan: ScanFormat | None


class Clocking(ABC):
    """A timing program with its live parameters, frozen. Its methods are pure, and raise Refused.

    `asked` is the window that it was made for. The first call of a method may take some tenths of
    a second, so a controller makes that one in a thread.
    """

    asked = Readout()

    @abstractmethod
    def frame(self) -> FrameReadout:
        """Refuses a program that Acquire could not use."""

    @abstractmethod
    def schedule(self, recipe: Recipe) -> Schedule: ...

    def minimum_ns(self, sampling: Sampling) -> int:
        """The shortest integration that leaves time for the reads."""
        return 0


class TracedClocking(Clocking):
    """A program whose every clock line is known, so that a detector can follow them."""

    @abstractmethod
    def ns(self, cycles: int) -> int: ...

    @abstractmethod
    def line_name(self, line: int) -> str: ...

    @abstractmethod
    def runs(self) -> Iterator[list[Piece]]:
        """The waveform of each routine that can be started."""

    @abstractmethod
    def reset_waveform(self) -> tuple[Node, ...]: ...


def traced(clocking: Clocking) -> TracedClocking:
    """For a kind that `follows_lines`, which is never given any other."""
    assert isinstance(clocking, TracedClocking)
    return clocking
