"""The image router: runs tasks in turn, and hands them the scans as they arrive."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator

import numpy as np

from pixelserver.arrays import Pixels, for_output
from pixelserver.decode import Assembled, Decoder
from pixelserver.messages import MAX_SCRIPTS, Frame, PipelineError, Scan

from .buffers import Buffer
from .history import History

Task = Generator[None, None, None]
"""An image's stages, or a user's commands. It yields wherever the server may see to other work."""


class Router:
    """Holds what tasks share: the present image, the buffers, the maps and the calibrations."""

    def __init__(
        self,
        buffers: int,
        pixels: int,
        send: Callable[[str, Frame], None],
        report: Callable[[str], None],
        clock_ns: Callable[[], int],
    ) -> None:
        self.buffers = [Buffer() for _ in range(buffers)]
        self.pixels = pixels
        self.decoder: Decoder | None = None
        self.decoders: dict[int, Decoder] = {}
        self.calibrations: dict[str, Pixels] = {}
        self.report = report
        self.forward = send
        self._clock_ns = clock_ns
        self._tasks: deque[Task] = deque()
        self._scans: deque[Scan] = deque()
        self.reset()

    def reset(self) -> None:
        """Forgets every task, scan and buffer. Calibrations and the size stay."""
        self._scans.clear()
        self.flush()
        self.history = History()
        self._image: Pixels | None = None
        self._awaiting = False
        while self._tasks:
            self._tasks.pop().close()

    def submit(self, task: Task) -> None:
        if len(self._tasks) >= MAX_SCRIPTS:
            raise PipelineError(f"no more buffers: {MAX_SCRIPTS} IMAGE commands are waiting")
        self._tasks.append(task)

    @property
    def full(self) -> bool:
        return len(self._scans) >= len(self.buffers)

    def receive(self, scan: Scan) -> None:
        if self.full:
            raise PipelineError(f"no more buffers: {len(self._scans)} scans wait for IMAGE NEW")
        self._scans.append(scan)

    @property
    def runnable(self) -> bool:
        return bool(self._scans if self._awaiting else self._tasks)

    def leftovers(self, buffers: bool) -> Iterator[str]:
        if self._scans:
            yield f"scans that no IMAGE NEW took ({len(self._scans)})"
        if self._awaiting:
            yield "an IMAGE NEW that waits for a scan"
        if buffers and (filled := [str(n) for n, b in enumerate(self.buffers) if b.count]):
            yield f"the contents of buffers {' '.join(filled)}"

    def step(self) -> None:
        """Does a little of the first task."""
        try:
            next(self._tasks[0])
        except StopIteration:
            self._tasks.popleft()

    def next_scan(self) -> Generator[None, None, Scan]:
        """Waits for a scan, whose words become the image."""
        self._image = None
        self._awaiting = True
        yield
        scan = self._scans.popleft()
        words = scan.words
        if scan.last and not words.size:
            self._awaiting = False
            return scan
        count, channels = (self.decoder and self.decoder.averaging) or (1, 1)
        if words.size != (expected := self.pixels * count):
            size = "short" if words.size < expected else "long"
            message = f"scan {scan.number} has {words.size} pixels, not {expected}"
            raise PipelineError(f"{size} scan: {message}")
        if count > 1:
            words = words.reshape(-1, count, channels).mean(axis=1, dtype=np.float32).reshape(-1)
        self._image = words
        self._awaiting = False
        self.history.add(scan)
        return scan

    @property
    def image(self) -> Pixels:
        """It is replaced and never changed, as it may be on its way to a destination."""
        if self._image is None:
            raise PipelineError("an IMAGE command came before any IMAGE NEW")
        return self._image

    @image.setter
    def image(self, image: Pixels) -> None:
        self._image = image

    @property
    def decoding(self) -> Decoder:
        if self.decoder is None:
            raise PipelineError("there is no decode map: the loaded program reads no image")
        return self.decoder

    def calibration(self, name: str) -> Pixels:
        if name not in self.calibrations:
            raise PipelineError(f"there is no {name} calibration")
        return self.calibrations[name]

    def fetch(self, name: str) -> Pixels:
        """A calibration, in the order of the present scans."""
        return self.decoding.encode(self.calibration(name))

    def keep(self, name: str, words: Pixels) -> None:
        """Remembers a raw image as a calibration, by its place on the detector."""
        self.calibrations[name] = self.decoding.decode(words.astype(np.float64), np.nan)

    def forget(self, kind: str, serial: int, spared: int | None = None) -> None:
        """Drops the calibrations `KIND SERIAL ...` that are older than this one, but for one."""
        for name in list(self.calibrations):
            words = name.split()
            if words[0] == kind and words[1:] and serial > int(words[1]) != spared:
                del self.calibrations[name]

    def use(self, slot: int) -> None:
        """Takes the size and map of the scans to come from a slot that the IOC has filled."""
        self.decode_with(self.decoders[slot])

    def decode_with(self, decoder: Decoder) -> None:
        self.decoder = decoder
        self.pixels = decoder.words

    def flush(self) -> None:
        for buffer in self.buffers:
            buffer.clear()

    def narrowed(self) -> Pixels:
        """The image in its output type. An assembled frame may be very large, so keeps its own."""
        as_sent = isinstance(self.decoder, Assembled) and self.image.dtype.kind == "u"
        return self.image if as_sent else for_output(self.image)

    def decode(self) -> None:
        if self.image.ndim == 1:
            self._image = self.decoding.decode(self.image)

    def frame(self) -> Frame:
        """The image, on its way out. The next scan begins another."""
        return self.history.frame(self.narrowed(), self._clock_ns())

    def send(self, destinations: Iterable[str]) -> None:
        frame = self.frame()
        for destination in destinations:
            self.forward(destination, frame)
