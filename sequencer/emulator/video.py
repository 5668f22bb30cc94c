"""A CCD's output: serial transfer losses, shot noise, the video chain and the ADC."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..readout.serial import FIRST_CELL, HELD, NODE, SerialMap
from .noise import CHUNK, Floats, Noise
from .specs import CcdSpec

INVERTED_BITS = (1 << 17) - 1
_CHANNELS = 16


class Video:
    """Converts one image, a batch of like lines at a time.

    The detector moves mean charges. Sums and random splits of Poisson counts are Poisson
    counts, so drawing the shot noise here, once for each packet, gives the same statistics.
    """

    def __init__(
        self, spec: CcdSpec, ideal: bool, period_ns: int, conversions: int, seed: Sequence[int]
    ) -> None:
        self._spec, self._ideal, self._noise = spec, ideal, Noise(seed)
        self._nominal_cycles = spec.ramp_ns / period_ns
        self._adu_per_e = 1 / np.array(spec.gains(spec.ramp_ns, ideal), np.float32)
        offsets = spec.output_offset_adu * Noise([spec.pattern_seed]).normal((_CHANNELS,))
        self._bias = spec.bias_adu + offsets * (not ideal)
        size = FIRST_CELL + spec.wiring.cells
        self._batch = np.empty((max(1, CHUNK // (size * _CHANNELS)), size, _CHANNELS), np.float32)
        transfers = np.maximum(np.arange(size - 1) - NODE, 0)[:, None].repeat(_CHANNELS, axis=1)
        self._deferred = (spec.serial_cti * transfers).astype(np.float32)
        self._words = np.empty((conversions, _CHANNELS), np.int32)
        self._serial: SerialMap | None = None
        self._waiting = self._done = 0
        self._factors = lru_cache(64)(self._make_factors)

    def add(self, serial: SerialMap, vector: Floats) -> None:
        if serial is not self._serial or self._waiting == len(self._batch):
            self._convert()
        self._serial, self._batch[self._waiting] = serial, vector
        self._waiting += 1

    def finish(self) -> NDArray[np.int32]:
        self._convert()
        return self._words.reshape(-1)

    def _make_factors(self, serial: SerialMap) -> tuple[Floats, Floats, Floats]:
        """Gain, noise and bias in ADU, by conversion and channel."""
        spec, nominal = self._spec, self._nominal_cycles
        weight = serial.scale if serial.simple else np.ones(serial.conversions)
        white = spec.read_noise_e**2 * (serial.ramp_up + serial.ramp_down) / (2 * nominal)
        unbalanced = spec.reset_noise_e * (serial.ramp_up - serial.ramp_down) / nominal
        return (
            np.outer(weight / nominal, self._adu_per_e).astype(np.float32),
            np.outer(np.sqrt(white + unbalanced**2), self._adu_per_e).astype(np.float32),
            np.tile(self._bias, (serial.conversions, 1)).astype(np.float32),
        )

    def _convert(self) -> None:
        serial, lines = self._serial, self._batch[: self._waiting]
        if serial is None:
            return
        gain, sigma, bias = self._factors(serial)
        level = _signal(serial, self._electrons(lines))
        level *= gain
        level += bias
        if not self._ideal:
            noise = self._noise.normal(level.shape)
            noise *= sigma
            level += noise
        np.rint(level, out=level)
        words = self._words[self._done : self._done + len(lines) * serial.conversions]
        words[:] = level.clip(0, self._spec.adc_max, out=level).reshape(-1, _CHANNELS)
        words ^= INVERTED_BITS
        self._waiting, self._done = 0, self._done + len(words)

    def _electrons(self, mean: Floats) -> Floats:
        spec = self._spec
        held = mean[:, HELD].copy()
        mean[:, HELD] = 0
        full = None
        if mean.max() > 0.98 * spec.full_well_e:
            # A pixel that bloomed holds what its well holds, with no shot noise.
            np.minimum(mean, spec.register_well_e, out=mean)
            full = np.abs(mean - 0.99 * spec.full_well_e) < 0.0101 * spec.full_well_e
        if not self._ideal:
            deferred = mean[:, :-1] * self._deferred
            mean[:, :-1] -= deferred
            mean[:, 1:] += deferred
            counts = self._noise.poisson(mean)
            mean = counts if full is None else np.where(full, mean, counts)
        mean[:, HELD] = held
        return mean


def _signal(serial: SerialMap, lines: Floats) -> Floats:
    """Electrons for a simple map, whose ramp is in the gain; otherwise electrons times cycles."""
    if serial.simple:
        return lines.take(serial.source, axis=1)
    before = ((0, 0), (1, 0), (0, 0))
    charge = np.pad(np.cumsum(lines, axis=1, dtype=np.float64), before)
    terms = (charge[:, serial.high] - charge[:, serial.low]) * serial.weight[:, None]
    held = np.pad(np.cumsum(terms, axis=1), before)
    signal: Floats = (held[:, serial.last] - held[:, serial.first]).astype(np.float32)
    return signal
