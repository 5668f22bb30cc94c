"""Serves a stand-in on loopback. Like most Archons, it takes one client at a time."""

import re
import socket
import socketserver
import threading
from contextlib import suppress
from typing import cast

import numpy as np

from ioc.signals.refused import REFUSALS
from pixelserver.archon.client import BLOCK

from .device import Device

_REQUEST = re.compile(r">([0-9A-Fa-f]{2})(.*)")
_FETCH = re.compile(r"FETCH([0-9A-F]{8})([0-9A-F]{8})")
_BLOCKS_AT_ONCE, _HANDOVER_S = 1024, 1


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, device: Device, port: int = 0) -> None:
        super().__init__(("127.0.0.1", port), Session)
        self.device, self.port = device, self.server_address[1]
        self.vacancy, self.turn = threading.Lock(), threading.Lock()

    def service_actions(self) -> None:
        with self.turn:
            self.device.advance()


class Session(socketserver.StreamRequestHandler):
    def handle(self) -> None:
        self._server = server = cast(Server, self.server)
        if not server.vacancy.acquire(timeout=_HANDOVER_S):
            return
        self._boots = server.device.boots
        try:
            with suppress(OSError):
                self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while (line := self.rfile.readline(1 << 14)) and self._alive():
                    if match := _REQUEST.fullmatch(line.decode(errors="replace").rstrip("\r\n")):
                        self.answer(match[1].encode(), match[2])
                    if not self._alive():
                        break
        finally:
            server.vacancy.release()

    def _alive(self) -> bool:
        """No connection outlives a restart, and the command that causes one gets no reply."""
        return self._server.device.boots == self._boots

    def answer(self, tag: bytes, command: str) -> None:
        device = self._server.device
        try:
            if match := _FETCH.fullmatch(command):
                self.send_blocks(tag, int(match[1], 16), int(match[2], 16))
                return
            with self._server.turn:
                reply = device.execute(command)
            if reply is not None and self._alive():
                self.wfile.write(b"<" + tag + reply.encode() + b"\n")
        except REFUSALS as error:
            device.log.append(str(error))
            self.wfile.write(b"?" + tag + b"\n")

    def send_blocks(self, tag: bytes, address: int, count: int) -> None:
        """The script runs on meanwhile, so an unlocked buffer can change in mid-fetch."""
        framed = np.empty((_BLOCKS_AT_ONCE, 4 + BLOCK), np.uint8)
        framed[:, :4] = np.frombuffer(b"<" + tag + b":", np.uint8)
        for start in range(0, count, _BLOCKS_AT_ONCE):
            blocks = framed[: count - start]
            with self._server.turn:
                data = self._server.device.buffers.read(
                    address + start * BLOCK, len(blocks) * BLOCK
                )
            blocks[:, 4:] = np.pad(data, (0, len(blocks) * BLOCK - len(data))).reshape(-1, BLOCK)
            self.wfile.write(blocks.data)
