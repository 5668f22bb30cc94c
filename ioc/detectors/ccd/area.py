"""A CCD's imaging area: light, dark current, blooming, traps and row transfers."""

import copy
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sequencer.detectors.noise import Floats, Noise

from .spec import CcdSpec

_BAND = 128
Seconds = NDArray[np.float64]


class Rows(NamedTuple):
    """Rows' charge from light, if any, their dark charge, and the share each leaves behind.

    `light` is that charge, or with `light_s` it is the rate at which the charge gathered.
    """

    light: Floats | None
    dark: Floats
    deferred: Floats
    light_s: float | None = None

    def charge(self) -> Floats | None:
        if self.light is None or self.light_s is None:
            return self.light
        return self.light * np.float32(self.light_s)

    def part(self, start: int, count: int) -> "Rows":
        part = slice(start, start + count)
        light = None if self.light is None else self.light[part]
        return Rows(light, self.dark[part], self.deferred[part], self.light_s)


class Area:
    """Mean electrons by row, column and segment. Row 0 is next to the register."""

    def __init__(self, spec: CcdSpec) -> None:
        self.spec, self.ideal = spec, False
        self._shape = spec.wiring.rows, spec.wiring.columns, spec.wiring.channels
        self._rate = np.zeros(self._shape, np.float32)
        self._charge: Floats | None = None  # while no light has fallen on it
        self._dark = np.zeros(spec.wiring.rows)
        self._light_s = self._brightest = self._most = 0.0
        self._transfers = 0
        rng = np.random.default_rng([spec.pattern_seed, 1])
        count = spec.traps_per_segment * spec.wiring.channels
        self._traps = (
            rng.integers(1, spec.wiring.rows - 2, count),
            rng.integers(spec.wiring.columns, size=count),
            np.arange(count) % spec.wiring.channels,
        )
        self._trap_strength = spec.trap_e_per_pump * rng.uniform(0.3, 1, count)
        self._trap_side = rng.integers(2, size=count)

    def copy(self, moving: bool) -> Self:
        """To go back to. The charge is large, and is copied only if rows will be `moving`."""
        other = copy.copy(self)
        other._dark = self._dark.copy()
        if moving and self._charge is not None:
            other._charge = self._charge.copy()
        return other

    def illuminate(self, scene: Floats, ideal: bool) -> None:
        self._collect()
        self.ideal = ideal
        rows, columns, _ = self._shape
        views = [
            scene[s.y : s.y + rows, s.x : s.x + columns][:: 1 - 2 * s.flip_y, :: 1 - 2 * s.flip_x]
            for s in self.spec.wiring.segments()
        ]
        pattern = Noise([self.spec.pattern_seed, 2])
        for start in range(0, rows, 8):
            band = self._rate[start : start + 8]
            np.stack([view[start : start + 8] for view in views], axis=-1, out=band)
            if not ideal:
                band *= np.maximum(1 + self.spec.response_spread * pattern.normal(band.shape), 0)
        self._brightest = float(self._rate.max())

    def wait(self, seconds: float, light_s: float) -> None:
        self._dark += seconds * self._dark_rate
        self._light_s += light_s

    @property
    def _dark_rate(self) -> float:
        return 0 if self.ideal else self.spec.dark_e_per_s

    def pump(self, cycles: int) -> None:
        """At each turn from forward to back, a trap hands charge to a neighbouring packet."""
        if self._charge is not None and not self.ideal:
            rows, columns, segments = self._traps
            source = rows - self._trap_side, columns, segments
            taken = np.minimum(self._charge[source], float(cycles) * self._trap_strength)
            self._charge[source] -= taken
            self._charge[rows - 1 + self._trap_side, columns, segments] += taken

    def move(
        self, direction: int, seconds: Seconds, light_s: Seconds
    ) -> tuple[Rows, Floats | None]:
        """Begins a transfer for each entry, after which the charge rests for that entry's time.

        Gives the rows that leave if the move is forward, and the charge for `shift` to bring in.
        """
        uncollected_s = None
        if self._reads_one_exposure(direction, light_s):
            uncollected_s = self._light_s
            self._transfers = 0
        else:
            self._collect()
        moves, rows = len(seconds), self._shape[0]
        # Packet n, from the leading edge, is on the array after k moves if n - rows < k <= n.
        elapsed = np.concatenate(([0], np.cumsum(seconds))) * self._dark_rate
        packets = np.arange(rows + moves)
        dark = elapsed[np.minimum(packets, moves)] - elapsed[np.maximum(packets - rows, 0)]
        dark[:rows] += self._dark[::direction]
        self._dark = dark[moves:][::direction]
        entering = None
        self._light_s = float(light_s[-1])
        if light_s[:-1].any():
            entering = self._smear(direction, light_s[:-1])
        travelled = np.minimum(self._transfers + 1 + packets[:moves], rows)
        self._transfers += moves
        deferred = travelled * (0 if self.ideal else self.spec.parallel_cti)
        charge = None if self._charge is None else self._charge[:moves]
        leaving = Rows(
            light=self._rate if uncollected_s else charge,
            dark=dark[:moves].astype(np.float32),
            deferred=deferred.astype(np.float32),
            light_s=uncollected_s,
        )
        return leaving, entering

    def _reads_one_exposure(self, direction: int, light_s: Seconds) -> bool:
        """Whether all the rows leave in the dark, after one exposure that did not bloom.

        Their charge is then the rate times the time, so the usual image needs no array for it.
        """
        all_leave = direction > 0 and len(light_s) == self._shape[0]
        unbloomed = 0 < self._light_s * self._brightest <= self.spec.full_well_e
        return all_leave and unbloomed and self._charge is None and not light_s[:-1].any()

    def shift(self, direction: int, moves: int, entering: Floats | None) -> None:
        if moves == self._shape[0] and entering is None:
            self._charge, self._most = None, 0.0
        if self._charge is not None:
            charge = self._charge[::direction]
            for start in range(0, len(charge) - moves, _BAND):
                band = charge[start + moves : start + moves + _BAND]
                charge[start : start + len(band)] = band
            charge[-moves:] = 0 if entering is None else entering

    def _collect(self) -> None:
        """Adds the light that has fallen since the charge last moved."""
        light_s, self._light_s = self._light_s, 0.0
        if light_s and self._brightest:
            if self._charge is None:
                self._charge = self._rate * np.float32(light_s)
            else:
                for start in range(0, len(self._rate), 8):
                    self._charge[start : start + 8] += self._rate[start : start + 8] * light_s
            self._transfers = 0
            self._most += light_s * self._brightest
            if self._most > self.spec.full_well_e:
                _bloom(self._charge.reshape(len(self._charge), -1), self.spec.full_well_e)
                self._most = self.spec.full_well_e

    def _smear(self, direction: int, light_s: Seconds) -> Floats:
        """Adds the light that falls between transfers, and returns that in the rows coming in."""
        rows, moves = self._shape[0], len(light_s) + 1
        rate = self._rate.reshape(rows, -1)[::direction]
        smear = np.zeros((rows + moves, rate.shape[1]), np.float32)
        dwell = np.zeros((_BAND + moves, _BAND), np.float32)
        for row in range(_BAND):
            dwell[row + 1 : row + moves, row] = light_s
        for start in range(0, rows, _BAND):
            band = np.ascontiguousarray(rate[start : start + _BAND])
            smear[start : start + len(band) + moves] += (
                dwell[: len(band) + moves, : len(band)] @ band
            )
        if self._charge is not None:
            smear[:rows] += self._charge.reshape(rows, -1)[::direction]
        self._most += float(light_s.sum()) * self._brightest
        if self._most > self.spec.full_well_e:
            _bloom(smear, self.spec.full_well_e)
        packets = smear.reshape(-1, *self._shape[1:])
        self._charge = packets[:rows][::direction].copy()
        return packets[rows:]


def _bloom(charge: Floats, well: float) -> None:
    """Half of a pixel's excess runs each way along its column, filling wells as it goes."""
    columns = np.flatnonzero(charge.max(axis=0) > well)
    for start in range(0, len(columns), 64):
        chosen = columns[start : start + 64]
        part = charge[:, chosen].astype(np.float64)
        excess = np.maximum(part - well, 0) / 2
        part = np.minimum(part, well)
        for way in (1, -1):
            level = np.cumsum(part[::way] + excess[::way] - well, axis=0)
            spill = level - np.minimum(np.minimum.accumulate(level, axis=0), 0)
            part[::way] += excess[::way] - np.diff(spill, axis=0, prepend=0)
        charge[:, chosen] = part.clip(0, well)
