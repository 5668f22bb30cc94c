"""The IOC's requests of an Archon, which go by way of the pixel server that is connected to it."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

from ioc.compat.peer import Peer
from ioc.link.client import Link
from ioc.signals.refused import LinkDown, Refused
from pixelserver.archon import messages as m
from pixelserver.archon.client import pairs
from pixelserver.link.messages import Done
from sequencer.archon.machine import TICK_NS

log = logging.getLogger(__name__)
_PATIENCE = 4  # timeouts, for which an exposure waits for its controller to come back
_PAUSE_S = 0.8  # an Archon needs this long to notice that its client has gone
_MOST_LOG_LINES, _FETCHES = 1000, 3
_POLLS = ("STATUS",), ("FRAME",)


@dataclass(frozen=True)
class Listeners:
    """Who hears why the connection ended, each command that was taken, and each line of the log.

    `exposing` says whether a lost connection is worth more than one new try.
    """

    lost: Callable[[str], None]
    taken: Callable[[str], None]
    logged: Callable[[str], None]
    exposing: Callable[[], object]


class _Rebooted(Refused):
    pass


class Wire:
    """Sends one request at a time. `replied_ns` is the UTC of the last reply."""

    def __init__(self, listeners: Listeners) -> None:
        self._listeners = listeners
        self.link: Link | None = None
        self.up = False
        self.replied_ns = 0
        self._turn = asyncio.Lock()
        self._address = m.ArchonConnect()
        self._timer = 0, 0.0  # in ticks, with the monotonic time
        self.reconnections = 0

    @property
    def peer(self) -> Peer:
        return self._link().peer

    async def connect(self, host: str, port: int, timeout_s: float) -> None:
        """Returns once the Archon has answered."""
        async with self._turn:
            self.up = False
            self._address = m.ArchonConnect(host, port, timeout_s)
            self._timer = await self._open(), time.monotonic()
            self.up = True

    async def disconnect(self) -> None:
        self.up = False
        async with self._turn:
            await self._link().call(m.ArchonConnect(), Done)

    async def ask(
        self, commands: Iterable[str], until_empty: bool = False, again: bool = False
    ) -> tuple[str, ...]:
        """With `again`, the commands are safe to repeat on a new connection if this one fails."""
        request = m.ArchonCommands(tuple(commands), until_empty)
        async with self._turn:
            answer = await self._exchange(request, again)
            for command in request.commands[: len(answer.replies)]:
                self._listeners.taken(command)
            if answer.refusal:
                lines: list[str] = []
                with suppress(Refused):
                    _, lines = await self._status()
                raise Refused(": ".join([answer.refusal, *lines[-1:]]))
        self.replied_ns = answer.time_ns
        return answer.replies

    async def fields(self, command: str) -> dict[str, str]:
        (reply,) = await self.ask([command], again=True)
        return pairs(reply)

    async def status(self) -> dict[str, str]:
        """The reply to STATUS. The controller's log is drained on the way."""
        async with self._turn:
            status, _ = await self._status()
        return status

    async def fetch(self, request: m.ArchonFetch) -> None:
        """The frame is safe in its buffer, so a fetch that fails is worth another try."""
        for tries_left in reversed(range(_FETCHES)):
            try:
                async with self._turn:
                    await self._link().call(request, Done)
                return
            except Refused as error:
                try:
                    await self.ask(["LOCK0"], again=True)
                except Refused as loss:
                    raise Refused(f"{error}; {loss}") from None
                if not tries_left:
                    raise

    async def end_image(self, request: m.ArchonEnd) -> None:
        async with self._turn:
            await self._link().call(request, Done)

    def _link(self) -> Link:
        if self.link is None:
            raise LinkDown("the pixel server is down: recover first")
        return self.link

    async def _open(self) -> int:
        """Gives the controller's timer."""
        await self._link().call(self._address, Done)
        answer = await self._link().call(m.ArchonCommands(("FRAME",)), m.ArchonReplies)
        try:
            return int(pairs(answer.replies[0])["TIMER"], 16)
        except (LookupError, ValueError):
            raise Refused("the Archon's reply to FRAME has no timer") from None

    async def _status(self) -> tuple[dict[str, str], list[str]]:
        answer = await self._exchange(m.ArchonCommands(("STATUS",)), again=True)
        if answer.refusal:
            raise Refused(answer.refusal)
        status, lines = pairs(answer.replies[0]), []
        waiting = status.get("LOG", "")
        if waiting.isdecimal() and (count := min(int(waiting), _MOST_LOG_LINES)):
            answer = await self._exchange(m.ArchonCommands(("FETCHLOG",) * count), again=True)
            lines = [line for line in map(str.strip, answer.replies) if line not in ("", "(null)")]
        for line in lines:
            self._listeners.logged(line)
        return status, lines

    async def _exchange(self, request: m.ArchonCommands, again: bool) -> m.ArchonReplies:
        if not self.up:
            raise Refused("the Archon is not connected")
        try:
            try:
                answer = await self._link().call(request, m.ArchonReplies)
                if answer.refusal and request.commands in _POLLS:  # one must not cost an exposure
                    answer = await self._link().call(request, m.ArchonReplies)
                return answer
            except Refused as error:
                if not again or isinstance(error, LinkDown):
                    raise
                return await self._on_a_new_connection(request, error)
        except Refused as error:
            if self.up:
                self.up = False
                self._listeners.lost(str(error))
            raise

    async def _on_a_new_connection(
        self, request: m.ArchonCommands, first: Refused
    ) -> m.ArchonReplies:
        log.warning("%s, so the IOC connects again", first)
        timeout_s = self._address.timeout_s
        deadline = time.monotonic() + _PATIENCE * timeout_s
        while True:
            await asyncio.sleep(min(_PAUSE_S, timeout_s / 5))
            try:
                then_ticks, then = self._timer
                least_ticks = then_ticks + 0.99 * (time.monotonic() - then) * 1e9 / TICK_NS
                if await self._open() < least_ticks:
                    raise _Rebooted(f"{first}: it has rebooted")
                self.reconnections += 1
                return await self._link().call(request, m.ArchonReplies)
            except (_Rebooted, LinkDown):
                raise
            except Refused:
                if not (self.up and self._listeners.exposing() and time.monotonic() < deadline):
                    raise first from None
