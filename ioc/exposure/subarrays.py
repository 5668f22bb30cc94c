"""Subarrays, as users write them, and the readout that they are part of."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ioc.signals.refused import Refused

MAX_SUBARRAYS = MAX_AVERAGES = 32
MIN_WIDTH, MIN_HEIGHT = 8, 16


class Rectangle(NamedTuple):
    x: int
    y: int
    width: int
    height: int

    def __str__(self) -> str:
        return "{} {} {} {}".format(*self)


Rectangles = tuple[Rectangle, ...]


class Readout(NamedTuple):
    """What is read, and how many times each pixel is converted. No rectangles is the full frame."""

    rectangles: Rectangles = ()
    averages: int = 1


def parse_rectangles(text: str, size: int) -> Rectangles:
    """`x y w h, x y w h` or NICI's `{x y w h} {x y w h}`. `full` gives none."""
    if text.strip(" {}").lower() in ("", "full"):
        return ()
    groups = [group.split() for group in re.split(r"[,;{}]", text) if group.strip()]
    if not groups or len(groups) > MAX_SUBARRAYS:
        raise Refused(f"{len(groups)} subarrays are given; the limit is 1 to {MAX_SUBARRAYS}")
    rectangles = []
    for words in groups:
        if len(words) != 4 or not all(re.fullmatch(r"-?[0-9]{1,9}", word) for word in words):
            raise Refused(f"a subarray is `x y width height`, not `{' '.join(words)[:60]}`")
        r = Rectangle(*map(int, words))
        if r.width < MIN_WIDTH or r.height < MIN_HEIGHT:
            raise Refused(f"subarray {r} is smaller than the minimum of {MIN_WIDTH}x{MIN_HEIGHT}")
        if min(r.x, r.y) < 0 or max(r.x + r.width, r.y + r.height) > size:
            raise Refused(f"subarray {r} reaches outside the {size}x{size} array")
        rectangles.append(r)
    return () if rectangles == [(0, 0, size, size)] else tuple(rectangles)


def describe_rectangles(rectangles: Rectangles) -> str:
    return ", ".join(map(str, rectangles)) or "full"


def runs_in(row: NDArray[np.bool_]) -> Iterator[tuple[int, int]]:
    """The start and stop of each stretch that is set."""
    edges = np.flatnonzero(np.diff(row, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)
