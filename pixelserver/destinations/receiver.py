"""A TCP connection that makes sure that its far end has taken each file.

A send succeeds as soon as the bytes are in a buffer, and buffers can hold a whole image.
"""

import errno
import fcntl
import os
import select
import socket
import struct
import sys
import termios
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_POLL_S = 0.005


class Receiver:
    """It fails only if no byte moves for `timeout_s`. `progress` is called as they move."""

    def __init__(self, address: str, timeout_s: float, progress: Callable[[], None]) -> None:
        self.address = address
        self._timeout_s = timeout_s
        self._progress = progress
        self._socket: socket.socket | None = None
        self._row: list[str] = []

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def send(self, contents: memoryview, last: bool) -> None:
        """Raises OSError unless the receiver has taken it all.

        A receiver on this host is seen to read. One on another host acknowledges the bytes, and
        shows that it has read the `last` file by closing the connection without a reset.
        """
        self._progress()
        if self._socket is None:
            host, _, port = self.address.rpartition(":")
            self._socket = socket.create_connection((host.strip("[]"), int(port)), self._timeout_s)
            self._socket.setblocking(False)
            self._row = _row_of_peer(self._socket)
        unread = self._move(self._socket, contents)
        if last and unread is None:
            self._await_close(self._socket)

    def _move(self, link: socket.socket, unsent: memoryview) -> int | None:
        """Returns once no byte is known to wait. None if the receiver's buffer cannot be seen."""
        before = -1
        moved = time.monotonic()
        while True:
            with suppress(BlockingIOError):
                while unsent:
                    unsent = unsent[link.send(unsent) :]
            in_transit = _unacknowledged(link)
            unread = _unread(self._row)
            if error := link.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(error, os.strerror(error))
            waiting = len(unsent) + in_transit + (unread or 0)
            if not waiting:
                return unread
            if waiting != before:
                before = waiting
                moved = time.monotonic()
                self._progress()
            elif time.monotonic() - moved > self._timeout_s:
                raise OSError(errno.ETIMEDOUT, f"it has read nothing for {self._timeout_s:g} s")
            select.select([], [link] if unsent else [], [], _POLL_S)

    def _await_close(self, link: socket.socket) -> None:
        link.shutdown(socket.SHUT_WR)
        deadline = time.monotonic() + self._timeout_s
        while select.select([link], [], [], max(0, deadline - time.monotonic()))[0]:
            if not link.recv(4096):
                return
            if time.monotonic() > deadline:
                break
        raise OSError(errno.ETIMEDOUT, "it has not closed the connection, to show that it has read")


def _unacknowledged(link: socket.socket) -> int:
    return int(struct.unpack("i", fcntl.ioctl(link, termios.TIOCOUTQ, bytes(4)))[0])


def _row_of_peer(link: socket.socket) -> list[str]:
    """The ends of the far end's two addresses, as Linux lists a socket of this host."""

    def listed(host: str, port: int, *_: int) -> str:
        last_word = socket.inet_pton(link.family, host)[-4:]
        return f"{int.from_bytes(last_word, sys.byteorder):08X}:{port:04X}"

    return [listed(*link.getpeername()), listed(*link.getsockname())]


def _unread(addresses: list[str]) -> int | None:
    """The bytes that wait in that socket, if it is on this host."""
    for table in ("tcp", "tcp6"):
        with suppress(OSError):
            for line in Path("/proc/net", table).read_text().splitlines():
                _, local, remote, _, queues, *_ = line.split()
                if local.endswith(addresses[0]) and remote.endswith(addresses[1]):
                    return int(queues.partition(":")[2], 16)
    return None
