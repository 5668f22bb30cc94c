"""Where an Archon puts each tap's pixels in the frame that it assembles."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from .acf import Acf

_TAP = re.compile(r"(A[DM]\d+)([LR])\s*,\s*([-+.\deE]+)\s*,\s*([-+.\deE]+)", re.I)


class Tap(NamedTuple):
    """Its tile starts at column `x` and row `y`. A flipped one fills from the far side."""

    line: str
    offset_adu: float
    x: int
    y: int
    flip_x: bool
    flip_y: bool


@dataclass(frozen=True)
class Geometry:
    """Each tap fills a tile of `pixels` by `lines`."""

    taps: tuple[Tap, ...]
    pixels: int
    lines: int
    mode: int
    sample_bytes: int

    @property
    def shape(self) -> tuple[int, int]:
        halves = 2 if self.mode == 2 else 1
        return self.lines * halves, self.pixels * len(self.taps) // halves

    def section(self, tap: Tap) -> str:
        """As FITS writes one, from the pixel that is read first to the last."""
        spans = []
        for start, size, flip in (tap.x, self.pixels, tap.flip_x), (tap.y, self.lines, tap.flip_y):
            spans.append(f"{start + size}:{start + 1}" if flip else f"{start + 1}:{start + size}")
        return f"[{','.join(spans)}]"


def geometry_of(acf: Acf) -> Geometry:
    pixels, lines = acf.whole("PIXELCOUNT", 1, 65535), acf.whole("LINECOUNT", 1, 65535)
    mode, listed = acf.whole("FRAMEMODE", 0, 2, 0), acf.listed("TAPLINE")
    if not listed or (mode == 2 and len(listed) % 2):
        raise acf.refusal("TAPLINES", f"{len(listed)} taps cannot fill a frame of FRAMEMODE {mode}")
    taps, across = [], len(listed) // 2 if mode == 2 else len(listed)
    for index, (key, text) in enumerate(listed.items()):
        try:
            _, side, _, offset = _TAP.fullmatch(text).groups()  # type: ignore[union-attr]
            offset_adu = float(offset)
        except (AttributeError, ValueError):
            raise acf.refusal(
                key, f"a tap is like `AD3L, gain, offset`, not {text[:40]!r}"
            ) from None
        half, column = divmod(index, across)
        flips = side.upper() == "R", mode == 1 or half == 1
        taps.append(Tap(text, offset_adu, column * pixels, half * lines, *flips))
    return Geometry(tuple(taps), pixels, lines, mode, 2 << acf.whole("SAMPLEMODE", 0, 1, 0))
