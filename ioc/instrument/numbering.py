"""File numbers, and Capture's count, while several exposures wait for their files."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ioc.signals.signal import Setting
from pixelserver.messages import Saved

from .capture import Capture

LAST_NUMBER = 999_999_999


@dataclass(eq=False)
class _Run:
    """The numbers that follow from one put of FileNumber. `waiting` files have been ordered."""

    next: int
    waiting: int = 0


class Numbering:
    """A FileNumber that is put never reaches an exposure that was planned before it."""

    def __init__(self, number: Setting[int], increment: Setting[bool], capture: Capture) -> None:
        self._number = number
        self._increment = increment
        self.capture = capture
        self.run = _Run(number.value)
        self._showing = False
        number.watch(self._on_put)

    def _on_put(self) -> None:
        if not self._showing:
            self.run = _Run(self._number.value)

    def number_in(self, run: _Run) -> int:
        """For the next file that is ordered."""
        return min(run.next + run.waiting, LAST_NUMBER) if self._increment.value else run.next

    def advance(self, run: _Run, saved: Saved) -> None:
        if saved.number >= 0 and self._increment.value:
            run.next = min(saved.number + 1, LAST_NUMBER)
            if run is self.run:
                self._showing = True
                self._number.set(run.next)
                self._showing = False


class Writer(Protocol):
    """The file group of the array whose pixel server writes."""

    on_file: dict[str, Callable[[Saved], None]]


class Claim:
    """One exposure's hold on the numbers, and on a capture. `path` is its last numbered file."""

    def __init__(self, exposure: str, numbering: Numbering, by_capture: bool) -> None:
        self._exposure = exposure
        self._numbering = numbering
        self._capture = numbering.capture if by_capture and not numbering.capture.single else None
        self._run = numbering.run
        self._waiting = 0
        self._writer: Writer | None = None
        self.path = ""

    def is_wanted(self, auto_save: bool) -> bool:
        """Whether the image that has just been read is to be written."""
        return self._capture.has_room if self._capture else auto_save

    def take(self, writer: Writer) -> int:
        """Gives the number of a file that is now ordered."""
        number = self._numbering.number_in(self._run)
        self._writer = writer
        writer.on_file[self._exposure] = self._on_saved
        self._wait_for(1)
        return number

    def _wait_for(self, files: int) -> None:
        self._waiting += files
        self._run.waiting += files
        if self._capture:
            self._capture.waiting += files

    def _on_saved(self, saved: Saved) -> None:
        self.path = saved.path
        self._wait_for(-1)
        self._numbering.advance(self._run, saved)
        if self._capture:
            self._capture.count()

    def close(self) -> None:
        self._wait_for(-self._waiting)
        if self._writer:
            del self._writer.on_file[self._exposure]
