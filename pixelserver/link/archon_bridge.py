"""Carries out an IOC's requests of an Archon, on a thread of their own."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from pixelserver.archon import messages as m
from pixelserver.archon.client import Client, Declined, pairs
from pixelserver.messages import Message, Scan
from pixelserver.refusal import Refusal

from .messages import Done, Refused

log = logging.getLogger(__name__)


class Bridge:
    """A fetched scan waits in `fetched` until `take`, and the next request waits behind it."""

    def __init__(self, emit: Callable[[Message | None, int], None]) -> None:
        self._emit, self._thread = emit, ThreadPoolExecutor(1, "archon")
        self._client: Client | None = None
        self.fetched: Scan | None = None
        self._taken = threading.Event()

    def submit(self, message: m.ArchonRequest, request: int) -> None:
        self._thread.submit(self._answer, message, request)

    def take(self) -> Scan | None:
        scan, self.fetched = self.fetched, None
        if scan:
            self._taken.set()
        return scan

    def close(self) -> None:
        self.take()
        self._thread.shutdown(wait=False, cancel_futures=True)
        if self._client:
            self._client.close()

    def _answer(self, message: m.ArchonRequest, request: int) -> None:
        try:
            answer = self._carry_out(message)
        except Exception as error:
            if not isinstance(error, Refusal):
                log.exception("a request to the Archon failed")
            answer = Refused(str(error) if isinstance(error, Refusal) else repr(error))
        self._emit(answer, request)

    def _carry_out(self, message: m.ArchonRequest) -> Message:
        if isinstance(message, m.ArchonConnect):
            if self._client:
                self._client.close()
            self._client = None
            if message.host:
                self._client = Client(message.host, message.port, message.timeout_s)
            return Done()
        if isinstance(message, m.ArchonEnd):
            return self._offer(Scan.ending(message.epoch, message.number))
        if self._client is None:
            raise Refusal("the Archon is not connected")
        if isinstance(message, m.ArchonCommands):
            return _ask(self._client, message)
        assert isinstance(message, m.ArchonFetch)
        return self._offer(_fetch(self._client, message))

    def _offer(self, scan: Scan) -> Done:
        self._taken.clear()
        self.fetched = scan
        self._emit(None, 0)
        self._taken.wait()
        return Done()


def _ask(client: Client, message: m.ArchonCommands) -> m.ArchonReplies:
    replies, sent_ns = list[str](), 0
    took_ns = 0
    try:
        for command in message.commands:
            sent_ns, began_ns = time.time_ns(), time.monotonic_ns()
            replies.append(client.ask(command))
            took_ns = time.monotonic_ns() - began_ns
            if message.until_empty and not replies[-1]:
                break
    except Declined as declined:
        return m.ArchonReplies(tuple(replies), sent_ns, str(declined))
    return m.ArchonReplies(tuple(replies), sent_ns + took_ns // 2)


def _fetch(client: Client, wanted: m.ArchonFetch) -> Scan:
    """Its number is checked under the lock, and again afterwards, so no image is a mixture."""
    lines, columns, sample_bytes = wanted.size

    def base() -> int:
        state = pairs(client.ask("FRAME"))
        keys = "FRAME", "COMPLETE", "HEIGHT", "WIDTH", "SAMPLE", "BASE"
        frame, complete, *size, address = (int(state[f"BUF{wanted.buffer}{key}"]) for key in keys)
        if (frame, complete) != (wanted.frame, 1):
            raise Refusal(f"frame {wanted.frame} was overwritten before it could be fetched")
        if size != [lines, columns, sample_bytes // 4]:
            found, expected = (
                f"{size[1]}x{size[0]}x{16 << size[2]}",
                f"{columns}x{lines}x{8 * sample_bytes}",
            )
            raise Refusal(f"frame {frame} is {found} bits, but the configuration says {expected}")
        return address

    client.ask(f"LOCK{wanted.buffer}")
    try:
        data = client.fetch(base(), lines * columns * sample_bytes)
        base()
    except Exception:
        with suppress(Refusal):
            client.ask("LOCK0")
        raise
    client.ask("LOCK0")
    words = data.view(f"<u{sample_bytes}")
    return Scan(
        wanted.epoch,
        wanted.number,
        *wanted.times_ns,
        words,
        lit_ns=wanted.lit_ns,
        dark_ns=wanted.dark_ns,
        timer_ns=wanted.timer_ns,
        last=wanted.last,
        ends_coadd=wanted.ends_coadd,
        altered=wanted.altered,
    )
