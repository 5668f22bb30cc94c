"""A thread that runs one destination's commands, so that a slow one holds up no other."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

from pixelserver.messages import (
    MAX_SCRIPTS,
    Event,
    Failure,
    Frame,
    PipelineError,
    Saved,
    Sent,
    Shown,
)
from pixelserver.refusal import Refusal

from .order import Order

log = logging.getLogger(__name__)
T = TypeVar("T")
Action = Callable[[], None]
"""One command. A reset takes effect between two."""


def waiting_for_image(destination: str) -> str:
    """Names the leftover that holds up all of a destination's later commands."""
    return f"a {destination} NEW that waits for an image"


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
    """Runs orders, which no reset drops, and scripts of actions, whose images it holds.

    `exposure` is the one that it works for, if any. `orders` starts with the one under way.
    """

    name: str

    def __init__(self, emit: Callable[[Event | None], None]) -> None:
        self._emit = emit
        self.exposure: str | None = None
        self.orders: deque[Order] = deque()
        self.pixels = 0
        self.busy_since: float | None = None
        self._changed = threading.Condition()
        self._lane = self._running = _Lane()
        self._awaited: deque[Frame] | None = None
        self._closed = False
        self._thread = threading.Thread(target=self._run, name=self.name, daemon=True)
        self._thread.start()

    def emit(self, event: Event | None) -> None:
        """None says only that the state has changed."""
        if isinstance(event, Saved | Sent | Failure | Shown) and not event.exposure:
            event = replace(event, exposure=self.exposure)
        self._emit(event)

    def order(self, order: Order) -> None:
        with self._changed:
            self.orders.append(order)
            self._changed.notify()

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
        """Waits for the orders, unless it is stuck."""
        self._closed = True
        self.reset()
        while self._thread.is_alive() and self.stalled_s() < timeout_s:
            self._thread.join(0.05)

    def stalled_s(self) -> float:
        """For how long the work under way has made no progress."""
        since = self.busy_since
        return 0 if since is None else time.monotonic() - since

    @property
    def settled(self) -> bool:
        """Whether it has done all that it can without another command or image."""
        with self._changed:
            if self._running is not self._lane or self.busy_since is not None or self.orders:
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
            self.progress()
            yield part

    def progress(self) -> None:
        self.busy_since = time.monotonic()

    def carry_out(self, order: Order) -> None:
        raise NotImplementedError

    def abandon(self, frames: list[Frame]) -> None:
        """Called at a reset, with the images that no command took."""

    def _next(self) -> Action | None:
        """The next command, or None after a reset."""
        with self._changed:
            lane = self._running
            while not lane.cancelled:
                if self.orders:
                    self.progress()
                    return self._first_order
                if not lane.scripts:
                    self.busy_since = None
                    self.emit(None)
                    self._changed.wait()
                elif command := next(lane.scripts[0], None):
                    self.progress()
                    return command
                else:
                    lane.scripts.popleft()
            return None

    def _first_order(self) -> None:
        order = self.orders[0]
        self.exposure = order.exposure
        problem = self._attempt(partial(self.carry_out, order))
        self.exposure = None
        order.answer(problem)
        self.orders.popleft()

    def _run(self) -> None:
        while not self._closed:
            while command := self._next():
                self._attempt(command)
                del command  # and the images that it holds
            self._attempt(partial(self.abandon, list(self._running.inbox)))
            with self._changed:
                self._running = self._lane
        while self.orders:
            self.progress()
            self._first_order()

    def _attempt(self, action: Action) -> str:
        """Says what went wrong. Nothing ends this thread, not even a site's call of `exit`."""
        try:
            action()
        except Cancelled:
            pass
        except BaseException as error:
            if not isinstance(error, Refusal | OSError):
                log.exception("%s failed", self.name)
            problem = f"{self.name}: {str(error) or repr(error)}"
            self.emit(Failure(problem, destination=self.name))
            return problem
        return ""
