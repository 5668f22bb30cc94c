"""One client's TCP connection."""

import asyncio
import logging
import struct
from collections import deque
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import caproto as ca

from ..model.instrument import Client, Instrument
from ..model.kinds import Waveform
from ..model.signals import Control
from . import values
from .channels import Channel, alarm_of, find, native_count
from .outbox import Outbox
from .values import Buffer, Reading

log = logging.getLogger(__name__)
PROTOCOL_VERSION = 13
SCALAR_BACKLOG, ARRAY_BACKLOG = 1000, 2
_MAX_REQUEST_BYTES = 1 << 20
_MAX_HANDLES = 20_000
_MAX_REPLIES = 50_000
_MAX_ARRAY_READS = 4
_ORDER_WAIT_S = 2.0
_VALUE_EVENTS = ca.SubscriptionType.DBE_VALUE | ca.SubscriptionType.DBE_LOG


def _data_reply(
    command: int, reading: Reading, data_type: int, count: int, handle: int
) -> Sequence[Buffer]:
    """A read's or a monitor's reply. The header is packed here to spare the data a copy."""
    status = ca.CAStatus.ECA_NORMAL
    try:
        metadata, data, count = values.encode(reading, data_type, count)
    except ValueError:
        status, metadata, data, count = ca.CAStatus.ECA_GETFAIL, b"", bytes(512), 1
    padding = -(len(metadata) + len(data)) % 8 if len(data) else 8
    size, code = len(metadata) + len(data) + padding, status.value.code_with_severity
    if size < 0xFFFF and count < 0xFFFF:
        header = struct.pack(">HHHHII", command, size, data_type, count, code, handle)
        return (b"".join((header, metadata, data, bytes(padding))),)
    header = struct.pack(">HHHHIIII", command, 0xFFFF, data_type, 0, code, handle, size, count)
    return header + metadata, data, bytes(padding)


class _Subscription:
    """A slow client loses a subscription's oldest updates, and always gets its latest."""

    def __init__(self, channel: Channel, request: Any, outbox: Outbox) -> None:
        self.channel, self.sid, self._outbox = channel, request.sid, outbox
        self._form = request.header.data_type, request.data_count, request.subscriptionid
        self._on_value = bool(request.mask & _VALUE_EVENTS)
        self._on_alarm = bool(request.mask & ca.SubscriptionType.DBE_ALARM)
        self._keys: deque[int] = deque(
            maxlen=ARRAY_BACKLOG if isinstance(channel.kind, Waveform) else SCALAR_BACKLOG
        )
        self._post()
        channel.signal.watch(self._changed)

    def _changed(self) -> None:
        channel = self.channel
        news = self._on_value and (not channel.field or channel.value != self._field_value)
        if news or (self._on_alarm and alarm_of(channel.signal) != self._alarm):
            self._post()

    def _post(self) -> None:
        reading = Reading.of(self.channel)
        self._alarm, self._field_value = reading.alarm, self.channel.field and reading.value
        if len(self._keys) == self._keys.maxlen:
            self._outbox.drop(self._keys[0])
        self._keys.append(
            self._outbox.add(lambda: _data_reply(ca.EventAddResponse.ID, reading, *self._form))
        )

    def cancel(self) -> None:
        self.channel.signal.watchers.pop(self._changed, None)
        for key in self._keys:
            self._outbox.drop(key)


class Circuit(asyncio.Protocol):
    """Requests are served in order: one that follows a setting's put sees that put's effect."""

    def __init__(self, instrument: Instrument, port: int, circuits: set["Circuit"]) -> None:
        self._instrument, self._port, self._circuits = instrument, port, circuits
        self._channels: dict[int, tuple[int, Channel]] = {}
        self._subscriptions: dict[int, _Subscription] = {}
        self._requests: deque[Any] = deque()
        self._puts: set[asyncio.Task[None]] = set()
        self._held_by: object | None = None
        self._array_reads = 0
        self._sids = count(1)
        self._user = self._host = "unknown"

    def connection_made(self, transport: Any) -> None:
        self.transport, self._outbox = transport, Outbox(transport, self._serve)
        peer = transport.get_extra_info("peername") or ("0.0.0.0", 0)
        self._address, self._parser = peer[0], ca.VirtualCircuit(ca.SERVER, peer[:2], None)
        self._circuits.add(self)

    def connection_lost(self, error: Exception | None) -> None:
        self._circuits.discard(self)
        for subscription in self._subscriptions.values():
            subscription.cancel()
        self._subscriptions.clear()
        # Puts that a client sent just before leaving still count.
        self._requests = deque(r for r in self._requests if isinstance(r, ca.WriteRequest))

    def pause_writing(self) -> None:
        self._outbox.paused = True

    def resume_writing(self) -> None:
        self._outbox.resume()

    def data_received(self, data: bytes) -> None:
        try:
            requests, needed = self._parser.recv(data)
            if needed > _MAX_REQUEST_BYTES:
                raise ValueError(f"a request of over {_MAX_REQUEST_BYTES} bytes")
        except Exception as error:
            self._expel(error)
            return
        self._requests += requests
        self._serve()

    def _expel(self, error: Exception) -> None:
        log.warning("closing the connection from %s: %.200r", self._address, error)
        self._requests.clear()
        self.transport.abort()

    def _serve(self) -> None:
        served = False
        while self._requests and not self._held_by and not self._congested:
            request, served = self._requests.popleft(), True
            try:
                if handler := _HANDLERS.get(type(request)):
                    handler(self, request)
            except Exception as error:
                self._expel(error)
        if served:
            self._outbox.flush()
        if not self.transport.is_closing():
            (
                self.transport.pause_reading
                if len(self._requests) > 1000
                else self.transport.resume_reading
            )()

    @property
    def _congested(self) -> bool:
        busy = len(self._outbox) > _MAX_REPLIES or self._array_reads >= _MAX_ARRAY_READS
        return (busy and not self.transport.is_closing()) or len(self._puts) > _MAX_HANDLES

    @property
    def _client(self) -> Client:
        return Client(self._address, f"{self._user}@{self._host} by Channel Access")

    def _send(self, *replies: Any) -> None:
        message = b"".join(map(bytes, replies))
        self._outbox.add(lambda: (message,))

    def _find(self, name: str) -> Channel | None:
        return find(self._instrument.signals, self._instrument.config.prefix, name)

    def _name_user(self, request: Any) -> None:
        self._user = ascii(request.name[:40])[1:-1]

    def _name_host(self, request: Any) -> None:
        self._host = ascii(request.name[:64])[1:-1]

    def _search(self, request: Any) -> None:
        if self._find(request.name):
            self._send(ca.SearchResponse(self._port, None, request.cid, PROTOCOL_VERSION))

    def _create(self, request: Any) -> None:
        channel = self._find(request.name)
        if channel is None or len(self._channels) >= _MAX_HANDLES:
            self._send(ca.CreateChFailResponse(request.cid))
            return
        sid, control, rights = next(self._sids), channel.control, ca.AccessRights.READ
        self._channels[sid] = request.cid, channel
        if control and self._instrument.may_write(self._client, control.engineering):
            rights |= ca.AccessRights.WRITE
        self._send(
            ca.AccessRightsResponse(request.cid, rights),
            ca.CreateChanResponse(
                channel.native_type, native_count(channel.kind), request.cid, sid
            ),
        )

    def _clear(self, request: Any) -> None:
        for key in [key for key, s in self._subscriptions.items() if s.sid == request.sid]:
            self._subscriptions.pop(key).cancel()
        self._channels.pop(request.sid, None)
        self._send(ca.ClearChannelResponse(request.sid, request.cid))

    def _read(self, request: Any) -> None:
        header = request.header
        reading = Reading.of(self._channels[header.parameter1][1])
        is_array = isinstance(reading.kind, Waveform)
        self._array_reads += is_array

        def render() -> Sequence[Buffer]:
            self._array_reads -= is_array
            return _data_reply(
                header.command, reading, header.data_type, header.data_count, header.parameter2
            )

        self._outbox.add(render)

    def _subscribe(self, request: Any) -> None:
        if (
            request.subscriptionid in self._subscriptions
            or len(self._subscriptions) >= _MAX_HANDLES
        ):
            raise ValueError("too many subscriptions, or one id used twice")
        channel = self._channels[request.sid][1]
        self._subscriptions[request.subscriptionid] = _Subscription(channel, request, self._outbox)

    def _unsubscribe(self, request: Any) -> None:
        if subscription := self._subscriptions.pop(request.subscriptionid, None):
            subscription.cancel()
            self._send(
                ca.EventCancelResponse(request.data_type, request.sid, request.subscriptionid, 0)
            )

    def _write(self, request: Any) -> None:
        loop, control = asyncio.get_running_loop(), self._channels[request.sid][1].control
        task = self._held_by = loop.create_task(self._put(request, *self._channels[request.sid]))
        self._puts.add(task)

        def release(_: object = None) -> None:
            timer.cancel()
            if self._held_by is task:
                self._held_by = None
                self._serve()

        lasting = control is not None and control.lasting
        timer = loop.call_soon(release) if lasting else loop.call_later(_ORDER_WAIT_S, release)
        task.add_done_callback(self._puts.discard)
        task.add_done_callback(release)

    async def _put(self, request: Any, cid: int, channel: Channel) -> None:
        header, status = request.header, ca.CAStatus.ECA_NORMAL
        try:
            if header.data_type not in (ca.ChannelType.PUT_ACKT, ca.ChannelType.PUT_ACKS):
                if channel.control is None:
                    raise ValueError("it is read-only")
                await self._instrument.put(
                    channel.control, self._value(request, channel.control), self._client
                )
        except Exception as error:
            if not isinstance(error, ValueError):
                log.exception("a put to %s failed", channel.signal.name)
            status = ca.CAStatus.ECA_PUTFAIL
            text = ascii(str(error).partition("\n")[0][:300])[1:-1]
            self._send(ca.ErrorResponse(request, cid, status, text))
        if isinstance(request, ca.WriteNotifyRequest):
            self._send(
                ca.WriteNotifyResponse(header.data_type, header.data_count, status, request.ioid)
            )
        self._outbox.flush()

    def _value(self, request: Any, control: Control[Any]) -> str | int | float:
        header, payload = request.header, b"".join(map(bytes, request.buffers))
        try:
            return values.decode(control.kind, header.data_type, header.data_count, payload)
        except ValueError as error:
            self._instrument.explain(control, error)
            raise


_HANDLERS: dict[type, Callable[[Circuit, Any], None]] = {
    ca.VersionRequest: lambda circuit, _: circuit._send(ca.VersionResponse(PROTOCOL_VERSION)),
    ca.EchoRequest: lambda circuit, _: circuit._send(ca.EchoResponse()),
    ca.ClientNameRequest: Circuit._name_user,
    ca.HostNameRequest: Circuit._name_host,
    ca.SearchRequest: Circuit._search,
    ca.CreateChanRequest: Circuit._create,
    ca.ClearChannelRequest: Circuit._clear,
    ca.ReadNotifyRequest: Circuit._read,
    ca.EventAddRequest: Circuit._subscribe,
    ca.EventCancelRequest: Circuit._unsubscribe,
    ca.WriteRequest: Circuit._write,
    ca.WriteNotifyRequest: Circuit._write,
}
