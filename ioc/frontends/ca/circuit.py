"""caproto's handling of one client, made fair to the others and safe from a frozen one."""

import asyncio
import logging
import socket
from collections import defaultdict
from contextlib import suppress
from itertools import chain, groupby
from typing import Any

import caproto as ca
import numpy as np
from caproto.asyncio.server import VirtualCircuit
from caproto.server.common import DisconnectedCircuit

from ioc.signals.refused import REFUSALS, Refused

from .channels import Channel
from .monitor import Monitor, Updates
from .pvs import Peer, Written
from .readings import Reading

log = logging.getLogger(__name__)
MAX_HANDLES = 50_000  # channels, subscriptions, and puts under way: of each
MAX_REQUEST_BYTES = 1 << 25
_READ_BYTES = 4096
_BATCH = 8  # updates in one write
_SLICE_BYTES = 1 << 20
_ACKNOWLEDGEMENTS = ca.ChannelType.PUT_ACKT, ca.ChannelType.PUT_ACKS


class Circuit(VirtualCircuit):  # type: ignore[misc]
    """Requests are served in order, and a reply follows every update that was posted before it."""

    def __init__(self, circuit: Any, client: Any, context: Any) -> None:
        super().__init__(circuit, client, context)
        self._channels: dict[int, Channel] = {}
        self._monitors: dict[int, dict[int, Monitor]] = defaultdict(dict)
        self._updates = Updates()
        self._sending, self._puts = asyncio.Lock(), asyncio.Semaphore(MAX_HANDLES)
        with suppress(OSError):
            connection = client.writer.get_extra_info("socket")
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

    @property
    def _peer(self) -> Peer:
        names = self.client_hostname or "unknown", self.client_username or "unknown"
        return Peer(self.circuit.address, *names)

    async def run(self) -> None:
        self._sender = self.tasks.create(self.subscription_queue_loop())

    async def recv(self) -> None:
        """Serves requests as they are read. With no queue between, a flood waits in the kernel."""
        try:
            requests, lacking = self.circuit.recv(await self.client.recv(_READ_BYTES))
            if lacking > MAX_REQUEST_BYTES:
                raise Refused(f"a request of over {MAX_REQUEST_BYTES} bytes")
            for number, request in enumerate(requests):
                if request is ca.DISCONNECTED:
                    raise DisconnectedCircuit
                if number:
                    await asyncio.sleep(0)  # other clients' turn
                if replies := await self._process_command(request):
                    await self.send(*replies)
        except Exception as error:  # anything at all can arrive on this port
            if not isinstance(error, DisconnectedCircuit | OSError):
                log.warning("closing the connection from %s: %.200r", self.circuit.host, error)
            self._sender.cancel()
            for sid in list(self._monitors):
                self._cancel_monitors(sid)
            self.client.writer.transport.abort()
            raise DisconnectedCircuit from None

    async def subscription_queue_loop(self) -> None:
        while await self._updates.added.wait():
            self._updates.added.clear()
            await self.send()
            await asyncio.sleep(0)

    async def send(self, *replies: Any) -> None:
        """The updates that are waiting go first, a few to a write. None is held back."""
        async with self._sending:
            waiting, buffers = self._updates.waiting, list[Any]()
            for number in range(1, len(waiting) + 1):
                if waiting:  # a subscription may have been cancelled meanwhile
                    _, (request, reading) = waiting.popitem(last=False)
                    update = _answer(request, reading)
                    buffers += self._framed(update)
                    if number % _BATCH == 0 or update.payload_size > _SLICE_BYTES:
                        await self._send_buffers(*buffers)
                        buffers = []
                        await asyncio.sleep(0)
            await self._send_buffers(*buffers, *chain(*map(self._framed, replies)))

    def _framed(self, message: Any) -> list[Any]:
        """Data change no state, so they skip caproto's state machine: a third of a get's time."""
        if isinstance(message, ca.ReadNotifyResponse | ca.EventAddResponse):
            return [message.header, *message.buffers]
        try:
            return list(self.circuit.send(message))
        except ca.LocalProtocolError:  # it completes a put to a channel that has been cleared
            return []

    async def _send_buffers(self, *buffers: Any) -> None:
        """An image goes uncopied, with other clients served between its slices."""
        for large, some in groupby(buffers, lambda b: getattr(b, "nbytes", 0) > _SLICE_BYTES):
            first, *rest = some  # headers part any two that are large
            data = first.view(np.uint8).data if large else b"".join([first, *rest])
            for start in range(0, len(data), _SLICE_BYTES):
                if start:
                    await asyncio.sleep(0)
                if not self.client.writer.is_closing():
                    with suppress(OSError):  # `recv` finds that the client has gone
                        await self.client.send(data[start : start + _SLICE_BYTES])

    async def _process_command(self, command: Any) -> list[Any]:
        if isinstance(command, ca.ReadNotifyRequest):
            return [await self._read(command)]
        if isinstance(command, ca.CreateChanRequest):
            # Made here without its filter, which caproto would parse and might refuse.
            ca.ServerChannel(command.name.partition(".")[0], self.circuit, command.cid)
        self.circuit.process_command(command)
        match command:
            case ca.CreateChanRequest():
                return self._create(command.name, command.cid)
            case ca.WriteRequest() | ca.WriteNotifyRequest():
                await self._start_put(command)
                return []
            case ca.EventAddRequest():
                await self._subscribe(command)
                return []
            case ca.EventCancelRequest():
                sid, handle = command.sid, command.subscriptionid
                self._monitors[sid].pop(handle).cancel()
                return [ca.EventCancelResponse(command.data_type, sid, handle, 0)]
            case ca.ClearChannelRequest():
                self._cancel_monitors(command.sid)
                del self._channels[command.sid]
                return [ca.ClearChannelResponse(command.sid, command.cid)]
        return list(await super()._process_command(command))

    def _create(self, name: str, cid: int) -> list[Any]:
        channel = self.context.directory.find(name)
        if channel is None or len(self._channels) >= MAX_HANDLES:
            return [ca.CreateChFailResponse(cid)]
        sid, properties = self.circuit.new_channel_id(), channel.now().properties
        self._channels[sid] = channel
        return [
            ca.AccessRightsResponse(cid, channel.rights(self._peer)),
            ca.CreateChanResponse(properties.type, properties.count, cid, sid),
        ]

    async def _read(self, request: Any) -> Any:
        channel = self._channels[request.sid]
        try:
            await channel.pv.refresh(self._peer)
        except REFUSALS:
            return _failure(request)
        return _answer(request, channel.now())

    async def _subscribe(self, request: Any) -> None:
        channel, monitors = self._channels[request.sid], self._monitors[request.sid]
        if request.subscriptionid in monitors or len(self.circuit.event_add_commands) > MAX_HANDLES:
            raise Refused("too many subscriptions, or one id used twice")
        if not channel.pv.may_read(self._peer):
            raise Refused(f"it has no read access to {channel.pv.name}")
        with suppress(*REFUSALS):  # the PV's alarm says that the value is old
            await channel.pv.refresh(self._peer)
        monitors[request.subscriptionid] = Monitor(channel, request, self._updates)

    def _cancel_monitors(self, sid: int) -> None:
        for handle, monitor in self._monitors.pop(sid, {}).items():
            monitor.cancel()
            self.circuit.event_add_commands.pop(handle, None)

    async def _start_put(self, request: Any) -> None:
        """The next request waits for this put's effect, unless that takes long."""
        channel, cid = self._channels[request.sid], self.circuit.channels_sid[request.sid].cid
        await self._puts.acquire()
        put = self.tasks.create(self._put(request, channel, cid))
        put.add_done_callback(lambda _: self._puts.release())
        await asyncio.sleep(0)
        if channel.target and channel.target.hold_s and not put.done():
            await asyncio.wait([put], timeout=channel.target.hold_s)

    async def _put(self, request: Any, channel: Channel, cid: int) -> None:
        status, replies = ca.CAStatus.ECA_NORMAL, []
        try:
            if request.data_type not in _ACKNOWLEDGEMENTS:
                if channel.target is None:
                    raise Refused("it is read-only")
                written = Written(request.data, request.data_type, channel.holds_text)
                await channel.target.put(written, self._peer)
        except Exception as error:
            if not isinstance(error, REFUSALS):
                log.exception("a put to %s failed", channel.pv.name)
            status, cause = ca.CAStatus.ECA_PUTFAIL, str(error).partition("\n")[0][:300]
            replies.append(ca.ErrorResponse(request, cid, status, ascii(cause)[1:-1]))
        if isinstance(request, ca.WriteNotifyRequest):
            # It goes before the error message, on which JCA would forget the put.
            header = request.header
            done = ca.WriteNotifyResponse(header.data_type, header.data_count, status, request.ioid)
            replies.insert(0, done)
        if replies:
            await self.send(*replies)


def _answer(request: Any, reading: Reading) -> Any:
    """The reply to a read, or an update for a subscription."""
    try:
        metadata, data, count = reading.payload(request.data_type, request.data_count)
    except ValueError:  # such as text that is no number
        return _failure(request)
    return _reply(request, data, count, ca.CAStatus.ECA_NORMAL, metadata)


def _failure(request: Any) -> Any:
    """caproto would send an internal error, which makes libca abort its program."""
    return _reply(request, bytes(512), request.data_count or 1, ca.CAStatus.ECA_GETFAIL, None)


def _reply(request: Any, data: Any, count: int, status: Any, metadata: Any) -> Any:
    kind = ca.EventAddResponse if isinstance(request, ca.EventAddRequest) else ca.ReadNotifyResponse
    handle = request.header.parameter2
    with np.errstate(all="ignore"):  # as in base, a number that does not fit its type wraps
        return kind(data, request.data_type, count, status, handle, metadata=metadata)
