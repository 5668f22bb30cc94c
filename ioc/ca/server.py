"""The listeners: searches, circuits and beacons. By default none leaves 127.0.0.1."""

import asyncio
import logging
import os
import socket
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from itertools import count
from typing import Any

import caproto as ca

from ..model.instrument import Instrument
from .channels import find
from .circuit import PROTOCOL_VERSION, Circuit

log = logging.getLogger(__name__)
LOOPBACK = "127.0.0.1"


def _port(default: int, *variables: str) -> int:
    for name in variables:
        if text := os.environ.get(name, "").strip():
            if not text.isdecimal() or not 0 < int(text) < 65536:
                raise ValueError(f"{name} must be a port number, not {text!r}")
            return int(text)
    return default


def beacon_addresses() -> list[tuple[str, int]]:
    """Broadcast takes an explicit YES: an empty list means loopback."""
    port = _port(5065, "EPICS_CAS_BEACON_PORT", "EPICS_CA_REPEATER_PORT")
    entries = os.environ.get("EPICS_CAS_BEACON_ADDR_LIST", "").split()
    if os.environ.get("EPICS_CAS_AUTO_BEACON_ADDR_LIST", "").upper() == "YES":
        entries.append("255.255.255.255")
    pairs = [entry.partition(":") for entry in entries or [LOOPBACK]]
    return [(socket.gethostbyname(host), int(own or port)) for host, _, own in pairs]


class _Searches(asyncio.DatagramProtocol):
    def __init__(self, instrument: Instrument, port: int) -> None:
        self._instrument, self._port = instrument, port
        self._parser = ca.Broadcaster(our_role=ca.SERVER)

    def connection_made(self, transport: Any) -> None:
        self.transport = transport

    def datagram_received(self, data: bytes, address: Any) -> None:
        signals, prefix = self._instrument.signals, self._instrument.config.prefix
        with suppress(Exception):  # anything at all can arrive on this port
            requests = self._parser.recv(data, address)
            replies = [
                ca.SearchResponse(self._port, None, request.cid, PROTOCOL_VERSION)
                for request in requests
                if isinstance(request, ca.SearchRequest) and find(signals, prefix, request.name)
            ]
            if replies:
                # libca times its searches by the sequence number in its version request.
                version = [r for r in requests if isinstance(r, ca.VersionRequest)][:1]
                self.transport.sendto(b"".join(map(bytes, [*version, *replies])), address)


def _listen(interfaces: list[str], port: int) -> list[socket.socket]:
    with ExitStack() as stack:
        listeners = []
        for interface in interfaces:
            listener = stack.enter_context(socket.socket(proto=socket.IPPROTO_TCP))
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            listener.bind((interface, port))
            listener.listen(512)
            port = listener.getsockname()[1]
            listeners.append(listener)
        stack.pop_all()
    return listeners


async def _beacons(searches: _Searches, port: int, addresses: list[tuple[str, int]]) -> None:
    for number in count():
        beacon = bytes(ca.Beacon(PROTOCOL_VERSION, port, number, "0.0.0.0"))
        for address in addresses:
            searches.transport.sendto(beacon, address)
        await asyncio.sleep(min(15, 0.02 * 2 ** min(number, 10)))


@asynccontextmanager
async def serve(instrument: Instrument) -> AsyncIterator[str]:
    """Gives the address. Where another IOC has the TCP port, a free one is taken, as usual."""
    listed = os.environ.get("EPICS_CAS_INTF_ADDR_LIST", "").split() or [instrument.config.interface]
    interfaces = list(dict.fromkeys(entry.partition(":")[0] for entry in listed))
    search_port = _port(5064, "EPICS_CAS_SERVER_PORT", "EPICS_CA_SERVER_PORT")
    beacons = beacon_addresses()
    loop, circuits = asyncio.get_running_loop(), set[Circuit]()
    try:
        listeners = _listen(interfaces, search_port)
    except OSError:
        listeners = _listen(interfaces, 0)
    port = listeners[0].getsockname()[1]
    with ExitStack() as stack:
        for interface, listener in zip(interfaces, listeners, strict=True):
            server = await loop.create_server(
                lambda: Circuit(instrument, port, circuits), sock=listener, backlog=512
            )
            stack.callback(server.close)
            udp = socket.socket(type=socket.SOCK_DGRAM)
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            udp.bind((interface, search_port))
            transport, searches = await loop.create_datagram_endpoint(
                lambda: _Searches(instrument, port), sock=udp
            )
            stack.callback(transport.close)
            stack.callback(loop.create_task(_beacons(searches, port, beacons)).cancel)
        try:
            yield f"{interfaces[0]}:{search_port}"
        finally:
            for circuit in list(circuits):
                circuit.transport.close()
