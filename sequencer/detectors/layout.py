"""Predicts a main's images from its clocking: their shape, timing and place on the detector."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sequencer.firmware.engine import Fault, Piece, preview
from sequencer.firmware.tree import Tree

from .aladdin import readout as aladdin
from .ccd import readout as ccd
from .ccd.serial import FIRST_CELL, SerialMap
from .table import MAX_IMAGES, MAX_WORDS
from .wiring import AladdinWiring, CcdWiring

_EXPOSURE_CYCLES = 100_000  # light for this long, with the rows at rest, is an exposure


class Stretch(NamedTuple):
    """Image pixels `start` up to `stop` hold a segment's from `origin` on, `binning` in each."""

    start: int
    stop: int
    origin: int
    binning: int


@dataclass(eq=False)
class AladdinImage:
    """`pixels` gives each word's index in the full image, or -1 if it read no pixel."""

    pixels: NDArray[np.int32]
    first_cycle: int

    @property
    def stored_words(self) -> int:
        return len(self.pixels)


@dataclass(eq=False)
class CcdImage:
    """`widths` gives the conversions in each row, and `overscan` the empty columns."""

    widths: list[int]
    rows: Stretch | None
    columns: Stretch | None
    overscan: range
    ramp_cycles: int

    @property
    def stored_words(self) -> int:
        return 16 * len(self.widths) * max(self.widths)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.widths), max(self.widths)


Image = AladdinImage | CcdImage


@dataclass(eq=False)
class Layout:
    """One run, with each endless call stepped at once. `cycles` includes END's closing pass."""

    cycles: int
    endless_calls: int
    fault: str
    images: list[Image] = field(default_factory=list)
    reset_cycle: int | None = None
    lit_cycles: int = 0


def predict(wiring: AladdinWiring | CcdWiring, tree: Tree, address: int) -> Layout:
    """Raises Fault if the run exceeds a limit or has an endless call inside an image."""
    pieces, fault = preview(tree, address)
    cycles, endless_calls = sum(p.node.cycles for p in pieces), sum(p.looping for p in pieces)
    layout = Layout(cycles, endless_calls, fault)
    if isinstance(wiring, AladdinWiring):
        _follow_aladdin(aladdin.AladdinReadout(wiring), pieces, layout)
    else:
        layout.images += _ccd_images(ccd.CcdReadout(wiring), pieces, layout)
    words = sum(image.stored_words for image in layout.images)
    if words > MAX_WORDS or len(layout.images) > MAX_IMAGES:
        made = f"{len(layout.images)} images of {words} pixels in all"
        raise Fault(f"the run would make {made}; the limits are {MAX_IMAGES} and {MAX_WORDS}")
    return layout


def _follow_aladdin(readout: aladdin.AladdinReadout, pieces: list[Piece], layout: Layout) -> None:
    reads: list[aladdin.Read] = []
    for piece in pieces:
        for step in readout.follow(piece.node):
            if isinstance(step, aladdin.Read):
                reads.append(step)
            elif isinstance(step, aladdin.Reset):
                if step.addresses == slice(None) or step.addresses.start == 0:
                    layout.reset_cycle = piece.start + step.cycle
            elif reads:
                pixels = readout.pixels()[np.concatenate([read.addresses for read in reads])]
                layout.images.append(
                    AladdinImage(pixels.ravel(), piece.start + int(reads[0].cycles[0]))
                )
                reads = []


def _ccd_images(readout: ccd.CcdReadout, pieces: list[Piece], layout: Layout) -> Iterator[CcdImage]:
    """Rows count from where the charge lay at the start, or at the last clear or exposure."""
    wiring = readout.wiring
    position = in_register = 0
    recording = False
    lines: list[tuple[SerialMap, int, int]] = []
    for step in (step for piece in pieces for step in readout.follow(piece.node)):
        if isinstance(step, ccd.Move):
            position += step.direction
            in_register = in_register + 1 if step.direction > 0 else 0
        elif isinstance(step, ccd.Line):
            serial = readout.serial(step.parts)
            layout.lit_cycles += step.light
            if serial.conversions:
                lines.append((serial, position - in_register, in_register))
            in_register *= not serial.disturbs
            if not recording and step.light >= _EXPOSURE_CYCLES:
                position = 0
        elif isinstance(step, ccd.Cleared):
            position *= recording
        else:
            recording = step.opens
            if lines:
                yield _ccd_image(wiring, lines)
                lines, position = [], position * (position < wiring.rows)


def _ccd_image(wiring: CcdWiring, lines: list[tuple[SerialMap, int, int]]) -> CcdImage:
    usual = Counter(serial for serial, _, _ in lines).most_common(1)[0][0]
    sources = (usual.source - FIRST_CELL - wiring.prescan).tolist()
    columns = _longest(list(zip(sources, usual.width.tolist(), strict=True)), wiring.columns)
    charged = np.flatnonzero((usual.width > 0) & (np.array(sources) < wiring.columns))
    widths: list[int] = []
    rows: list[tuple[int, int]] = []
    for serial, first, count in lines:
        # Some programs read whole lines with no transfer between them, as an underscan.
        pieces = (
            1 if serial.conversions % usual.conversions else serial.conversions // usual.conversions
        )
        widths += [serial.conversions // pieces] * pieces
        rows += [(first, count), *[(0, 0)] * (pieces - 1)]
    return CcdImage(
        widths=widths,
        rows=_longest(rows, wiring.rows),
        columns=columns,
        overscan=range(int(charged.max(initial=-1)) + 1, usual.conversions),
        ramp_cycles=int(np.median(usual.ramp_up)),
    )


def _longest(sources: Sequence[tuple[int, int]], size: int) -> Stretch | None:
    """The longest run of (first, count) pairs that follow one another within 0 to `size`."""
    best = current = None
    for index, (first, count) in enumerate(sources):
        if not count or first < 0 or first + count > size:
            current = None
            continue
        if current and (first - count, count) == sources[index - 1]:
            current = current._replace(stop=index + 1)
        else:
            current = Stretch(index, index + 1, first, count)
        if best is None or current.stop - current.start > best.stop - best.start:
            best = current
    return best
