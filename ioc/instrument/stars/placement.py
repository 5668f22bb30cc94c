"""Where an image's pixels lie on the detector."""

import re
from typing import NamedTuple

_SECTION = re.compile(r"\[(\d{1,9}):(\d{1,9}),(\d{1,9}):(\d{1,9})\]")


class Axis(NamedTuple):
    """Image pixel i is centred on detector pixel `origin + i * step`. Both count from 0."""

    origin: float
    step: int

    def on_detector(self, index: float) -> float:
        return self.origin + index * self.step

    def in_image(self, place: float) -> float:
        return (place - self.origin) / self.step


def axes(shape: tuple[int, ...], datasec: str, detsec: str) -> tuple[Axis, Axis]:
    """Along x and y, for the pixels in DATASEC, which have this shape.

    DETSEC gives their first and last detector pixel, from 1, and so their flips and binning.
    Without one that fits them, the whole image is taken to be the detector.
    """
    if match := _SECTION.fullmatch(detsec.replace(" ", "")):
        x0, x1, y0, y1 = map(int, match.groups())
        if (x := _axis(x0, x1, shape[1])) and (y := _axis(y0, y1, shape[0])):
            return x, y
    starts = [
        max(0, min(map(int, re.findall(r"\d{1,9}", part)), default=1) - 1)
        for part in datasec.split(",")
    ]
    left, top = starts if len(starts) == 2 else (0, 0)
    return Axis(left, 1), Axis(top, 1)


def _axis(first: int, last: int, size: int) -> Axis | None:
    binning, left_over = divmod(abs(last - first) + 1, max(1, size))
    if left_over:
        return None
    direction = 1 if last >= first else -1
    return Axis(first - 1 + direction * (binning - 1) / 2, direction * binning)
