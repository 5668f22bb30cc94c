"""An Aladdin infrared array. Each pixel integrates from its last reset to its own read."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sequencer.detectors.detector import Capture, Detector
from sequencer.detectors.noise import CHUNK, Floats, Noise, NoiseAhead
from sequencer.detectors.table import Ints
from sequencer.waveform.tree import Played

from .readout import AladdinReadout, Read, Reset
from .spec import AladdinSpec

_CHANNELS = 32
_MAX_COSMIC_RAYS = 1000  # per chunk of a read, which bounds the work after a very long wait
Index = slice | Ints


class Aladdin(Detector):
    """Pixel arrays are held by address and channel, which is a full frame's order."""

    def __init__(self, spec: AladdinSpec) -> None:
        self.spec = spec
        self._readout = AladdinReadout(spec.wiring)
        self._pixels = self._readout.pixels()
        shape = self._pixels.shape
        self._charge, self._reset_level = np.zeros((2, *shape), np.float32)
        self._rate = np.zeros(shape, np.float32)
        self._since_ns = np.zeros(shape[0], np.int64)
        self._fresh = np.ones(shape[0], bool)
        self._reset_ns: int | None = None
        self._noise = Noise([0])
        self._ideal = self._lit = False
        self._well_e = math.inf

        pattern = Noise([spec.pattern_seed])
        rows = np.arange(shape[0]) // self._readout.blocks
        self._response = 1 + spec.response_spread * pattern.normal(shape)
        self._response[self._pixels // spec.wiring.size % 2 == 1] *= spec.odd_row_response
        self._response /= self._response.mean()
        self._dark = np.full(shape, spec.dark_e_per_s, np.float32)
        hot = pattern.rng.random(shape, np.float32) < spec.hot_pixel_share
        self._dark[hot] += pattern.rng.exponential(spec.hot_pixel_e_per_s, hot.sum())
        self._bias = spec.bias_pattern_adu * pattern.normal(shape)
        self._bias += spec.bias_adu + spec.output_offset_adu * pattern.normal((_CHANNELS,))
        self._bias += spec.bias_pattern_adu * pattern.normal((rows[-1] + 1, 1))[rows]
        self._curve = [0.0, 0.0, 0.0, 1.0]

    def seed(self, seed: Sequence[int]) -> None:
        self._noise = NoiseAhead(seed)

    def set_biases(self, volts: Mapping[str, float]) -> None:
        spec = self.spec
        self._well_e = spec.well_e(volts)
        # A polynomial through the response curve is quicker than solving for each pixel.
        scale, shares = max(self._well_e, 1.0), np.linspace(0.01, 1, 50)
        fit = np.polyfit(shares, [spec.measured_e(s * scale) / (s * scale) for s in shares], 3)
        self._curve = (fit / scale ** np.arange(3, -1, -1)).tolist()

    def illuminate(self, scene: Floats, ideal: bool, now_ns: int) -> None:
        if self._lit:
            seconds = np.maximum(now_ns - self._since_ns, 0)[:, None] * 1e-9
            self._charge[self._fresh] = self._reset_level[self._fresh] = 0
            self._charge += self._rate * seconds
            self._fresh[:] = False
        else:
            self._reset_ns = now_ns
        self._since_ns[:] = now_ns
        self._ideal, self._lit = ideal, True
        self._rate = scene.ravel()[self._pixels]
        if not ideal:
            self._rate *= np.maximum(self._response, 0)
            self._rate += self._dark
        self._rate[-1] = 0

    def rest(self, word: int, duration_ns: int, end_ns: int, lit: bool = False) -> None:
        if not word >> self.spec.wiring.global_reset & 1:
            self._reset(slice(None), end_ns)

    def play(
        self, node: Played, start_ns: int, period_ns: int, lit_ns: int = 0
    ) -> Iterator[Capture]:
        reads: list[NDArray[np.uint16]] = []
        opened_ns, since_ns = 0, None
        for step in self._readout.follow(node):
            if isinstance(step, Read):
                if not reads:
                    since_ns = self._reset_ns
                reads.append(self._read(step, start_ns + step.cycles * period_ns))
            elif isinstance(step, Reset):
                self._reset(step.addresses, start_ns + step.cycle * period_ns)
            elif step.opens:
                opened_ns = start_ns + step.cycle * period_ns
            elif reads:
                words = reads[0] if len(reads) == 1 else np.concatenate(reads)
                end_ns = start_ns + step.cycle * period_ns
                yield Capture(words.reshape(-1), opened_ns, end_ns, since_ns)
                reads = []

    def _reset(self, addresses: slice, time_ns: int) -> None:
        """A pixel's reset level is drawn when it is next read."""
        self._since_ns[addresses] = time_ns
        self._fresh[addresses] = True
        if not addresses.start:
            self._reset_ns = time_ns

    def _read(self, read: Read, times_ns: Ints) -> NDArray[np.uint16]:
        words = np.empty((len(times_ns), _CHANNELS), np.uint16)
        for start in range(0, len(words), CHUNK // _CHANNELS):
            chunk = slice(start, start + CHUNK // _CHANNELS)
            addresses = read.addresses[chunk]
            index: Index = addresses
            if len(addresses) > 256 and (np.diff(addresses) == 1).all():
                index = slice(addresses[0], addresses[-1] + 1)
            self._begin(index)
            if read.distinct:
                charge = self._gather(index, self._since_ns[index], times_ns[chunk])
                charge += self._charge[index]
                self._charge[index], self._since_ns[index] = charge, times_ns[chunk]
            else:
                charge = self._integrate_repeated(addresses, times_ns[chunk])
            words[chunk] = self._convert(index, charge)
        return words

    def _begin(self, index: Index) -> None:
        fresh = self._fresh[index]
        if count := int(np.count_nonzero(fresh)):
            if count < len(fresh):
                index = np.arange(len(self._fresh))[index][fresh]
            self._charge[index], self._fresh[index] = 0, False
            noise_e = 0 if self._ideal else self.spec.reset_noise_e
            self._reset_level[index] = noise_e and noise_e * self._noise.normal((count, _CHANNELS))

    def _gather(self, index: Index, since_ns: Ints, until_ns: Ints) -> Floats:
        """The electrons that arrive in each address's interval."""
        seconds = (np.maximum(until_ns - since_ns, 0) * 1e-9).astype(np.float32)
        mean: Floats = seconds.repeat(_CHANNELS).reshape(-1, _CHANNELS)
        mean *= self._rate[index]
        if self._ideal:
            return mean
        electrons, rng = self._noise.poisson(mean), self._noise.rng
        exposure = float(seconds.sum())
        if hits := rng.poisson(self.spec.cosmic_rays_per_s * exposure / len(self._fresh)):
            hits = min(hits, _MAX_COSMIC_RAYS)
            where = np.searchsorted(np.cumsum(seconds), rng.random(hits) * exposure * 0.9999)
            energy = self.spec.cosmic_ray_e * (0.3 + rng.exponential(0.7, hits))
            np.add.at(electrons, (where, rng.integers(_CHANNELS, size=hits)), energy.round())
        return electrons

    def _integrate_repeated(self, addresses: Ints, times_ns: Ints) -> Floats:
        """For conversions that come back to an address, as with a clock that does not step."""
        order = np.argsort(addresses, kind="stable")
        index, times = addresses[order], times_ns[order]
        first = np.concatenate(([True], index[1:] != index[:-1]))
        last = np.roll(first, -1)
        arrived = self._gather(
            index, np.where(first, self._since_ns[index], np.roll(times, 1)), times
        )
        total = np.cumsum(arrived, axis=0, dtype=np.float64)
        before = (total - arrived)[first][np.cumsum(first) - 1]
        charge = np.empty_like(arrived)
        charge[order] = self._charge[index] + total - before
        self._charge[index[last]], self._since_ns[index[last]] = charge[order[last]], times[last]
        return charge

    def _convert(self, index: Index, charge: Floats) -> Floats:
        spec = self.spec
        if charge.max() > self._well_e:
            np.minimum(charge, self._well_e, out=charge)
        if self._ideal:
            level = charge / spec.gain_e_per_adu + spec.bias_adu
        else:
            level = charge * self._curve[0]
            for coefficient in self._curve[1:]:
                level += coefficient
                level *= charge
            level += self._reset_level[index]
            noise = self._noise.normal(level.shape)
            noise *= spec.read_noise_e
            level += noise
            level *= 1 / spec.gain_e_per_adu
            level += self._bias[index]
        np.rint(level, out=level)
        in_range = level.min() >= 0 and level.max() <= spec.adc_max
        return level if in_range else level.clip(0, spec.adc_max, out=level)
