"""One array's pipeline, from numbered scans through the router to the destinations."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, count
from pathlib import Path

import numpy as np

from .decode import CHANNELS, Decoder
from .destinations import salvage
from .destinations.description import File
from .destinations.destination import Destination, Shared
from .destinations.file import FitsFile
from .destinations.order import Order
from .destinations.reads import ReadsWriter
from .destinations.registry import DESTINATIONS
from .destinations.worker import waiting_for_image
from .messages import (
    FOUND,
    PEER,
    Command,
    Event,
    Failure,
    Frame,
    Options,
    PipelineError,
    RawRead,
    Report,
    Saved,
    Scan,
    Script,
)
from .nici import destinations as destination_verbs
from .nici import image as image_verbs
from .parcels import Parcel, Parcels
from .router.router import Router, Task
from .stages.reduction import Reduction

log = logging.getLogger(__name__)


class Pipeline:
    """After a `failure` it takes no scan until `reset`, but finishes the images that it can."""

    def __init__(self, options: Options, root: Path, emit: Callable[[Event | None], None]) -> None:
        self.options, self._emit = options, emit
        self.shared = Shared(root, options.image_shape, emit, options.write_timeout_s / 3)
        self.destinations = {name: kind(self.shared) for name, kind in DESTINATIONS.items()}
        self.router = Router(
            options.buffers, options.pixels, self._send, lambda t: emit(Report(t)), time.time_ns
        )
        self.epoch = self.received = 0
        self.use_stream((), 0)
        self.parcels = Parcels()
        self.reads = ReadsWriter(root, emit, options.write_timeout_s)
        self.failure = ""
        self._last_scan = 0.0
        self._stuck: set[str] = set()  # the destinations of which the IOC has been told

    def reset(self, epoch: int) -> None:
        self.epoch = epoch
        self.received = 0
        self.failure = ""
        self._stuck.clear()
        self._drop_routing()
        for destination in self.destinations.values():
            destination.reset()
            destination.submit(iter([destination.do_configure]))  # which drops a user's own map

    def _drop_routing(self) -> None:
        self.router.reset()
        for parcel in self.parcels.unfinished:
            parcel.closed = True

    def close(self) -> None:
        """Lets files under way be finished. Those that are stuck count as kept."""
        for destination in self.destinations.values():
            destination.close(self.options.write_timeout_s)
        self.reads.close()
        self._watch_orders()

    def rescue(self) -> None:
        """Writes the kept images wherever it can."""
        with self.shared.kept.handing_over() as products:
            for product in products:
                if path := salvage.rescue(product, self.shared.root):
                    self._emit(Saved(FOUND, str(path), exposure=product.exposure))

    def forget_last(self) -> None:
        """A joint exposure's image is on its way, so the one held for WriteFile is not the last."""
        for destination in self.destinations.values():
            if isinstance(destination, FitsFile):
                destination.forget_last()

    def use_stream(self, order: tuple[int, ...], inverted_bits: int) -> None:
        """With no order, words come in the file's, and the options give the inverted bits."""
        if order and sorted(order) != list(range(CHANNELS)):
            raise PipelineError(f"a board's order must have each of 0 to {CHANNELS - 1} once")
        self.order = order or tuple(range(CHANNELS))
        self._inverted_bits = inverted_bits if order else self.options.inverted_bits

    def define(self, slot: int, decoder: Decoder) -> None:
        """Fills a slot for the router to use. Slot 0 is also the destinations' map."""
        if slot == 0:
            self.router.decoders.clear()
            self.shared.decoder = decoder
        self.router.decoders[slot] = decoder

    def deliver(
        self, exposure: str, reductions: Sequence[Reduction], streams: Mapping[str, File]
    ) -> None:
        """Queues an exposure, whose images go into its parcel, or else to its streams."""
        with self._failing():
            decoders = [self.router.decoders[reduction.slot] for reduction in reductions]
            for name, file in streams.items():
                destination = self._destination(name)
                destination.submit(destination_verbs.actions(destination, (file.opening,)))
                destination.submit(destination.streaming(exposure, file))
            if streams:
                send = partial(self._stream, streams, count())
                self.router.submit(reductions[0].run(self.router, decoders[0], exposure, send))
            else:
                parcel = self.parcels.open(exposure)
                self.router.submit(self._filling(exposure, parcel, reductions, decoders))

    def _stream(self, files: Mapping[str, File], numbers: Iterator[int], frame: Frame) -> None:
        """A file may want only the first frames."""
        number = next(numbers)
        for name, file in files.items():
            if file.frames is None or number < file.frames:
                self._send(name, frame)

    def _filling(
        self,
        exposure: str,
        parcel: Parcel,
        reductions: Sequence[Reduction],
        decoders: Sequence[Decoder],
    ) -> Task:
        for reduction, decoder in zip(reductions, decoders, strict=True):
            yield from reduction.run(self.router, decoder, exposure, partial(parcel.add, decoder))
        parcel.closed = True

    def make(self, exposure: str, name: str, file: File, reply: Callable[[str], None]) -> None:
        """Has a destination make a file from a parcel. `reply` is told of any problem."""
        destination = self._destination(name)
        parcel = self.parcels[exposure]
        (opening,) = destination_verbs.actions(destination, (file.opening,))
        frames = [parcel.frame(image.source, image.index) for image in file.images]
        own = next(image.index for image in file.images if not image.source)
        destination.order(Order(exposure, file, frames, parcel.decoders[own], opening, reply))

    def write_last(self, opening: Command, reply: Callable[[str], None]) -> None:
        files = self.destinations[FitsFile.name]
        assert isinstance(files, FitsFile)
        (open_file,) = destination_verbs.actions(files, (opening,))
        files.ask_for_last(open_file, reply)

    def submit(self, image: Script, outputs: Mapping[str, Script]) -> None:
        """Queues commands."""
        with self._failing():
            for name, script in outputs.items():
                destination = self._destination(name)
                destination.submit(destination_verbs.actions(destination, script))
            if image:
                self.router.submit(image_verbs.run(self.router, image))

    def _destination(self, name: str) -> Destination:
        if name not in self.destinations:
            raise PipelineError(f"this pixel server lacks {name}: give it --destination")
        return self.destinations[name]

    def receive(self, scan: Scan) -> None:
        """Takes the next scan. One from before the last reset is late, and is dropped."""
        if scan.epoch != self.epoch:
            log.info("dropped scan %d of epoch %d, which came late", scan.number, scan.epoch)
            return
        if self.failure:
            return
        with self._failing():
            if scan.number != self.received:
                fault = "lost" if scan.number > self.received else "doubled or late"
                raise PipelineError(f"{fault} scan: number {scan.number} came for {self.received}")
            self.received, self._last_scan = self.received + 1, time.monotonic()
            if (bits := self._inverted_bits) and scan.words.size:
                out = scan.words if scan.words.flags.writeable else None
                scan = replace(scan, words=np.bitwise_xor(scan.words, bits, out=out))
            self.router.receive(scan)

    @property
    def backed_up(self) -> bool:
        """Whether the router should wait for the reads' file or, if patient, for a destination."""
        if self.reads.is_behind:
            return True
        return self.options.patient and any(
            d.pixels * 8 > self._capacity and not d.unclaimed_s()
            for d in self.destinations.values()
        )

    @property
    def wants_scans(self) -> bool:
        """A full router gives its commands a while to come, as they travel on another link."""
        expecting = self.router.full and time.monotonic() - self._last_scan < self.options.stale_s
        busy = self.router.runnable and (self.options.patient or self.router.full)
        return bool(self.failure) or not (
            busy or expecting or (self.backed_up and self.options.patient)
        )

    @property
    def runnable(self) -> bool:
        return self.routing and not self.backed_up

    @property
    def routing(self) -> bool:
        """Whether the router has work that needs no further scan."""
        return self.router.runnable and (not self.failure or bool(self.parcels.unfinished))

    @property
    def settled(self) -> bool:
        """Nothing waits for a destination that is stuck."""
        destinations = self.destinations.items()
        return not self.routing and all(d.settled or n in self._stuck for n, d in destinations)

    def leftovers(self, buffers: bool) -> Iterator[str]:
        yield from self.router.leftovers(buffers)
        for name, destination in self.destinations.items():
            if destination.waiting:
                yield waiting_for_image(name)
            elif destination.pixels:
                yield f"an image that no {name} NEW took"
            elif destination.draft.frames:
                yield f"an image that no {name} OUT wrote"

    def run(self, seconds: float) -> None:
        """Routes until there is nothing to do, or for about that long."""
        deadline = time.monotonic() + seconds
        with self._failing():
            try:
                while self.runnable and time.monotonic() < deadline:
                    self.router.step()
            except Exception:
                self._drop_routing()  # or the next task would take the rest of this one's scans
                raise

    def watch(self) -> None:
        """Raises the errors that only time reveals."""
        for name, destination in self.destinations.items():
            if destination.unclaimed_s() > self.options.stale_s:
                self.fail(f"stale buffer in pipe: an image was sent to {name}, but no {name} NEW")
        self._watch_orders()

    def _watch_orders(self) -> None:
        """The images at a stuck destination count as kept, so that nothing need wait for them."""
        limit_s = self.options.write_timeout_s
        stuck = {n: d for n, d in self.destinations.items() if d.stalled_s() >= limit_s}
        late = {n: [o for o in list(d.orders) if not o.overdue] for n, d in stuck.items()}
        for order in chain(*late.values()):
            order.overdue = True
        orders = chain(*(list(d.orders) for d in self.destinations.values() if d.stores))
        self.shared.kept.wait_for([o for o in orders if o.overdue and not o.rescued])
        for name, destination in stuck.items():
            problem = f"no more buffers: {name} has been stuck in one write for {limit_s:g} s"
            if name not in self._stuck:
                exposure = destination.exposure if destination.orders else None
                self._emit(Failure(problem, destination=name, exposure=exposure))
            for order in late[name]:
                order.reply(problem)
        self._stuck = set(stuck)

    def fail(self, text: str) -> None:
        if not self.failure:
            self.failure = text
            self._emit(Failure(text))

    @property
    def _capacity(self) -> int:
        return self.options.buffers * self.options.pixels

    def _send(self, name: str, frame: Frame) -> None:
        if isinstance(frame, RawRead):
            self.reads.add(frame)
            return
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
