"""What waits to be sent to one client: in order, in bounded memory, and never blocking another."""

import asyncio
import os
from collections import OrderedDict, deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

from .values import Buffer

Render = Callable[[], Sequence[Buffer]]
MAX_WAITING = 100_000
_SLICE_BYTES = 1 << 18  # a longer write would keep a core in the kernel for too long
_NUDGE_BYTES = 1 << 14
_SENDER = ThreadPoolExecutor(1, "images")


def _send(descriptor: int, data: memoryview) -> memoryview:
    """Writes as much as the socket takes without waiting, closes it, and gives the rest."""
    with suppress(OSError):
        while data:
            data = data[os.write(descriptor, data[:_SLICE_BYTES]) :]
    os.close(descriptor)
    return data


class Outbox:
    """Messages are rendered only when their turn comes, so one that is dropped costs nothing.

    They go on the event loop's next turn or, if they are added in a `with` block, as it ends.
    Images are written by another thread, so that the loop is free for other clients.
    """

    def __init__(self, transport: asyncio.Transport, on_room: Callable[[], None]) -> None:
        self._transport, self._on_room = transport, on_room
        transport.set_write_buffer_limits(0)  # unless we are paused, it holds nothing of ours
        self._waiting: OrderedDict[int, Render] = OrderedDict()
        self._sending: deque[memoryview] = deque()
        self._keys = count()
        self._scheduled = self._gathering = self._with_sender = self.paused = False

    def __len__(self) -> int:
        return len(self._waiting)

    def __enter__(self) -> None:
        self._gathering = True

    def __exit__(self, *error: object) -> None:
        self._gathering = False
        if not self._scheduled:
            self._flush()

    def add(self, render: Render) -> int:
        """Gives a key for `drop`. A client that is hopelessly behind is disconnected."""
        key = next(self._keys)
        self._waiting[key] = render
        if len(self._waiting) > MAX_WAITING:
            self._transport.abort()
            self._waiting.clear()
        self._schedule()
        return key

    def drop(self, key: int) -> None:
        self._waiting.pop(key, None)

    def resume(self) -> None:
        self.paused = False
        self._schedule()

    @property
    def _blocked(self) -> bool:
        return self.paused or self._with_sender or self._transport.is_closing()

    def _schedule(self) -> None:
        if not (self._scheduled or self._gathering or self.paused or self._with_sender):
            self._scheduled = True
            asyncio.get_running_loop().call_soon(self._flush_scheduled)

    def _flush_scheduled(self) -> None:
        self._scheduled = False
        self._flush()
        self._on_room()

    def _flush(self) -> None:
        """Sends about one slice, or starts on one image, and lets the loop serve others."""
        parts: list[memoryview] = []
        room = 0 if self._blocked else _SLICE_BYTES
        while room > 0 and (self._sending or self._waiting):
            if not self._sending:
                self._sending.extend(map(memoryview, self._waiting.popitem(last=False)[1]()))
            if len(self._sending[0]) > _SLICE_BYTES:
                break
            parts.append(self._sending.popleft())
            room -= len(parts[-1])
        if parts:
            self._transport.write(b"".join(parts))
        if not self._blocked and self._sending and len(self._sending[0]) > _SLICE_BYTES:
            self._hand_over(self._sending.popleft())
        if self._sending or self._waiting:
            self._schedule()

    def _hand_over(self, data: memoryview) -> None:
        try:
            # The thread's own descriptor cannot be closed, and reused, under it.
            descriptor = os.dup(self._transport.get_extra_info("socket").fileno())
        except OSError:
            self._take_back(data)
            return
        self._with_sender = True
        job = asyncio.get_running_loop().run_in_executor(_SENDER, _send, descriptor, data)
        job.add_done_callback(lambda job: self._take_back(job.result()))

    def _take_back(self, rest: memoryview) -> None:
        """A little of the rest goes to the transport, which then tells of room or of an error."""
        self._with_sender = False
        if rest and not self._transport.is_closing():
            self._sending.appendleft(rest[_NUDGE_BYTES:])
            self._transport.write(rest[:_NUDGE_BYTES])
        self._schedule()
