"""The Archon's TCP protocol, with one request in flight."""

import re
import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pixelserver.arrays import Pixels
from pixelserver.refusal import Refusal

BLOCK = 1024
_BLOCKS_AT_ONCE = 1024
# Nothing that flashes, erases, reboots or changes the network is here.
_ALLOWED = re.compile(
    r"SYSTEM|STATUS|FRAME|TIMER|FETCHLOG|CLEARCONFIG|POLLO(N|FF)|POWERO(N|FF)|LOCK[0-3]"
    r"|APPLY(ALL|SYSTEM|CDS|MOD[0-9A-F]{2})|(HOLD|RELEASE|RESET)TIMING|FASTLOADPARAM \w+ \d+"
    r"|RCONFIG[0-9A-F]{4}|WCONFIG[0-9A-F]{4}[^\r\n]*"
)
_PATIENCE = {"APPLYALL": 6, "POWERO": 6, "APPLYMOD": 2}  # times the usual, as in STA's GUI


class Declined(Refusal):
    """The controller refused a command. The connection is still good."""


def pairs(reply: str) -> dict[str, str]:
    return {key: value for key, _, value in (word.partition("=") for word in reply.split())}


class Client:
    """Any other fault closes the connection, as its bytes can no longer be trusted."""

    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._timeout_s, self._tag = timeout_s, 0
        try:
            self._socket = socket.create_connection((host, port), timeout_s)
        except (OSError, UnicodeError) as error:
            raise Refusal(f"cannot connect to the Archon at {host}:{port}: {error}") from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # A reset frees its one connection at once, where a polite close can take 10 s.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._stream = self._socket.makefile("rb")

    @property
    def open(self) -> bool:
        return not self._stream.closed

    def close(self) -> None:
        self._stream.close()
        self._socket.close()

    def ask(self, command: str) -> str:
        if not _ALLOWED.fullmatch(command):
            raise Declined(f"{command[:40]!r} is never sent to an Archon")
        with self._request(command) as tag:
            line = self._stream.readline(1 << 16)
            if not line.endswith(b"\n"):
                raise EOFError
            if line[:3] not in (b"<" + tag, b"?" + tag):
                raise ValueError(line[:20])
        if line[:1] == b"?":
            raise Declined(f"the Archon refused {command[:60]}")
        return line[3:].decode(errors="replace").rstrip("\r\n")

    def fetch(self, address: int, size: int) -> Pixels:
        """Blocks are cut by position, as pixels may look like a block's header."""
        count = -(-size // BLOCK)
        data = np.empty((count, BLOCK), np.uint8)
        framed = np.empty((_BLOCKS_AT_ONCE, 4 + BLOCK), np.uint8)
        with self._request(f"FETCH{address:08X}{count:08X}") as tag:
            if self._stream.peek(1)[:1] == b"?":
                self._stream.readline()
                raise Declined("the Archon refused FETCH")
            header = np.frombuffer(b"<" + tag + b":", np.uint8)
            for start in range(0, count, _BLOCKS_AT_ONCE):
                blocks = framed[: count - start]
                if self._stream.readinto(blocks.data) < blocks.size:
                    raise EOFError
                if (blocks[:, :4] != header).any():
                    raise ValueError("a block without its header")
                data[start : start + len(blocks)] = blocks[:, 4:]
        return data.reshape(-1)[:size]

    @contextmanager
    def _request(self, command: str) -> Iterator[bytes]:
        if not self.open:
            raise Refusal("the connection to the Archon has been lost")
        self._tag = (self._tag + 1) % 256
        tag, verb = b"%02X" % self._tag, "FETCH" if command[:5] == "FETCH" else command[:60]
        factor = next((n for start, n in _PATIENCE.items() if command.startswith(start)), 1)
        self._socket.settimeout(patience_s := self._timeout_s * factor)
        try:
            self._socket.sendall(b">" + tag + command.encode(errors="replace") + b"\n")
            yield tag
            return
        except Declined:
            raise
        except TimeoutError:
            problem = f"the Archon has not answered {verb} in {patience_s:g} s"
        except (OSError, EOFError):
            problem = f"the connection to the Archon was cut during {verb}"
        except ValueError as error:
            problem = f"the Archon's reply to {verb} is damaged: {error}"
        self.close()
        raise Refusal(problem)
