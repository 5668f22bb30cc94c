"""File numbers, and Capture's count, while several exposures wait for their files."""

from collections import deque
from dataclasses import dataclass
from typing import Protocol

from ioc.signals.signal import Setting
from pixelserver.messages import Saved

from .capture import Capture, Tally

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
            run.next = min(max(run.next, saved.number + 1), LAST_NUMBER)
            if run is self.run:
                self._showing = True
                self._number.set(run.next)
                self._showing = False


class Writer(Protocol):
    """The file group of the array whose pixel server writes. It tells the `claims` of its files."""

    claims: dict[str, "Claim"]


class Claim:
    """One exposure's hold on the numbers, and on a capture. `path` is its last numbered file.

    A stream's one file counts for as many images as it has frames.
    """

    def __init__(self, exposure: str, numbering: Numbering, by_capture: bool) -> None:
        self._exposure = exposure
        self._numbering = numbering
        self._capture = numbering.capture
        self._by_capture = by_capture
        self._by_auto_save = self._capture.single or not by_capture
        self._run = numbering.run
        self._waiting: deque[Tally] = deque()  # for each file, the count that it belongs to
        self._stream: Tally | None = None
        self._frames_left: int | None = None
        self._writer: Writer | None = None
        self.path = ""

    @property
    def _is_captured(self) -> bool:
        return self._by_capture and self._capture.room != 0

    @property
    def awaits_file(self) -> bool:
        return bool(self._waiting)

    def is_wanted(self, auto_save: bool) -> bool:
        """Whether the image that has just been read is to be written."""
        return self._is_captured or (auto_save and self._by_auto_save)

    def take(self, writer: Writer) -> int:
        """Gives the number of a file that is now ordered."""
        number = self._numbering.number_in(self._run)
        self._writer = writer
        writer.claims[self._exposure] = self
        tally = self._capture.tally if self._is_captured else Tally()
        self._waiting.append(tally)
        self._run.waiting += 1
        tally.waiting += 1
        return number

    def take_stream(self, writer: Writer, frames: int | None, can_cut: bool) -> int | None:
        """As `take`, but gives how many of a stream's frames its file is to have."""
        room = self._capture.room if self._is_captured and can_cut else None
        self._frames_left = min(filter(None, (frames, room)), default=None)
        self.take(writer)
        self._stream = self._waiting[-1]
        return self._frames_left

    def on_shown(self, images: int) -> None:
        if self._stream:
            if self._frames_left is not None:
                images = min(images, self._frames_left)
                self._frames_left -= images
            self._stream.images += images
            self._capture.review()

    def on_saved(self, saved: Saved) -> None:
        self.path = saved.path
        tally = self._stop_waiting()
        self._numbering.advance(self._run, saved)
        if not self._stream:
            tally.images += 1
        self._capture.review()

    def _stop_waiting(self) -> Tally:
        tally = self._waiting.popleft()
        self._run.waiting -= 1
        tally.waiting -= 1
        return tally

    def close(self) -> None:
        while self._waiting:
            self._stop_waiting()
        if self._writer:
            del self._writer.claims[self._exposure]
            self._capture.review()
