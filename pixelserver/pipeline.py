"""One array's pipeline, from numbered scans through the router to the destinations."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from .decode import CHANNELS, Decoder
from .destinations.destination import Shared
from .destinations.registry import DESTINATIONS
from .messages import PEER, Event, Failure, Frame, Options, PipelineError, Report, Scan, Script, do
from .router.router import Router

log = logging.getLogger(__name__)


class Pipeline:
    """After a failure the router does nothing until `reset`."""

    def __init__(self, options: Options, root: Path, emit: Callable[[Event | None], None]) -> None:
        self.options, self._emit = options, emit
        self.shared = Shared(root, options.image_shape, emit, options.write_timeout_s / 3)
        self.destinations = {name: kind(self.shared) for name, kind in DESTINATIONS.items()}
        self.router = Router(
            options.buffers, options.pixels, self._send, lambda t: emit(Report(t)), time.time_ns
        )
        self.epoch = self.received = 0
        self.use_stream((), 0)
        self.failed, self._last_scan = False, 0.0

    def reset(self, epoch: int) -> None:
        self.epoch, self.received, self.failed = epoch, 0, False
        self.router.reset()
        for destination in self.destinations.values():
            destination.reset()
            destination.submit((do("CONFIGURE"),))  # which drops a user's own map

    def close(self) -> None:
        """Lets files under way be finished."""
        for destination in self.destinations.values():
            destination.close(self.options.write_timeout_s)

    def use_stream(self, order: tuple[int, ...], inverted_bits: int) -> None:
        """With no order, words come in the file's, and the options give the inverted bits."""
        if order and sorted(order) != list(range(CHANNELS)):
            raise PipelineError(f"a board's order must have each of 0 to {CHANNELS - 1} once")
        self.order = order or tuple(range(CHANNELS))
        self._inverted_bits = inverted_bits if order else self.options.inverted_bits

    def define(self, slot: int, decoder: Decoder) -> None:
        """Fills a slot for the router's USE. Slot 0 is also the destinations' map."""
        if slot == 0:
            self.router.decoders.clear()
            self.shared.decoder = decoder
        self.router.decoders[slot] = decoder

    def submit(self, image: Script, outputs: Mapping[str, Script]) -> None:
        with self._failing():
            for name, script in outputs.items():
                if name not in self.destinations:
                    raise PipelineError(f"this pixel server lacks {name}: give it --destination")
                self.destinations[name].submit(script)
            if image:
                self.router.submit(image)

    def receive(self, scan: Scan) -> None:
        """Takes the next scan. One from before the last reset is late, and is dropped."""
        if scan.epoch != self.epoch:
            log.info("dropped scan %d of epoch %d, which came late", scan.number, scan.epoch)
            return
        if self.failed:
            return
        with self._failing():
            if scan.number != self.received:
                fault = "lost" if scan.number > self.received else "doubled or late"
                raise PipelineError(f"{fault} scan: number {scan.number} came for {self.received}")
            self.received, self._last_scan = self.received + 1, time.monotonic()
            if bits := self._inverted_bits:
                out = scan.words if scan.words.flags.writeable else None
                scan = replace(scan, words=np.bitwise_xor(scan.words, bits, out=out))
            self.router.receive(scan)

    @property
    def backed_up(self) -> bool:
        """Whether a patient router should let the destinations catch up."""
        return self.options.patient and any(
            d.pixels * 8 > self._capacity and not d.unclaimed_s()
            for d in self.destinations.values()
        )

    @property
    def wants_scans(self) -> bool:
        """A full router gives its commands a while to come, as they travel on another link."""
        expecting = self.router.full and time.monotonic() - self._last_scan < self.options.stale_s
        return self.failed or not (self.router.runnable or self.backed_up or expecting)

    @property
    def runnable(self) -> bool:
        return not self.failed and self.router.runnable and not self.backed_up

    @property
    def settled(self) -> bool:
        routed = self.failed or not self.router.runnable
        return routed and all(destination.settled for destination in self.destinations.values())

    def leftovers(self, buffers: bool) -> Iterator[str]:
        yield from self.router.leftovers(buffers)
        for name, destination in self.destinations.items():
            if destination.waiting:
                yield f"a {name} NEW that waits for an image"
            elif destination.pixels:
                yield f"an image that no {name} NEW took"
            elif destination.draft.frames:
                yield f"an image that no {name} OUT wrote"

    def run(self, seconds: float) -> None:
        """Routes until there is nothing to do, or for about that long."""
        deadline = time.monotonic() + seconds
        with self._failing():
            while self.runnable and time.monotonic() < deadline:
                self.router.step()

    def watch(self) -> None:
        """Raises the errors that only time reveals."""
        for name, destination in self.destinations.items():
            since, limit = destination.busy_since, self.options.write_timeout_s
            if destination.unclaimed_s() > self.options.stale_s:
                self.fail(f"stale buffer in pipe: an image was sent to {name}, but no {name} NEW")
            elif since is not None and time.monotonic() - since > limit:
                self.fail(f"no more buffers: {name} has been stuck in one write for {limit:g} s")

    def fail(self, text: str) -> None:
        if not self.failed:
            self.failed = True
            self._emit(Failure(text))

    @property
    def _capacity(self) -> int:
        return self.options.buffers * self.options.pixels

    def _send(self, name: str, frame: Frame) -> None:
        if name == PEER:
            self._emit(frame)
            return
        destination = self.destinations[name]
        if destination.pixels and destination.pixels + frame.data.size > self._capacity:
            raise PipelineError(f"no more buffers: {name} is not keeping up, or has no NEW")
        destination.deliver(frame)

    @contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not isinstance(error, PipelineError):
                log.exception("the router failed")
            self.fail(str(error) or type(error).__name__)
