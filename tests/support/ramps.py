"""Ramps with the faults of real infrared arrays, and their true slopes. Reads are 1 s apart."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

GAIN, NOISE_ADU, BIAS_ADU = 4.0, 12.5, 6000


@dataclass
class Signal:
    """Collected charge in ADU, as reads by pixels. Each fault's method gives the spoilt signal."""

    adu: np.ndarray
    rng: np.random.Generator

    @property
    def read(self) -> np.ndarray:
        return np.arange(len(self.adu))[:, None]

    def any_read(self, first: int = 0) -> np.ndarray:
        return self.rng.integers(first, len(self.adu), self.adu.shape[1])

    def glitch(self, adu: float, at: int | None = None) -> np.ndarray:
        return adu * (self.read == (self.any_read() if at is None else at % len(self.adu)))

    def step(self, adu: float) -> np.ndarray:
        return adu * (self.read >= self.any_read(1))

    def well(self, share: float) -> np.ndarray:
        """About this share of the last read's signal."""
        return share * self.adu[-1].mean() * self.rng.uniform(0.97, 1.03, self.adu.shape[1])

    def flat(self, share: float) -> np.ndarray:
        return np.minimum(self.adu, self.well(share))

    def rolled_over(self, share: float) -> np.ndarray:
        return self.adu - 1.3 * np.maximum(self.adu - self.well(share), 0)

    def knee(self, share: float) -> np.ndarray:
        return self.adu / (1 + abs(self.adu / self.well(share)) ** 8) ** (1 / 8)

    def bent(self, loss: float) -> np.ndarray:
        return self.adu * (1 - loss * self.adu / self.well(1))

    def telegraph(self, adu: float, switches: float) -> np.ndarray:
        flips = self.rng.random(self.adu.shape) < switches
        flips[0] = self.rng.random(flips.shape[1]) < 0.5
        return adu * (flips.cumsum(axis=0) % 2)

    def noisy(self, times: float, share: float) -> np.ndarray:
        some = self.rng.random(self.adu.shape[1]) < share
        return some * self.rng.normal(0, NOISE_ADU * (times**2 - 1) ** 0.5, self.adu.shape)


@dataclass(frozen=True)
class Family:
    """`noise` and `gain` are the real ones, as multiples of those that the fit is told."""

    spoil: Callable[[Signal], np.ndarray] = lambda s: s.adu
    slopes: tuple[float, ...] = (10, 300)
    noise: float = 1
    gain: float = 1

    def cube(self, slope: float, reads: int, pixels: int, seed: int = 0) -> np.ndarray:
        rng, gain = np.random.default_rng([reads, seed]), GAIN * self.gain
        charge = rng.poisson(max(slope, 0) * gain, (reads, pixels)) / gain + min(slope, 0)
        signal = self.spoil(Signal(charge.cumsum(axis=0) - charge[0], rng))
        noise = rng.normal(0, NOISE_ADU * self.noise, signal.shape)
        return np.rint(BIAS_ADU + signal + noise).astype(np.float32)


_BRIGHT = (300, 3000)
FAMILIES = {
    "clean": Family(slopes=(0, 10, 300, 3000)),
    "one read low": Family(lambda s: s.adu + s.glitch(-750)),
    "one read high": Family(lambda s: s.adu + s.glitch(750)),
    "one read slightly low": Family(lambda s: s.adu + s.glitch(-90)),
    "first read low": Family(lambda s: s.adu + s.glitch(-750, 0)),
    "first read high": Family(lambda s: s.adu + s.glitch(300, 0), (10, 3000)),
    "last read low": Family(lambda s: s.adu + s.glitch(-750, -1)),
    "step down": Family(lambda s: s.adu + s.step(-500)),
    "slight step down": Family(lambda s: s.adu + s.step(-80)),
    "two jumps": Family(lambda s: s.adu + s.step(300) + s.step(750)),
    "three jumps": Family(lambda s: s.adu + s.step(200) + s.step(500) + s.step(2000)),
    "three slight jumps": Family(lambda s: s.adu + s.step(120) + s.step(120) + s.step(120)),
    "jump and glitch": Family(lambda s: s.adu + s.step(500) + s.glitch(-750)),
    "flat at the end": Family(lambda s: s.flat(0.93), _BRIGHT),
    "flat for a third": Family(lambda s: s.flat(0.65), _BRIGHT),
    "flat for most": Family(lambda s: s.flat(0.3), _BRIGHT),
    "flat at once": Family(lambda s: np.minimum(s.adu, 45_000), (25_000, 60_000)),
    "jump, then flat": Family(lambda s: s.flat(0.65) + s.step(800), _BRIGHT),
    "roll-over": Family(lambda s: s.rolled_over(0.6), _BRIGHT),
    "soft knee": Family(lambda s: s.knee(0.7), _BRIGHT),
    "5% non-linear": Family(lambda s: s.bent(0.05), _BRIGHT),
    "30% non-linear": Family(lambda s: s.bent(0.3), _BRIGHT),
    "exponential": Family(lambda s: -s.well(0.5) * np.expm1(-s.adu / s.well(0.5).mean()), (3000,)),
    "reset anomaly": Family(lambda s: s.adu - 300 * np.exp(-s.read / 1.5), (0, 10, 300)),
    "falling reset anomaly": Family(lambda s: s.adu + 300 * np.exp(-s.read / 1.5), (0, 10, 300)),
    "slow telegraph": Family(lambda s: s.adu + s.telegraph(200, 0.1)),
    "fast telegraph": Family(lambda s: s.adu + s.telegraph(200, 0.4)),
    "slight telegraph": Family(lambda s: s.adu + s.telegraph(60, 0.15)),
    "dead or falling": Family(slopes=(0, -100)),
    "falling, with a jump": Family(lambda s: s.adu + s.step(500), (-100,)),
    "a tenth are noisy": Family(lambda s: s.adu + s.noisy(4, 0.1)),
    "drift": Family(lambda s: s.adu + s.rng.normal(0, 8, s.adu.shape).cumsum(axis=0), (0, 300)),
    "noise x 4": Family(noise=4),
    "noise / 4": Family(noise=1 / 4),
    "gain x 4": Family(slopes=(10, 3000), gain=4),
    "gain / 4": Family(slopes=(10, 3000), gain=1 / 4),
    "noise x 10": Family(noise=10),
    "gain / 10": Family(slopes=(10, 3000), gain=1 / 10),
    "noise x 4, with a jump": Family(lambda s: s.adu + s.step(1500), noise=4),
}
