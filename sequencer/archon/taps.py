"""Where an Archon puts each tap's pixels in the frame that it assembles."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from .acf import Acf, as_number

_TAP = re.compile(
    r"(?P<kind>A[DM])(?P<channel>\d{1,9})(?P<side>[LR])"
    r"\s*,\s*(?P<gain>[^\s,]+)\s*,\s*(?P<offset>[^\s,]+)",
    re.I | re.A,
)
_CHANNELS = {"AD": 16, "AM": 72}
_BUFFER_MIB, _BIG_BUFFER_MIB = 512, 768


class Tap(NamedTuple):
    """Its tile starts at column `x` and row `y`. A flipped one fills from the far side."""

    line: str
    gain: float
    offset_adu: float
    x: int
    y: int
    flip_x: bool
    flip_y: bool


@dataclass(frozen=True)
class Geometry:
    """Each tap fills a tile of `pixels` by `lines`.

    With `linescan`, FRAME marks each line, and starts a frame only once the last is complete.
    """

    taps: tuple[Tap, ...]
    pixels: int
    lines: int
    mode: int
    sample_bytes: int
    linescan: bool = False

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
        match = _TAP.fullmatch(re.split("[#;]", text)[0].strip())
        if not match or math.isnan(as_number(match["gain"]) + as_number(match["offset"])):
            raise acf.refusal(key, f"a tap is like `AD3L, gain, offset`, not {text[:40]!r}")
        kind = match["kind"].upper()
        if not 1 <= int(match["channel"]) <= _CHANNELS[kind]:
            channels = f"{kind}1 to {kind}{_CHANNELS[kind]}"
            raise acf.refusal(key, f"the channels are {channels}, not {kind}{match['channel']}")
        half, column = divmod(index, across)
        tap = Tap(
            line=text,
            gain=float(match["gain"]),
            offset_adu=float(match["offset"]),
            x=column * pixels,
            y=half * lines,
            flip_x=match["side"].upper() == "R",
            flip_y=mode == 1 or half == 1,
        )
        taps.append(tap)
    sample_bytes = 2 << acf.whole("SAMPLEMODE", 0, 1, 0)
    size_mib = pixels * lines * len(taps) * sample_bytes / 2**20
    room_mib = _BIG_BUFFER_MIB if acf.whole("BIGBUF", 0, 1, 0) else _BUFFER_MIB
    if size_mib > room_mib:
        hint = f"; BIGBUF=1 gives {_BIG_BUFFER_MIB} MiB" if size_mib <= _BIG_BUFFER_MIB else ""
        raise acf.refusal(
            "PIXELCOUNT",
            f"PIXELCOUNT {pixels} and LINECOUNT {lines} on {len(taps)} taps make a frame of "
            f"{math.ceil(size_mib)} MiB, but the controller's buffers hold {room_mib} MiB{hint}",
        )
    linescan = bool(acf.whole("LINESCAN", 0, 1, 0))
    return Geometry(tuple(taps), pixels, lines, mode, sample_bytes, linescan)
