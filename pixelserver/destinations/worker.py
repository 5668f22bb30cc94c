"""A thread that runs one destination's commands, so that a slow one holds up no other."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from pixelserver.messages import MAX_SCRIPTS, Event, Failure, Frame, PipelineError
from pixelserver.refusal import Refusal

log = logging.getLogger(__name__)
T = TypeVar("T")
Action = Callable[[], None]
"""One command, or one step of an exposure's file. A reset takes effect between two."""


class Cancelled(Exception):
    """The pipeline was reset while a command waited for an image."""


@dataclass
class _Lane:
    """The work between two resets. `joined` holds other arrays' images."""

    scripts: deque[Iterator[Action]] = field(default_factory=deque)
    inbox: deque[Frame] = field(default_factory=deque)
    joined: deque[Frame] = field(default_factory=deque)
    arrived: float = 0.0
    cancelled: bool = False


class Worker:
    """Runs actions in turn, and holds their images. `emit(None)` says that the state changed."""

    name: str

    def __init__(self, emit: Callable[[Event | None], None]) -> None:
        self.emit = emit
        self.pixels = 0
        self.busy_since: float | None = None
        self._changed = threading.Condition()
        self._lane = self._running = _Lane()
        self._awaited: deque[Frame] | None = None
        self._closed = False
        self._thread = threading.Thread(target=self._run, name=self.name, daemon=True)
        self._thread.start()

    def submit(self, script: Iterator[Action]) -> None:
        with self._changed:
            if len(self._lane.scripts) >= MAX_SCRIPTS:
                raise PipelineError(f"no more buffers: {MAX_SCRIPTS} {self.name} commands wait")
            self._lane.scripts.append(script)
            self._changed.notify()

    def deliver(self, frame: Frame, joined: bool = False) -> None:
        with self._changed:
            lane = self._lane
            if not lane.inbox:
                lane.arrived = time.monotonic()
            (lane.joined if joined else lane.inbox).append(frame)
            # Joined images wait for the router's own, so they must not hold the router up.
            self.pixels += 0 if joined else frame.data.size
            if self._awaited is not None:
                self._changed.notify()

    def reset(self) -> None:
        """The command under way is finished; those after it are dropped."""
        with self._changed:
            self._lane.cancelled, self._lane, self.pixels = True, _Lane(), 0
            self._changed.notify()

    def close(self, timeout_s: float) -> None:
        self._closed = True
        self.reset()
        self._thread.join(timeout_s)

    @property
    def settled(self) -> bool:
        """Whether it has done all that it can without another command or image."""
        with self._changed:
            if self._running is not self._lane or self.busy_since is not None:
                return False
            return not (self._lane.scripts if self._awaited is None else self._awaited)

    @property
    def waiting(self) -> bool:
        """Whether a command waits for an image."""
        return self._awaited is not None

    def unclaimed_s(self) -> float:
        """How long an image has lain here with no command to take it."""
        with self._changed:
            lane = self._lane
            return time.monotonic() - lane.arrived if lane.inbox and not lane.scripts else 0

    def take(self, joined: bool = False, most: int = 1) -> list[Frame]:
        """Waits for images. Those delivered before a reset are still given."""
        with self._changed:
            lane = self._running
            queue = lane.joined if joined else lane.inbox
            if not queue:
                self._awaited, self.busy_since = queue, None
                self.emit(None)
                self._changed.wait_for(lambda: queue or lane.cancelled)
                self._awaited = None
            self.busy_since = time.monotonic()
            if not queue:
                raise Cancelled
            frames = [queue.popleft() for _ in range(min(most, len(queue)))]
            if not lane.cancelled and not joined:
                self.pixels -= sum(frame.data.size for frame in frames)
            return frames

    def batches(self, count: int | None, pause_s: float) -> Iterator[list[Frame]]:
        """Images until there are `count`, or a reset. The pause lets small ones gather."""
        left = math.inf if count is None else count
        while left:
            try:
                frames = self.take(most=int(min(left, 1000)))
            except Cancelled:
                return
            left -= len(frames)
            yield frames
            if left and not self._running.inbox:
                time.sleep(pause_s)

    def progressing(self, parts: Iterable[T]) -> Iterator[T]:
        """A long write is not taken to be stuck as long as it gets from one part to the next."""
        for part in parts:
            self.busy_since = time.monotonic()
            yield part

    def abandon(self, frames: list[Frame]) -> None:
        """Called at a reset, with the images that no command took."""

    def _next(self) -> Action | None:
        """The next command, or None after a reset."""
        with self._changed:
            lane = self._running
            while not lane.cancelled:
                if not lane.scripts:
                    self.busy_since = None
                    self.emit(None)
                    self._changed.wait()
                elif command := next(lane.scripts[0], None):
                    self.busy_since = time.monotonic()
                    return command
                else:
                    lane.scripts.popleft()
            return None

    def _run(self) -> None:
        while not self._closed:
            with self._reporting():
                while command := self._next():
                    command()
            if self._running.cancelled:
                with self._reporting():
                    self.abandon(list(self._running.inbox))
                with self._changed:
                    self._running = self._lane

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        """Nothing ends this thread, not even a site's destination that calls `exit`."""
        try:
            yield
        except Cancelled:
            pass
        except BaseException as error:
            if not isinstance(error, Refusal | OSError):
                log.exception("%s failed", self.name)
            self.emit(Failure(f"{self.name}: {str(error) or repr(error)}", destination=self.name))
