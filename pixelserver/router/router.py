"""The image router: runs IMAGE commands on scans as they arrive."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from pixelserver.arrays import FLOAT32_EXACT, Pixels, for_output
from pixelserver.decode import Assembled, Decoder
from pixelserver.messages import MAX_SCRIPTS, Command, Frame, PipelineError, Scan, Script, unroll

from .buffers import Buffer
from .history import History
from .linearity import Curve
from .ramp import RampFit


class Router:
    """Each public verb is a method named `do_<verb>`. docs/reference/commands.md describes them."""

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
        self._send, self._report, self._clock_ns = send, report, clock_ns
        self._scripts: deque[Iterator[Command]] = deque()
        self._scans: deque[Scan] = deque()
        self.reset()

    def reset(self) -> None:
        """Forgets every command, scan and buffer. Calibrations and the size stay."""
        self._scripts.clear()
        self._scans.clear()
        self.do_flush()
        self._image: Pixels | None = None
        self._ramp: RampFit | None = None
        self._curve: Curve | None = None
        self._unfinished: Iterator[None] | None = None
        self.history, self._awaiting = History(), False

    def submit(self, script: Script) -> None:
        if len(self._scripts) >= MAX_SCRIPTS:
            raise PipelineError(f"no more buffers: {MAX_SCRIPTS} IMAGE commands are waiting")
        self._scripts.append(unroll(script))

    @property
    def full(self) -> bool:
        return len(self._scans) >= len(self.buffers)

    def receive(self, scan: Scan) -> None:
        if self.full:
            raise PipelineError(f"no more buffers: {len(self._scans)} scans wait for IMAGE NEW")
        self._scans.append(scan)

    @property
    def runnable(self) -> bool:
        return bool(self._scans if self._awaiting else self._scripts)

    def leftovers(self, buffers: bool) -> Iterator[str]:
        if self._scans:
            yield f"scans that no IMAGE NEW took ({len(self._scans)})"
        if self._awaiting:
            yield "an IMAGE NEW that waits for a scan"
        if buffers and (filled := [str(n) for n, b in enumerate(self.buffers) if b.count]):
            yield f"the contents of buffers {' '.join(filled)}"

    def step(self) -> None:
        """Does one command, or a little of a long one, or takes the scan that NEW waits for."""
        if self._unfinished:
            try:
                next(self._unfinished)
            except StopIteration:
                self._unfinished = None
        elif self._awaiting:
            self._take(self._scans.popleft())
        elif command := next(self._scripts[0], None):
            self._unfinished = getattr(self, f"do_{command.verb.lower()}")(*command.args)
        else:
            self._scripts.popleft()

    def _take(self, scan: Scan) -> None:
        words, averaging = scan.words, self.decoder and self.decoder.averaging
        count, channels = averaging or (1, 1)
        if words.size != (expected := self.pixels * count):
            size = "short" if words.size < expected else "long"
            message = f"scan {scan.number} has {words.size} pixels, not {expected}"
            raise PipelineError(f"{size} scan: {message}")
        if count > 1:
            words = words.reshape(-1, count, channels).mean(axis=1, dtype=np.float32).reshape(-1)
        self._image, self._awaiting = words, False
        self.history.add(scan)

    @property
    def image(self) -> Pixels:
        if self._image is None:
            raise PipelineError("an IMAGE command came before any IMAGE NEW")
        return self._image

    def _decoder(self) -> Decoder:
        if self.decoder is None:
            raise PipelineError("there is no decode map: the loaded program reads no image")
        return self.decoder

    def _for_output(self) -> Pixels:
        """An assembled frame may be very large, so it keeps the type that it came in."""
        as_sent = isinstance(self.decoder, Assembled) and self.image.dtype.kind == "u"
        return self.image if as_sent else for_output(self.image)

    def _combine(self, operation: np.ufunc, number: int, average: bool = False) -> None:
        """Makes a new array, as the old one may be on its way to a destination."""
        buffer = self.buffers[number]
        operand = buffer.read(self.image)
        if average and buffer.count > 1:
            operand = operand / buffer.count
        self._image = operation(self.image, operand, dtype=np.float64)

    def do_configure(self, pixels: int) -> None:
        self.pixels = pixels

    def do_new(self, dummy: int | None = None) -> None:
        if dummy is None:
            self._image, self._awaiting = None, True
        else:
            self._image = np.broadcast_to(np.uint16(dummy), self.pixels)

    def do_flush(self) -> None:
        for buffer in self.buffers:
            buffer.clear()

    def do_set(self, number: int = 0) -> None:
        self.do_clear(number)
        self.do_addto(number)

    def do_addto(self, number: int = 0) -> None:
        self.buffers[number].accumulate(self.image, 1, self.history.coadd)

    def do_subtractfrom(self, number: int = 0) -> None:
        self.buffers[number].accumulate(self.image, -1, self.history.coadd)

    def do_pedestal(self, number: int = 0) -> None:
        self.do_clear(number)
        self.do_subtractfrom(number)

    def do_add(self, number: int = 0, average: bool = False) -> None:
        self._combine(np.add, number, average)

    def do_subtract(self, number: int = 0, average: bool = False) -> None:
        self._combine(np.subtract, number, average)

    def do_multiplyby(self, number: int = 0) -> None:
        self._combine(np.multiply, number)
        self.history.drop(("BUNIT", "GAIN"))

    def do_inverse(self, number: int = 0, average: bool = False) -> None:
        self.buffers[number].invert(self.buffers[number].count if average else 1)

    def do_decode(self, _buffer: int = 0) -> None:
        if self.image.ndim == 1:
            self._image = self._decoder().decode(self.image)

    def do_sendto(self, *destinations: str) -> None:
        frame = self.history.frame(self._for_output(), self._clock_ns())
        for destination in destinations:
            self._send(destination, frame)

    def do_report(self, text: str) -> None:
        self._report(text)

    # The verbs below go beyond NICI's.

    def do_use(self, slot: int) -> None:
        """Takes the size and map of the scans to come from a slot that the IOC has filled."""
        self.decoder = self.decoders[slot]
        self.pixels = self.decoder.words

    def do_clear(self, number: int) -> None:
        self.buffers[number].clear()

    def do_take(self, number: int, divisor: float = 1) -> None:
        """The image becomes the buffer divided by a number, and takes the times of its scans."""
        buffer = self.buffers[number]
        self.history.span = buffer.span or self.history.span
        data = np.zeros(self.pixels) if buffer.data is None else buffer.data
        exact = data.dtype == np.int32 and (
            buffer.count * 0xFFFF < FLOAT32_EXACT
            or -FLOAT32_EXACT < data.min() <= data.max() < FLOAT32_EXACT
        )
        dtype = np.float32 if exact else np.float64
        self._image = data.astype(dtype) if divisor == 1 else np.divide(data, divisor, dtype=dtype)

    def do_narrow(self, dtype: str = "") -> None:
        """Rounds to the output type early, which makes decoding quicker."""
        self._image = self.image.astype(dtype) if dtype else self._for_output()

    def do_keep(self, name: str) -> None:
        """Remembers the raw image as a calibration, by its place on the detector."""
        self.calibrations[name] = self._decoder().decode(self.image.astype(np.float64), np.nan)

    def do_fetch(self, name: str) -> None:
        """The image becomes a calibration, in the order of the present scans."""
        if name not in self.calibrations:
            raise PipelineError(f"there is no {name} calibration")
        self._image = self._decoder().encode(self.calibrations[name])

    def do_flag(self, name: str) -> None:
        """The image, which holds flags, gains those of a calibration."""
        own = self.image.astype(np.uint8)
        self.do_fetch(name)
        self._image = own | self.image.astype(np.uint8)

    def do_forget(self, kind: str, serial: int, spared: int | None = None) -> None:
        """Drops the calibrations `KIND SERIAL ...` that are older than this one, but for one."""
        for name in list(self.calibrations):
            words = name.split()
            if words[0] == kind and words[1:] and serial > int(words[1]) != spared:
                del self.calibrations[name]

    def do_curve(self, *coefficients: float) -> None:
        """Sets the correction of non-linearity: these three, or else the maps `linearity`."""
        if coefficients:
            maps = [np.broadcast_to(np.float32(c), self.pixels) for c in coefficients]
            self._curve = Curve(*maps)
        else:
            self.do_maps("linearity")

    def do_maps(self, name: str) -> None:
        """As CURVE, with the maps that were loaded under this name."""
        if name not in self.calibrations:
            raise PipelineError(f"there is no {name} calibration")
        self._curve = Curve(*map(self._decoder().encode, self.calibrations[name]))

    def do_linearize(self) -> None:
        assert self._curve
        self._image = self._curve.corrected(self.image)

    def do_ramp(
        self, gain: float, noise: float, full: float, linearize: bool | None = None
    ) -> None:
        """Without `linearize`, the detector is taken as linear. Otherwise CURVE describes it."""
        curve = None if linearize is None else self._curve
        self._ramp = RampFit(gain, noise, full, curve, uncorrected=not linearize)

    def do_sample(self) -> Iterator[None]:
        assert self._ramp
        return self._ramp.add(self.image)

    def do_fit(self, spacing_s: float, slopes: int, variances: int, flags: int) -> Iterator[None]:
        """Adds the fit's slope and variance to two buffers, and merges its flags into a third."""
        assert self._ramp
        yield from self._ramp.close()
        (slope, variance, found), self._ramp = self._ramp.result(spacing_s), None
        self.buffers[slopes].accumulate(slope, 1, self.history.coadd)
        self.buffers[variances].accumulate(variance, 1)
        found |= self.buffers[flags].read(found).astype(np.uint8)
        self.do_clear(flags)
        self.buffers[flags].accumulate(found, 1)
