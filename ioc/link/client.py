"""The IOC's end of a link."""

import asyncio
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import NamedTuple, TypeVar

import zmq

from ioc.compat.peer import Peer
from ioc.signals.refused import LinkDown, Refused
from ioc.signals.tasks import spawn
from pixelserver.link import messages as m
from pixelserver.link import names, wire
from pixelserver.link.messages import Done, Ping
from pixelserver.link.security import Keys, connect
from pixelserver.messages import Failure, Message

from .children import Child
from .silence import PING_S, Silence, is_working

log = logging.getLogger(__name__)
Reply = TypeVar("Reply", bound=Message)

_PING_ID = -1
_START_S, _CONNECT_S, _EXIT_S = 60, 3, 5


class _Pending(NamedTuple):
    request: Message
    reply: asyncio.Future[Message]


class Link:
    """Sends requests to a board or a pixel server, and watches that it answers.

    `far_end` is a child of the IOC's, or the endpoint of a process that runs by itself. Whoever
    opens the link sets `peer`, which adapts each message if that is of an earlier release.
    """

    def __init__(
        self,
        name: str,
        far_end: Child | str,
        keys: Keys | None,
        on_event: Callable[[Message], None],
    ) -> None:
        self.name, self._keys, self._on_event = name, keys, on_event
        self._child = None if isinstance(far_end, str) else far_end
        self.endpoint = far_end if isinstance(far_end, str) else far_end.endpoint
        self.peer = Peer()
        self._socket: zmq.Socket[bytes] | None = None
        self._watcher: asyncio.Task[None] | None = None
        self._read_due = False
        self._pending: dict[int, _Pending] = {}
        self._ids = count(1)
        self._silence = self._first_silence()

    @property
    def up(self) -> bool:
        return self._socket is not None

    async def open(self, setup: Message) -> Done:
        """Starts or reconnects the far end if it is down, and sets it up."""
        if self.up:
            return await self.call(setup, Done)
        if self._child:
            self._child.spawn()
        endpoint = await names.resolved(self.endpoint)
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
        self._socket = context.socket(zmq.DEALER)
        self._socket.hwm, self._socket.maxmsgsize = 0, wire.MAX_FRAME_BYTES
        connect(self._socket, endpoint, self._keys)
        self._silence = self._first_silence()
        asyncio.get_running_loop().add_reader(self._socket.fileno(), self._look)
        self._watcher = spawn(self._watch())
        self._watcher.add_done_callback(self._unwatched)
        return await self.call(setup, Done)

    def send(self, message: Message, request: int = 0) -> None:
        """Sends without waiting. While the link is down nothing is sent: RECOVER restores all."""
        if self._socket:
            frames = wire.encode(self.peer.outgoing(message), request)
            with suppress(zmq.Again):  # the far end has refused us, which the pings will show
                self._socket.send_multipart(frames, zmq.DONTWAIT, copy=False)
            self._look()

    def request(self, message: Message) -> asyncio.Future[Message]:
        """Sends at once. If the link is or goes down, the reply is a Failure."""
        reply: asyncio.Future[Message] = asyncio.get_running_loop().create_future()
        if not self.up:
            reply.set_result(Failure(f"{self.name} is down: recover first"))
        elif answer := self.peer.answer_for(message):
            reply.set_result(answer)
        else:
            request = next(self._ids)
            self._pending[request] = _Pending(message, reply)
            self.send(message, request)
        return reply

    async def call(self, message: Message, *kinds: type[Reply]) -> Reply:
        """As `request`, but any reply of another kind is raised."""
        return self.expect(await self.request(message), *kinds)

    def expect(self, reply: Message, *kinds: type[Reply]) -> Reply:
        if isinstance(reply, kinds):
            return reply
        if isinstance(reply, Failure):
            raise LinkDown(reply.text)
        raise Refused(reply.text if isinstance(reply, m.Refused) else f"{self.name} sent {reply}")

    def _look(self) -> None:
        """ZeroMQ's descriptor shows only changes, and any use of the socket can clear it."""
        if self._socket and not self._read_due and self._socket.poll(0):
            self._read_due = True
            asyncio.get_running_loop().call_soon(self._read, self._socket)

    def _read(self, socket: "zmq.Socket[bytes]") -> None:
        """One message for each turn of the loop, so that a reply is acted on before the next."""
        try:
            if socket is self._socket:
                self._silence.end()
                self._dispatch(*wire.decode(socket.recv_multipart(zmq.DONTWAIT, copy=False)))
        except wire.WireError as error:
            self._on_event(Failure(f"{self.name}: {error}"))
        except Exception as error:
            log.exception("cannot handle a message from %s", self.name)
            asyncio.get_running_loop().call_soon(
                self._on_event, Failure(f"internal error: {error!r}")
            )
        self._read_due = False
        self._look()

    def _dispatch(self, message: Message, request: int) -> None:
        if request <= 0:
            event = Failure(message.text) if isinstance(message, m.Refused) else message
            self._on_event(self.peer.event(event))
        elif (pending := self._pending.pop(request, None)) and not pending.reply.done():
            pending.reply.set_result(self.peer.incoming(message, pending.request))

    def _first_silence(self) -> Silence:
        child = self._child
        return Silence(
            _START_S if child else _CONNECT_S,
            working=lambda: child is not None and child.is_working(),
            receiving=lambda: is_working(os.getpid(), "ZMQbg/IO"),
        )

    async def _watch(self) -> None:
        child = self._child
        while True:
            await asyncio.sleep(PING_S)
            if child and (status := child.exit_status()) is not None:
                problem = f"{self.name} died with status {status}"
                break
            if self._silence.is_too_long():
                where = "" if child else f" at {self.endpoint}"
                problem = f"{self.name} does not answer{where}"
                break
            self.send(Ping(), _PING_ID)
        self.disconnect(problem)
        if child:
            asyncio.get_running_loop().run_in_executor(None, child.release())
        self._on_event(Failure(problem))

    def _unwatched(self, watcher: asyncio.Task[None]) -> None:
        """Recover opens it again, with a new watcher."""
        if not watcher.cancelled() and watcher.exception():
            self.disconnect("internal error")

    def disconnect(self, problem: str) -> None:
        if self._watcher:
            self._watcher.cancel()
        if self._socket:
            asyncio.get_running_loop().remove_reader(self._socket.fileno())
            self._socket.close()
        self._socket = None
        for _, reply in self._pending.values():
            if not reply.done():
                reply.set_result(Failure(problem))
        self._pending.clear()

    async def close(self) -> None:
        self.disconnect("the IOC is shutting down")
        if self._child:
            await asyncio.to_thread(self._child.release(_EXIT_S))
