"""A CCD's output: serial transfer losses, shot noise, the video chain and the ADC."""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sequencer.detectors.detector import Stream
from sequencer.detectors.noise import POOL, Floats, Noise

from .serial import FIRST_CELL, HELD, NODE, SerialMap
from .spec import CcdSpec

INVERTED_BITS = (1 << 17) - 1
FILE_ORDER = Stream(tuple(range(16)), INVERTED_BITS)
STREAMS = {
    "science": Stream((*range(15, 7, -1), *range(8)), INVERTED_BITS),  # Segment00 to 07, 10 to 17
    "guider": Stream(FILE_ORDER.order, 1 << 17),
}
_BATCH = 1 << 18  # packets; in smaller batches the threads mostly wait for Python's lock
_MAX_JOBS = 4


class _Chain(NamedTuple):
    """The video chain for one kind of line, by conversion and channel."""

    gain: Floats
    sigma: Floats
    bias: Floats
    input_variance: Floats | None


class Video:
    """Converts one image, in batches of like lines that each have their own random stream.

    The detector moves mean charges. Sums and random splits of Poisson counts are Poisson
    counts, so drawing the shot noise here, once for each packet, gives the same statistics.
    """

    def __init__(
        self,
        spec: CcdSpec,
        ideal: bool,
        period_ns: int,
        conversions: int,
        seed: Sequence[int],
        stream: Stream,
    ) -> None:
        self._spec, self._ideal, self._seed, self._stream = spec, ideal, seed, stream
        self._jobs: deque[Future[None]] = deque()
        self._nominal_cycles = spec.ramp_ns / period_ns
        self._adu_per_e = 1 / np.array(spec.gains(spec.ramp_ns, ideal), np.float32)
        channels = spec.wiring.channels
        self._bias = spec.biases_adu(ideal)
        self._permutation = np.eye(channels, dtype=np.float32)[:, stream.order]  # beats indexing
        size = FIRST_CELL + spec.wiring.cells
        self.batch_lines = max(1, _BATCH // (size * channels))
        self._batch: list[Floats] = []
        transfers = np.arange(size - 2)[:, None].repeat(channels, axis=1)
        self._deferred = (spec.serial_cti * transfers).astype(np.float32)
        self._words = np.empty((conversions, channels), np.int32)
        self._serial: SerialMap | None = None
        self._waiting = self._done = 0
        self._chains: dict[SerialMap, _Chain] = {}

    def add(self, serial: SerialMap, lines: Floats) -> None:
        """`lines` holds the vector at the start of each, and is used as working space."""
        if serial is not self._serial:
            self._send_batch()
        self._serial, self._waiting = serial, self._waiting + len(lines)
        self._batch.append(lines)
        if self._waiting >= self.batch_lines:
            self._send_batch()

    def finish(self) -> NDArray[np.int32]:
        self._send_batch()
        for job in self._jobs:
            job.result()
        return self._words.reshape(-1)

    def _make_chain(self, serial: SerialMap) -> _Chain:
        spec, nominal = self._spec, self._nominal_cycles
        weight = (serial.scale if serial.simple else np.ones(serial.conversions)) / nominal
        white = spec.read_noise_e**2 * (serial.ramp_up + serial.ramp_down) / (2 * nominal)
        variance = white + (spec.reset_noise_e * (serial.ramp_up - serial.ramp_down) / nominal) ** 2
        empty = weight == 0
        sources = serial.source[~empty]
        at_input = variance / np.where(empty, 1, weight) ** 2
        # Where each packet is read once, through enough noise, one draw serves for both noises.
        alone = serial.simple and (np.diff(sources) > 0).all() and (sources != HELD).all()
        joint = alone and not self._ideal and (at_input[~empty] >= 9).all()

        def table(values: NDArray[Any], channels: NDArray[Any]) -> Floats:
            return np.outer(values, channels).astype(np.float32)

        return _Chain(
            gain=table(np.where(empty & joint, 1, weight), self._adu_per_e),
            sigma=table(np.sqrt(variance), self._adu_per_e),
            bias=table(np.ones(serial.conversions), self._bias),
            input_variance=table(at_input + 1e-9, np.ones(spec.wiring.channels)) if joint else None,
        )

    def _send_batch(self) -> None:
        serial, batch = self._serial, self._batch
        if serial is None or not batch:
            return
        lines = batch[0] if len(batch) == 1 else np.concatenate(batch)
        if serial not in self._chains:
            self._chains[serial] = self._make_chain(serial)
        words = self._words[self._done : self._done + len(lines) * serial.conversions]
        noise = Noise([*self._seed, self._done])
        self._jobs.append(POOL.submit(self._convert, serial, lines, noise, words))
        self._batch, self._waiting, self._done = [], 0, self._done + len(words)
        if len(self._jobs) > _MAX_JOBS:
            self._jobs.popleft().result()

    def _convert(
        self, serial: SerialMap, lines: Floats, noise: Noise, words: NDArray[np.int32]
    ) -> None:
        chain, full = self._chains[serial], self._transfer_out(lines)
        if chain.input_variance is not None and full is None:
            level = noise.poisson_and_normal(_signal(serial, lines), chain.input_variance)
            level *= chain.gain
        else:
            level = self._separately(serial, chain, lines, full, noise)
        level += chain.bias
        np.rint(level, out=level)
        if level.min() < 0 or level.max() > self._spec.adc_max:
            level.clip(0, self._spec.adc_max, out=level)
        words[:] = level.reshape(words.shape) @ self._permutation
        words ^= self._stream.inverted_bits

    def _transfer_out(self, lines: Floats) -> NDArray[np.bool_] | None:
        """Applies the register's well and losses, and says which packets came from full pixels."""
        spec, charge, full = self._spec, lines[:, NODE:], None
        if charge.max() > 0.98 * spec.full_well_e:
            np.minimum(charge, spec.register_well_e, out=charge)
            full = np.abs(charge - 0.99 * spec.full_well_e) < 0.0101 * spec.full_well_e
        if not self._ideal:
            deferred = charge[:, :-1] * self._deferred
            charge[:, :-1] -= deferred
            charge[:, 1:] += deferred
        return full

    def _separately(
        self,
        serial: SerialMap,
        chain: _Chain,
        lines: Floats,
        full: NDArray[np.bool_] | None,
        noise: Noise,
    ) -> Floats:
        """A pixel that bloomed holds what its well holds, with no shot noise."""
        if not self._ideal:
            mean = np.ascontiguousarray(lines[:, NODE:])
            counts = noise.poisson(mean)
            lines[:, NODE:] = counts if full is None else np.where(full, mean, counts)
        level = _signal(serial, lines)
        level *= chain.gain
        if not self._ideal:
            level += noise.normal(level.shape) * chain.sigma
        return level


def _signal(serial: SerialMap, lines: Floats) -> Floats:
    """Electrons for a simple map, whose ramp is in the gain; otherwise electrons times cycles."""
    if serial.simple:
        electrons = lines.take(serial.source, axis=1)
        electrons[:, serial.scale == 0] = 0
        return electrons
    before = ((0, 0), (1, 0), (0, 0))
    charge = np.pad(np.cumsum(lines, axis=1, dtype=np.float64), before)
    terms = (charge[:, serial.high] - charge[:, serial.low]) * serial.weight[:, None]
    held = np.pad(np.cumsum(terms, axis=1), before)
    signal: Floats = (held[:, serial.last] - held[:, serial.first]).astype(np.float32)
    return signal
