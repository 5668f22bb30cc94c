"""The pixel server's process."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import zmq

from pixelserver import compat, storage
from pixelserver.archon.messages import ArchonRequest
from pixelserver.decode import Assembled, PixelMap, Segments
from pixelserver.destinations import salvage
from pixelserver.fits.calibration import checksum, read_calibration, read_maps
from pixelserver.fits.read import read_image
from pixelserver.messages import FOUND, READS, Message, Saved, Scan
from pixelserver.pipeline import Pipeline
from pixelserver.refusal import Refusal

from . import messages as m
from . import wire
from .archon_bridge import Bridge
from .fibre import FibreWatch, lost
from .forward import forward
from .security import Keys
from .service import Service

log = logging.getLogger(__name__)
_SCAN_BACKLOG = 4
_Wait = m.Drain | m.Collect | m.Expect


class PixelService(Service):
    def __init__(self, endpoint: str, scans: str, keys: Keys | None, root: Path) -> None:
        super().__init__(endpoint, keys)
        self._root = root.resolve()
        self._fibre = self.listen(zmq.PULL, scans, _SCAN_BACKLOG)
        self._pipeline: Pipeline | None = None
        self._waits: dict[int, _Wait] = {}  # by request
        self._reading: dict[float, int] = {}  # requests at the disk, by when they came
        self._watch = FibreWatch()
        self._ioc_is_earlier = True
        self._archon = Bridge(self.emit)

    def handle(self, message: Message, request: int) -> None:
        if isinstance(message, m.SetupPixels):
            self._setup(message, request)
            return
        pipeline = self._pipeline
        assert pipeline
        match message:
            case m.Ping():
                self.reply(request, m.Done(m.COMMAND_SET))
                return
            case m.Announce():
                self._ioc_is_earlier = False
                pipeline.shared.kept.announce()
            case m.Reset():
                pipeline.reset(message.epoch)
                self._watch.restart()
                for waiting, wait in self._waits.items():
                    if isinstance(wait, m.Drain):
                        self._waits[waiting] = m.Drain(0)
            case m.Expect():
                self._watch.expect_beat()
                if request:
                    self._waits[request] = message
                return
            case ArchonRequest():
                self._archon.submit(message, request)
                return
            case m.Geometry(assembled=(height, width)):
                pipeline.define(message.slot, Assembled((height, width)))
            case m.Geometry(places=None):
                pipeline.define(message.slot, Segments(message.widths, pipeline.order))
            case m.Stream():
                pipeline.use_stream(message.order, message.inverted_bits)
            case m.Geometry(places=np.ndarray() as places):
                shape = pipeline.options.image_shape
                pipeline.define(message.slot, PixelMap(places, shape, message.averaging))
            case m.Deliver():
                if message.reads:
                    pipeline.reads.open(message.exposure, message.reads)
                pipeline.deliver(message.exposure, message.reductions, message.streams)
            case m.SyncReads():
                self._await_reads(request, pipeline.reads.sync(message.exposure))
                return
            case m.CloseReads():
                self._await_reads(
                    request, pipeline.reads.finish(message.exposure, [*message.cards])
                )
                return
            case m.Make():
                answer = partial(self._answer_make, request)
                pipeline.make(message.exposure, message.destination, message.file, answer)
                return
            case m.WriteLast():
                pipeline.write_last(message.opening, partial(self._answer_make, request))
                return
            case m.Forward():
                pipeline.forget_last()
                frames = pipeline.parcels[message.exposure].frames
                limit_s = pipeline.options.write_timeout_s
                self._on_disk(
                    request, partial(forward, self.context, self.keys, message, frames, limit_s)
                )
                return
            case m.Fetch():
                pipeline.forget_last()
                self.reply(request, pipeline.parcels[message.exposure].frame(0, message.index))
                return
            case m.Part():
                self.hear_stranger(message)
            case m.Release():
                pipeline.parcels.release(message.exposure)
            case m.Seek():
                self._on_disk(request, partial(self._seek, message))
                return
            case m.Rescue():
                self._on_disk(request, partial(self._rescue, pipeline))
                return
            case m.Submit():
                pipeline.submit(message.image, message.outputs)
            case m.Notes():
                pipeline.router.history.note(message.scan, message.cards)
            case m.ReadCalibration():
                self._on_disk(request, partial(self._read, pipeline, message))
                return
            case m.Joined():
                for name in message.destinations:
                    pipeline.destinations[name].deliver(message, joined=True)
            case m.Drain() | m.Collect():
                self._waits[request] = message
                return
            case m.CheckFolder():
                self._on_disk(request, partial(self._check, message))
                return
            case m.MakeFolder():
                self._on_disk(request, partial(self._make, message))
                return
            case m.Leftovers():
                self.reply(request, m.Done(", ".join(pipeline.leftovers(message.buffers))))
                return
            case m.LoadCalibration():
                self._on_disk(request, partial(self._load, pipeline, message))
                return
            case _:
                raise Refusal(f"a pixel server does not take {type(message).__name__}")
        self.reply(request, m.Done())

    def _answer_make(self, request: int, problem: str) -> None:
        self.reply(request, m.Done(problem))

    def _await_reads(self, request: int, problem: Future[str]) -> None:
        self._on_disk(request, lambda: m.Done(problem.result()))

    def hear_stranger(self, message: Message) -> Message | None:
        if not (self._pipeline and isinstance(message, m.Part)):
            return None
        self._pipeline.forget_last()
        self._pipeline.parcels[message.exposure].parts[message.source, message.index] = message
        return m.Done()

    def outgoing(self, message: Message) -> Message | None:
        return compat.lowered(message) if self._ioc_is_earlier else message

    def _setup(self, setup: m.SetupPixels, request: int) -> None:
        """An IOC that comes back finds its calibrations and unsaved images still here."""
        old = self._pipeline
        if old is None or old.options != setup.options:
            self._pipeline = Pipeline(setup.options, self._root, self.emit)
            if old:
                old.close()
                self._pipeline.shared.kept.inherit(old.shared.kept)
        assert self._pipeline
        self._pipeline.use_stream((), 0)
        self._ioc_is_earlier = True
        self._pipeline.parcels.clear()
        self._pipeline.reads.finish_all()
        self._waits.clear()
        self._watch.forget()
        self._reading.clear()
        self._pipeline.shared.kept.announce()
        self.reply(request, m.Done(str(self._root)))

    def _on_disk(self, request: int, work: Callable[[], Message]) -> None:
        """A slow disk must not hold up the scans, or make this process look frozen."""
        since = time.monotonic()
        self._reading[since] = request

        def run() -> None:
            try:
                answer = work()
            except Exception as error:
                if not isinstance(error, Refusal | OSError):
                    log.exception("a request to the disk failed")
                answer = m.Refused(str(error))
            self._answer_once(since, answer)

        threading.Thread(target=run, daemon=True).start()

    def _answer_once(self, since: float, answer: Message) -> None:
        if request := self._reading.pop(since, 0):
            self.reply(request, answer)

    def _check(self, message: m.CheckFolder) -> m.Done:
        folder = storage.inside(self._root, message.folder)
        storage.check_folder(folder, message.size)
        return m.Done(str(folder))

    def _make(self, message: m.MakeFolder) -> m.Done:
        storage.make_folder(storage.inside(self._root, message.folder), message.depth)
        return m.Done()

    def _seek(self, message: m.Seek) -> m.Done:
        folders = {storage.inside(self._root, f) for f in (*message.folders, storage.RESCUED)}
        writing = any(map(storage.is_being_written, folders))
        for path in salvage.files_of(message.exposure, sorted(folders), message.since_ns / 1e9):
            kind = READS if path.stem.endswith("_reads") else FOUND
            self.emit(Saved(kind, str(path), exposure=message.exposure))
        return m.Done(writing)

    def _rescue(self, pipeline: Pipeline) -> m.Done:
        pipeline.rescue()
        return m.Done()

    def _load(self, pipeline: Pipeline, message: m.LoadCalibration) -> m.Done:
        path = storage.inside(self._root, message.path)
        read = read_maps if message.name.startswith("linearity") else read_image
        image = read(path, message.shape, message.version)
        pipeline.router.calibrations[message.name] = np.nan_to_num(image, posinf=0, neginf=0)
        return m.Done(checksum([image]))

    def _read(self, pipeline: Pipeline, message: m.ReadCalibration) -> m.Calibrated:
        path = storage.inside(self._root, message.path)
        beams = read_calibration(path, message.shape, message.array, message.name.split()[0])
        for letter, beam in beams.items():
            beam.header[m.CHECKSUM_KEY] = checksum(beam.images.values())
            for name, image in beam.images.items():
                pipeline.router.calibrations[f"{message.name} {letter} {name}"] = image
        return m.Calibrated(
            headers={letter: beam.header for letter, beam in beams.items()},
            errors=all({"VAR", "DQ"} <= beam.images.keys() for beam in beams.values()),
            filled=next(iter(beams.values())).filled().view(np.uint8),
        )

    def patience_ms(self) -> int:
        """Scans are left on the link while the pipeline is not ready for them."""
        pipeline = self._pipeline
        runnable = bool(pipeline and pipeline.runnable)
        listening = pipeline is None or pipeline.wants_scans
        self.poller.register(self._fibre, zmq.POLLIN if listening else 0)
        if not listening:
            self._watch.restart()
        return 0 if runnable or (listening and self._archon.fetched) else 100 if listening else 5

    def work(self, ready: dict[object, int]) -> None:
        pipeline = self._pipeline
        frames = None
        if self._fibre in ready:
            # With keys, a link counts as readable while its first scan is still on the way.
            with suppress(zmq.Again):
                frames = self._fibre.recv_multipart(zmq.DONTWAIT, copy=False)
        if pipeline is None:
            return
        if frames:
            self._take(pipeline, frames)
        if pipeline.wants_scans and (fetched := self._archon.take()):
            self._watch.restart()
            pipeline.receive(fetched)
        pipeline.run(0.05)
        pipeline.watch()
        for since in list(self._reading):
            if time.monotonic() - since > (limit := pipeline.options.write_timeout_s):
                self._answer_once(since, m.Refused(f"the disk has not answered in {limit:g} s"))
        told = (w.scans or 0 for w in self._waits.values() if not isinstance(w, m.Expect))
        sent = max(told, default=0)
        if fault := self._watch.fault(sent, pipeline.received, pipeline.router.pixels):
            pipeline.fail(fault)
        for request, wait in list(self._waits.items()):
            if answer := self._answer(wait, pipeline):
                del self._waits[request]
                self.reply(request, answer)

    def _answer(self, wait: _Wait, pipeline: Pipeline) -> Message | None:
        """None while it must go on waiting."""
        if isinstance(wait, m.Expect):
            if pipeline.failure:
                return m.Refused(pipeline.failure)
            return m.Done() if self._watch.works else None
        all_came = wait.scans is not None and pipeline.received >= wait.scans
        no_more_scans = all_came or bool(pipeline.failure)
        if isinstance(wait, m.Drain):
            return m.Done() if no_more_scans and pipeline.settled else None
        parcel = pipeline.parcels.get(wait.exposure)
        if parcel and len(parcel.frames) >= wait.images:
            return m.Collected(*parcel.span_ns)
        if parcel is None or parcel.closed or (no_more_scans and not pipeline.routing):
            return m.Refused(pipeline.failure or m.INCOMPLETE)
        return None

    def _take(self, pipeline: Pipeline, frames: list[zmq.Frame]) -> None:
        self._watch.heard()
        try:
            scan, _ = wire.decode(frames)
            if isinstance(scan, m.Beat):
                if scan.epoch == pipeline.epoch and scan.scans > pipeline.received:
                    pipeline.fail(lost(scan.scans, pipeline.received))
                return
            if not isinstance(scan, Scan) or scan.words.ndim != 1 or scan.words.dtype.kind == "f":
                raise wire.WireError("it is not a row of integer words")
        except wire.WireError as error:
            pipeline.fail(f"damaged scan: {error}")
        else:
            pipeline.receive(scan)

    def close(self) -> None:
        if self._pipeline:
            self._pipeline.close()
            self._pipeline.rescue()
        self._archon.close()
        self._fibre.close()
        super().close()
