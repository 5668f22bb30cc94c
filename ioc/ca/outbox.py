"""What waits to be sent to one client: in order, in bounded memory, and never blocking another."""

import asyncio
from collections import OrderedDict, deque
from collections.abc import Callable, Sequence
from itertools import count

from .values import Buffer

Render = Callable[[], Sequence[Buffer]]
MAX_WAITING = 100_000
_SLICE_BYTES = 1 << 18


class Outbox:
    """Messages are rendered only when their turn comes, so one that is dropped costs nothing.

    They go on the event loop's next turn or, if they are added in a `with` block, as it ends.
    """

    def __init__(self, transport: asyncio.Transport, on_room: Callable[[], None]) -> None:
        self._transport, self._on_room = transport, on_room
        self._waiting: OrderedDict[int, Render] = OrderedDict()
        self._sending: deque[memoryview] = deque()
        self._keys = count()
        self._scheduled = self._gathering = self.paused = False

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

    def _schedule(self) -> None:
        if not (self._scheduled or self._gathering or self.paused):
            self._scheduled = True
            asyncio.get_running_loop().call_soon(self._flush_scheduled)

    def _flush_scheduled(self) -> None:
        self._scheduled = False
        self._flush()
        self._on_room()

    def resume(self) -> None:
        self.paused = False
        self._schedule()

    def _flush(self) -> None:
        """Sends one slice, then lets the event loop serve others before the next."""
        if self.paused or self._transport.is_closing():
            return
        parts: list[memoryview] = []
        room = _SLICE_BYTES
        while room and (self._sending or self._waiting):
            if not self._sending:
                self._sending.extend(map(memoryview, self._waiting.popitem(last=False)[1]()))
            part = self._sending.popleft()
            if len(part) > room:
                self._sending.appendleft(part[room:])
            parts.append(part[:room])
            room -= len(parts[-1])
        if parts:
            self._transport.write(parts[0] if len(parts) == 1 else b"".join(parts))
        if self._sending or self._waiting:
            self._schedule()
