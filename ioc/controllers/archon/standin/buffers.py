"""A stand-in's frame buffers, with their numbers and their lock."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pixelserver.arrays import Pixels
from pixelserver.refusal import Refusal
from sequencer.archon.machine import Clocked
from sequencer.archon.taps import Geometry

from . import pixels

_BASES = {False: (0xA0000000, 0xC0000000, 0xE0000000), True: (0xA0000000, 0xD0000000, 0)}
_COUNTS = "SAMPLE", "COMPLETE", "MODE", "BASE", "FRAME", "WIDTH HEIGHT", "PIXELS LINES"
_RAW = "RAWBLOCKS RAWLINES", "RAWOFFSET"
_STAMPS = tuple(f"{edge}TIMESTAMP" for edge in ("", "RE", "FE", "REA", "FEA", "REB", "FEB"))


@dataclass
class Held:
    """Its pixels are made when they are first needed, after those of an `earlier` read."""

    number: int
    clocked: Clocked
    geometry: Geometry
    light_s: float
    charge: pixels.Charge | None = None
    earlier: "Held | None" = None

    @cached_property
    def data(self) -> Pixels:
        if self.earlier:
            _ = self.earlier.data
        image = pixels.frame(self.geometry, self.light_s, self.number, self.charge)
        return image.reshape(-1).view(np.uint8)

    def fields(self) -> dict[str, int]:
        clocked, geometry = self.clocked, self.geometry
        over = clocked.end or clocked.line >= geometry.lines
        whole_lines = clocked.line + int(clocked.column >= geometry.pixels)
        return {
            "SAMPLE": geometry.sample_bytes // 4,
            "COMPLETE": int(bool(clocked.end)),
            "MODE": geometry.mode,
            "FRAME": self.number,
            "WIDTH": geometry.shape[1],
            "HEIGHT": geometry.shape[0],
            "PIXELS": geometry.pixels if over else min(clocked.column, geometry.pixels),
            "LINES": geometry.lines if over else whole_lines,
            "TIMESTAMP": clocked.start,
            "RETIMESTAMP": clocked.rise,
            "FETIMESTAMP": clocked.fall,
        }


class Buffers:
    """They count from 1, and 0 is none."""

    def __init__(self) -> None:
        self.big, self.locked, self.writing, self._frames = False, 0, 0, 0
        self.held: dict[int, Held] = {}

    def begin(
        self, clocked: Clocked, geometry: Geometry, light_s: float, keeps_charge: bool
    ) -> None:
        """With `keeps_charge`, a frame that has more light than the last reads the same charge."""
        last = self.held.get(self.writing)
        count = 2 if self.big else 3
        self.writing = self.writing % count + 1
        if self.writing == self.locked:
            self.writing = self.writing % count + 1
        self._frames += 1
        new = Held(self._frames, clocked, geometry, light_s)
        if keeps_charge and light_s:
            if last and last.charge and last.light_s <= light_s and last.geometry == geometry:
                new.charge, new.earlier = last.charge, last
            else:
                new.charge = pixels.Charge(geometry)
        lost, self.held[self.writing] = self.held.get(self.writing), new
        for held in self.held.values():
            if lost and held.earlier is lost:
                held.earlier = lost.earlier

    def describe(self) -> str:
        """In the controller's order: by field, with some fields in pairs."""
        known = {n: self.held[n].fields() if n in self.held else {} for n in (1, 2, 3)}
        words = [f"RBUF={self.locked}", f"WBUF={self.writing}"]
        for group in (*_COUNTS, *_RAW, *_STAMPS):
            for n, base in enumerate(_BASES[self.big], 1):
                for key in group.split():
                    value = base if key == "BASE" else known[n].get(key, 0)
                    words.append(f"BUF{n}{key}={value:{'016X' if key in _STAMPS else 'd'}}")
        return " ".join(words)

    def read(self, address: int, size: int) -> Pixels:
        """What lies beyond a frame reads as zeros."""
        below = [(base, n) for n, base in enumerate(_BASES[self.big], 1) if 0 < base <= address]
        if not below or size > 1 << 30:
            raise Refusal("that is not within a buffer")
        base, n = max(below)
        start = address - base
        return self.held[n].data[start : start + size] if n in self.held else np.zeros(0, np.uint8)
