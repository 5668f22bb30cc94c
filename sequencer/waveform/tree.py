"""A waveform as a tree of loops, whose lengths are in closed form. Each bit of a word is a line."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sequencer.diagnostics import ProgramError

from .framing import Framing

Slices = tuple[tuple[int, int], ...]
"""(cycles, output word) for each slice, as played."""

IDLE = -1
"""Stands for a function's number where the lines rest, before and after a run."""


class Fault(ProgramError):
    """The firmware would hang here."""


@dataclass(frozen=True)
class Call:
    """`count` passes of a function. An endless call has a count of 1."""

    function: int
    slices: Slices
    count: int = 1
    endless: bool = False

    @cached_property
    def pass_cycles(self) -> int:
        return sum(cycles for cycles, _ in self.slices)

    @property
    def cycles(self) -> int:
        return self.pass_cycles * self.count

    @property
    def plain(self) -> bool:
        """Whether it plays to its end unaided, and the program then goes on."""
        return not self.endless


@dataclass(frozen=True, eq=False)
class Jump:
    """`count` passes of a subroutine. Subtrees are shared, so jumps compare by identity."""

    address: int
    body: tuple["Node", ...]
    count: int

    @cached_property
    def pass_cycles(self) -> int:
        return sum(node.cycles for node in self.body)

    @property
    def cycles(self) -> int:
        return self.pass_cycles * self.count

    @cached_property
    def plain(self) -> bool:
        return all(node.plain for node in self.body)


@dataclass(frozen=True)
class Halt:
    """Where a run stops: its end, with a closing function, or a fault.

    A fault that is `queued` strikes only when it is played, not when it is read.
    """

    closing: Call | None = None
    fault: str = ""
    queued: bool = False
    cycles = 0
    plain = False


Node = Call | Jump | Halt


@dataclass(frozen=True, eq=False)
class Played(Jump):
    """What a controller has played, which holds no Halt, and how it makes images of that."""

    framing: Framing


class Piece(NamedTuple):
    """Output from cycle `start`: an endless call's passes, or all that lies between such calls."""

    start: int
    node: Played
    looping: bool = False
