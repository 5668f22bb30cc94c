"""The loop that a board and a pixel server share: requests in, replies and events out."""

import logging
import socket
import time
from contextlib import suppress
from dataclasses import replace
from queue import SimpleQueue

import zmq

from pixelserver.messages import Failure, Message, Shown
from pixelserver.refusal import Refusal

from . import wire
from .messages import Refused, Setup
from .security import Keys, bind

log = logging.getLogger(__name__)
_ABSENT_S = 2.0


class Service:
    """Serves the IOC that last set it up."""

    def __init__(self, endpoint: str, keys: Keys | None) -> None:
        self.context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self.keys, self._authenticator = keys, None
        if keys:
            from zmq.auth.thread import ThreadAuthenticator

            self._authenticator = ThreadAuthenticator(self.context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback(credentials_provider=keys)
        self._control = self.listen(zmq.ROUTER, endpoint, 0)
        self._peer, self._heard = b"", 0.0
        self._outbox: SimpleQueue[tuple[Message, int]] = SimpleQueue()
        self._picture: Shown | None = None
        self._wake, self._woken = socket.socketpair()
        self._wake.setblocking(False)
        self.poller = zmq.Poller()
        self.poller.register(self._control, zmq.POLLIN)
        self.poller.register(self._woken.fileno(), zmq.POLLIN)
        self._stopping = False

    def listen(self, kind: int, endpoint: str, backlog: int) -> "zmq.Socket[bytes]":
        listener = self.context.socket(kind)
        listener.hwm, listener.maxmsgsize = backlog, wire.MAX_FRAME_BYTES
        bind(listener, endpoint, self.keys)
        return listener

    def emit(self, message: Message | None, request: int = 0) -> None:
        """Sends a message, from any thread. None only makes the loop look round."""
        if message is not None:
            self._outbox.put((message, request))
        with suppress(OSError):
            self._wake.send(b"!")

    def reply(self, request: int, message: Message) -> None:
        if request:
            self.emit(message, request)

    def stop(self) -> None:
        self._stopping = True
        self.emit(None)

    def serve(self) -> None:
        try:
            while not self._stopping:
                ready = dict(self.poller.poll(self.patience_ms()))
                if self._woken.fileno() in ready:
                    self._woken.recv(4096)
                if self._control in ready:
                    self._receive()
                self._flush()
                self._work(ready)
                self._flush()
        finally:
            self.close()

    def _work(self, ready: dict[object, int]) -> None:
        """A process on another host would not be started again, so it lives on."""
        try:
            self.work(ready)
        except Exception as error:
            log.exception("the service failed")
            self.emit(Failure(f"internal error: {error!r}"))
            time.sleep(0.1)  # in case it fails every time

    def _receive(self) -> None:
        sender, *frames = self._control.recv_multipart(copy=False)
        request = 0
        try:
            message, request = wire.decode(frames)
            if isinstance(message, Setup):
                self._flush()
                self._peer, self._picture = sender.bytes, None
            if sender.bytes == self._peer:
                self._heard = time.monotonic()
                self.handle(message, request)
            elif answer := self.hear_stranger(message):
                self._control.send_multipart([sender, *wire.encode(answer, request)])
        except Exception as error:
            if not isinstance(error, Refusal):
                log.exception("a request failed")
            self._control.send_multipart([sender, *wire.encode(Refused(str(error)), request)])

    def _flush(self) -> None:
        """Pictures must not pile up for a quiet IOC: the newest waits, and counts the others."""
        while not self._outbox.empty():
            message, request = self._outbox.get()
            if isinstance(message, Shown):
                passed_over = self._picture.images if self._picture else 0
                self._picture = replace(message, images=message.images + passed_over)
            if self._picture and (request or time.monotonic() - self._heard < _ABSENT_S):
                self._send(self._picture, 0)
                self._picture = None
            if not isinstance(message, Shown):
                self._send(message, request)

    def _send(self, message: Message, request: int) -> None:
        if outgoing := self.outgoing(message):
            self._control.send_multipart([self._peer, *wire.encode(outgoing, request)], copy=False)

    def handle(self, message: Message, request: int) -> None:
        raise NotImplementedError

    def hear_stranger(self, message: Message) -> Message | None:
        """The answer to a sender that is not its IOC, if it gets one."""
        return None

    def outgoing(self, message: Message) -> Message | None:
        """The message as its IOC would have it, if at all."""
        return message

    def patience_ms(self) -> int:
        return 200

    def work(self, ready: dict[object, int]) -> None:
        """Called on each turn of the loop, with the sockets that have something to read."""

    def close(self) -> None:
        if self._authenticator:
            self._authenticator.stop()
        self._control.close()
        self._wake.close()
        self._woken.close()
