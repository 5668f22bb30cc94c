"""caproto's asyncio server, listening and sending beacons as EPICS base does."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from functools import partial
from typing import Any

import caproto as ca
from caproto.asyncio.server import Context

from ioc.signals.refused import Refused

from .channels import Channel, Directory
from .circuit import Circuit
from .network import WILDCARD, Address, Interface, Network


class Server(Context):  # type: ignore[misc]
    CircuitClass = Circuit

    def __init__(self, directory: Directory, network: Network) -> None:
        super().__init__({}, [interface.address for interface in network.interfaces])
        self.directory, self.ca_server_port, self._ignored = (
            directory,
            network.port,
            network.ignored,
        )

    def __getitem__(self, name: str) -> Channel:
        if channel := self.directory.find(name):
            return channel
        raise KeyError(name)

    def answer(self, datagram: bytes, sender: Address) -> bytes:
        """The reply to some searches. libca times them by the number in its version request."""
        requests = [] if sender[0] in self._ignored else self.broadcaster.recv(datagram, sender)
        found = [
            ca.SearchResponse(self.port, None, request.cid, ca.DEFAULT_PROTOCOL_VERSION)
            for request in requests
            if isinstance(request, ca.SearchRequest) and self.directory.find(request.name)
        ]
        version = [request for request in requests if isinstance(request, ca.VersionRequest)][:1]
        return b"".join(map(bytes, [*version, *found])) if found else b""


class _Searches(asyncio.DatagramProtocol):
    """A client connects to the address that a reply came from, so that is the interface's own."""

    def __init__(self, server: Server, unicast: socket.socket) -> None:
        self._server, self._unicast = server, unicast

    def datagram_received(self, data: bytes, sender: Any) -> None:
        with suppress(Exception):  # anything at all can arrive on this port
            if reply := self._server.answer(data, sender):
                self._unicast.sendto(reply, sender)


class _Beacon:
    """For caproto's beacon loop, which would log a traceback for each beacon that nobody hears."""

    def __init__(self, source: socket.socket, address: Address) -> None:
        self._source, self._address = source, address

    async def send(self, beacon: bytes) -> None:
        with suppress(OSError):
            self._source.sendto(beacon, self._address)


async def _tcp_socket(address: str, port: int) -> socket.socket:
    return socket.create_server((address, port))


def _udp_socket(address: str, port: int, stack: ExitStack) -> socket.socket:
    """Other IOCs on the host may bind the same port. All of them get each broadcast."""
    udp = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    try:
        udp.bind((address, port))
    except OSError as error:
        raise Refused(f"Channel Access cannot listen on {address}:{port}: {error}") from None
    return udp


async def _hear_searches(server: Server, interface: Interface, stack: ExitStack) -> None:
    addresses = interface.address, *interface.broadcasts
    sockets = [_udp_socket(address, server.ca_server_port, stack) for address in addresses]
    for udp in sockets:
        transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
            partial(_Searches, server, sockets[0]), sock=udp.dup()
        )
        stack.callback(transport.close)
    for address in interface.beacons:
        key = f"{interface.address} to {address[0]}", address[1]
        server.beacon_socks[key] = WILDCARD, _Beacon(sockets[0], address)


@asynccontextmanager
async def serve(directory: Directory, network: Network) -> AsyncIterator[str]:
    """Gives the address. Where another IOC has the TCP port, a free one is taken, as usual.

    It stands in for caproto's `run`, which broadcasts by default and ends when any hook raises.
    """
    server = Server(directory, network)
    with ExitStack() as stack:
        for interface in network.interfaces:
            await _hear_searches(server, interface, stack)
        server.port, listeners = await server._bind_tcp_sockets_with_consistent_port_number(
            _tcp_socket
        )
        for listener in listeners.values():
            stack.enter_context(listener)
            await server.server_accept_loop(listener.dup())
        server.server_tasks.create(server.broadcast_beacon_loop())
        try:
            yield f"{network.interfaces[0].address}:{network.port}"
        finally:
            await server.server_tasks.cancel_all()
            for circuit in list(server.circuits):
                circuit.client.close()
                await circuit.tasks.cancel_all()
