"""Writes exposures' raw reads as they come, on a thread that no other file holds up."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from queue import SimpleQueue

from pixelserver import storage
from pixelserver.fits import cube
from pixelserver.fits.cards import overridden, with_axes
from pixelserver.messages import READS, Card, Event, RawRead, Saved
from pixelserver.refusal import Refusal

from . import salvage
from .description import Reads

log = logging.getLogger(__name__)
_MOST_WAITING = 4


class _File:
    """It is opened by its first read, which gives its shape and type."""

    def __init__(self, exposure: str, described: Reads, root: Path) -> None:
        self._exposure = exposure
        self._described = described
        self._root = root
        self._stack = ExitStack()
        self._recording: cube.Recording | None = None
        self.problem = ""

    def add(self, read: RawRead) -> None:
        if self._recording is None:
            self._recording = self._open(read)
        stamps = read.exposure_ns, read.start_ns, read.end_ns, read.coadd + 1, read.index + 1
        self._recording.add(read.data, stamps)

    def _open(self, first: RawRead) -> cube.Recording:
        described = self._described
        folder = str(storage.inside(self._root, described.folder))
        items = list(described.items)
        image_cards = overridden(list(described.image_cards), items)
        height, width = first.data.shape
        plan = cube.Cube(
            target=storage.Target(folder, described.stem),
            cards=list(described.cards) + with_axes(items, image_cards),
            image_cards=image_cards,
            programs={1: described.program} if described.program else {},
            rows=list(range(height)),
            columns=list(range(width)),
            exposure=self._exposure,
            dtype=first.data.dtype.newbyteorder(">").str,
            of_reads=True,
        )
        self._stack.enter_context(salvage.marked(self._root))
        part = self._stack.enter_context(storage.part_file(folder))
        recording = self._stack.enter_context(closing(cube.Recording(part)))
        recording.begin(plan)
        return recording

    def sync(self) -> None:
        if self._recording:
            self._recording.sync()

    def finish(self, cards: list[Card]) -> Path | None:
        with self._stack:
            finished = self._recording.finish(self._root, cards) if self._recording else None
        return finished.path if finished else None


class ReadsWriter:
    """A file that fails takes no more reads, but costs its exposure nothing else."""

    def __init__(self, root: Path, emit: Callable[[Event | None], None], timeout_s: float) -> None:
        self._root = root
        self._emit = emit
        self._timeout_s = timeout_s
        self._files: dict[str, _File] = {}
        self._queue: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._busy_since: float | None = None
        self._thread = threading.Thread(target=self._run, name=READS, daemon=True)
        self._thread.start()

    @property
    def _is_stuck(self) -> bool:
        since = self._busy_since
        return since is not None and time.monotonic() - since > self._timeout_s

    @property
    def is_behind(self) -> bool:
        """Whether the router should wait, so that memory stays flat."""
        return self._queue.qsize() >= _MOST_WAITING and not self._is_stuck

    def open(self, exposure: str, described: Reads) -> None:
        self._files[exposure] = _File(exposure, described, self._root)

    def add(self, read: RawRead) -> None:
        if file := self._files.get(read.exposure):
            if self._is_stuck:
                file.problem = f"the disk has not answered in {self._timeout_s:g} s"
            if not file.problem:
                self._submit(file, lambda: None if file.problem else file.add(read))

    def sync(self, exposure: str) -> Future[str]:
        """Gives any problem, once the reads so far are on the disk."""
        file = self._file(exposure)
        return self._submit(file, file.sync)

    def finish(self, exposure: str, cards: list[Card]) -> Future[str]:
        """Publishes the reads that it has, with these further cards. Gives any problem."""
        file = self._file(exposure)
        del self._files[exposure]

        def publish() -> None:
            if path := file.finish(cards):
                self._emit(Saved(READS, str(path), exposure=exposure))

        return self._submit(file, publish)

    def finish_all(self) -> None:
        for exposure in list(self._files):
            self.finish(exposure, [])

    def close(self) -> None:
        self.finish_all()
        self._queue.put(None)
        while self._thread.is_alive() and not self._is_stuck:
            self._thread.join(0.05)

    def _file(self, exposure: str) -> _File:
        with suppress(KeyError):
            return self._files[exposure]
        raise Refusal(f"the pixel server has no reads of {exposure}")

    def _submit(self, file: _File, work: Callable[[], None]) -> Future[str]:
        done: Future[str] = Future()
        self._queue.put(partial(self._attempt, file, work, done))
        return done

    def _attempt(self, file: _File, work: Callable[[], None], done: Future[str]) -> None:
        try:
            work()
        except Exception as error:
            if not isinstance(error, Refusal | OSError):
                log.exception("the reads cannot be written")
            file.problem = file.problem or str(error) or repr(error)
        done.set_result(file.problem)

    def _run(self) -> None:
        while work := self._queue.get():
            self._busy_since = time.monotonic()
            work()
            self._busy_since = None
            self._emit(None)
