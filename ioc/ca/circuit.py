"""One client's TCP connection."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from typing import Any

import caproto as ca

from ..model.instrument import Client, Instrument
from ..model.kinds import Waveform
from ..model.signals import Control
from . import values, wire
from .channels import Channel, find, native_count
from .outbox import Outbox
from .subscription import Subscription
from .values import Buffer, Reading
from .wire import Request

log = logging.getLogger(__name__)
PROTOCOL_VERSION = 13
_MAX_HANDLES = 20_000
_MAX_REQUESTS, _MAX_REPLIES = 1000, 50_000
_MAX_ARRAY_READS = 4
_ORDER_WAIT_S = 2.0
_ACKNOWLEDGEMENTS = ca.ChannelType.PUT_ACKT, ca.ChannelType.PUT_ACKS


class Circuit(asyncio.Protocol):
    """Requests are served in order: one that follows a setting's put sees that put's effect."""

    def __init__(self, instrument: Instrument, port: int, circuits: set["Circuit"]) -> None:
        self._instrument, self._port, self._circuits = instrument, port, circuits
        self._channels: dict[int, tuple[int, Channel]] = {}
        self._subscriptions: dict[int, Subscription] = {}
        self._received = bytearray()
        self._requests: deque[Request] = deque()
        self._puts: set[asyncio.Task[None]] = set()
        self._held_by: object | None = None
        self._array_reads = 0
        self._sids = count(1)
        self._user = self._host = "unknown"

    def connection_made(self, transport: Any) -> None:
        self.transport, self._outbox = transport, Outbox(transport, self._serve)
        self._address = (transport.get_extra_info("peername") or ["0.0.0.0"])[0]
        self._circuits.add(self)

    def connection_lost(self, error: Exception | None) -> None:
        self._circuits.discard(self)
        for subscription in self._subscriptions.values():
            subscription.cancel()
        self._subscriptions.clear()
        # Puts that a client sent just before leaving still count.
        self._requests = deque(r for r in self._requests if r.command == ca.WriteRequest.ID)

    def pause_writing(self) -> None:
        self._outbox.paused = True

    def resume_writing(self) -> None:
        self._outbox.resume()

    def data_received(self, data: bytes) -> None:
        self._received += data
        try:
            self._requests += wire.take_requests(self._received)
        except ValueError as error:
            self._expel(error)
        else:
            self._serve()

    def _expel(self, error: Exception) -> None:
        log.warning("closing the connection from %s: %.200r", self._address, error)
        self._requests.clear()
        self.transport.abort()

    def _serve(self) -> None:
        while self._can_serve:  # again, if sending the replies made room
            with self._outbox:
                while self._can_serve:
                    self._handle(self._requests.popleft())
        if self.transport.is_closing():
            return
        if len(self._requests) > _MAX_REQUESTS:
            self.transport.pause_reading()
        else:
            self.transport.resume_reading()

    def _handle(self, request: Request) -> None:
        try:
            if handler := _HANDLERS.get(request.command):
                handler(self, request)
        except Exception as error:
            self._expel(error)

    @property
    def _can_serve(self) -> bool:
        if not self._requests or self._held_by or len(self._puts) > _MAX_HANDLES:
            return False
        congested = len(self._outbox) > _MAX_REPLIES or self._array_reads >= _MAX_ARRAY_READS
        return not congested or self.transport.is_closing()

    @property
    def _client(self) -> Client:
        return Client(self._address, f"{self._user}@{self._host} by Channel Access")

    def _send(self, *replies: Any) -> None:
        message = b"".join(map(bytes, replies))
        self._outbox.add(lambda: (message,))

    def _find(self, name: str) -> Channel | None:
        return find(self._instrument.signals, self._instrument.config.prefix, name)

    def _name_user(self, request: Request) -> None:
        self._user = ascii(request.text[:40])[1:-1]

    def _name_host(self, request: Request) -> None:
        self._host = ascii(request.text[:64])[1:-1]

    def _search(self, request: Request) -> None:
        if self._find(request.text):
            self._send(ca.SearchResponse(self._port, None, request.channel, PROTOCOL_VERSION))

    def _create(self, request: Request) -> None:
        channel, cid = self._find(request.text), request.channel
        if channel is None or len(self._channels) >= _MAX_HANDLES:
            self._send(ca.CreateChFailResponse(cid))
            return
        sid, control, rights = next(self._sids), channel.control, ca.AccessRights.READ
        self._channels[sid] = cid, channel
        if control and self._instrument.may_write(self._client, control.engineering):
            rights |= ca.AccessRights.WRITE
        created = ca.CreateChanResponse(channel.native_type, native_count(channel.kind), cid, sid)
        self._send(ca.AccessRightsResponse(cid, rights), created)

    def _clear(self, request: Request) -> None:
        sid = request.channel
        for key in [key for key, s in self._subscriptions.items() if s.request.channel == sid]:
            self._subscriptions.pop(key).cancel()
        self._channels.pop(sid, None)
        self._send(ca.ClearChannelResponse(sid, request.handle))

    def _read(self, request: Request) -> None:
        reading = Reading.of(self._channels[request.channel][1])
        is_array = isinstance(reading.kind, Waveform)
        self._array_reads += is_array

        def render() -> Sequence[Buffer]:
            self._array_reads -= is_array
            return wire.data_reply(request, reading)

        self._outbox.add(render)

    def _subscribe(self, request: Request) -> None:
        if request.handle in self._subscriptions or len(self._subscriptions) >= _MAX_HANDLES:
            raise ValueError("too many subscriptions, or one id used twice")
        channel = self._channels[request.channel][1]
        self._subscriptions[request.handle] = Subscription(channel, request, self._outbox)

    def _unsubscribe(self, request: Request) -> None:
        if subscription := self._subscriptions.pop(request.handle, None):
            subscription.cancel()
            sid, handle = request.channel, request.handle
            self._send(ca.EventCancelResponse(request.data_type, sid, handle, 0))

    def _write(self, request: Request) -> None:
        cid, channel = self._channels[request.channel]
        control, put = channel.control, self._put(request, cid, channel)
        if control is None or control.apply is None:
            with suppress(StopIteration):  # it awaits nothing, so it needs no task
                put.send(None)
            return
        loop = asyncio.get_running_loop()
        task = self._held_by = loop.create_task(put)
        self._puts.add(task)

        def release(_: object = None) -> None:
            timer.cancel()
            if self._held_by is task:
                self._held_by = None
                self._serve()

        timer = loop.call_later(0 if control.lasting else _ORDER_WAIT_S, release)
        task.add_done_callback(self._puts.discard)
        task.add_done_callback(release)

    async def _put(self, request: Request, cid: int, channel: Channel) -> None:
        control, failed = channel.control, False
        try:
            if request.data_type not in _ACKNOWLEDGEMENTS:
                if control is None:
                    raise ValueError("it is read-only")
                await self._instrument.put(control, self._value(request, control), self._client)
        except Exception as error:
            if not isinstance(error, ValueError):
                log.exception("a put to %s failed", channel.signal.name)
            failed, text = True, ascii(str(error).partition("\n")[0][:300])[1:-1]
            self._send(wire.put_error(request, cid, text))
        if request.command == ca.WriteNotifyRequest.ID:
            self._send(wire.put_reply(request, failed))

    def _value(self, request: Request, control: Control[Any]) -> str | int | float:
        try:
            return values.decode(control.kind, request.data_type, request.length, request.payload)
        except ValueError as error:
            self._instrument.explain(control, error)
            raise


_HANDLERS: dict[int, Callable[[Circuit, Request], None]] = {
    ca.VersionRequest.ID: lambda circuit, _: circuit._send(ca.VersionResponse(PROTOCOL_VERSION)),
    ca.EchoRequest.ID: lambda circuit, _: circuit._send(ca.EchoResponse()),
    ca.ClientNameRequest.ID: Circuit._name_user,
    ca.HostNameRequest.ID: Circuit._name_host,
    ca.SearchRequest.ID: Circuit._search,
    ca.CreateChanRequest.ID: Circuit._create,
    ca.ClearChannelRequest.ID: Circuit._clear,
    ca.ReadNotifyRequest.ID: Circuit._read,
    ca.EventAddRequest.ID: Circuit._subscribe,
    ca.EventCancelRequest.ID: Circuit._unsubscribe,
    ca.WriteRequest.ID: Circuit._write,
    ca.WriteNotifyRequest.ID: Circuit._write,
}
