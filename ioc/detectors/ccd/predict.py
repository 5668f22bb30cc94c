"""The scans that a run makes on a CCD, and where their pixels lie on the sensor."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sequencer.detectors.layout import Layout, ScanFormat
from sequencer.waveform.events import Block, Kind
from sequencer.waveform.tree import Fault, Piece

from .readout import CcdReadout, Cleared, Line, Move
from .serial import FIRST_CELL, SerialMap
from .spec import CcdWiring

_EXPOSURE_CYCLES = 100_000  # light for this long, with the rows at rest, is an exposure


class Stretch(NamedTuple):
    """Image pixels `start` up to `stop` hold a segment's from `origin` on, `binning` in each."""

    start: int
    stop: int
    origin: int
    binning: int


@dataclass(eq=False, kw_only=True)
class CcdScan(ScanFormat):
    """`overscan` gives the columns that hold no charge."""

    rows: Stretch | None
    columns: Stretch | None
    overscan: range
    ramp_cycles: int


def follow(wiring: CcdWiring, pieces: list[Piece], layout: Layout) -> None:
    """Rows count from where the charge lay at the start, or at the last clear or exposure."""
    readout = CcdReadout(wiring)
    position = in_register = 0
    recording = False
    lines: list[tuple[SerialMap, int, int]] = []
    for step in (step for piece in pieces for step in readout.follow(piece.node)):
        if isinstance(step, Move):
            position += step.direction
            in_register = in_register + 1 if step.direction > 0 else 0
        elif isinstance(step, Line):
            serial = readout.serial(step.parts)
            layout.lit_cycles += step.light
            if serial.conversions:
                lines.append((serial, position - in_register, in_register))
            in_register *= not serial.disturbs
            if not recording and step.light >= _EXPOSURE_CYCLES:
                position = 0
        elif isinstance(step, Cleared):
            position *= recording
        else:
            recording = step.opens
            if lines:
                layout.scans.append(_scan(wiring, lines))
                lines, position = [], position * (position < wiring.rows)


def stuck_phases(
    wiring: CcdWiring, runs: Iterable[list[Piece]]
) -> list[tuple[str, tuple[int, ...]]]:
    """The groups of phases that move no charge towards the output, in any run that reads."""
    stuck = {Kind.ROW: ("parallel", wiring.parallel), Kind.COLUMN: ("serial", wiring.serial)}
    reads = False
    for pieces in runs:
        reducer = CcdReadout(wiring).reducer
        with suppress(Fault):
            whole = Block((reducer.reduce(piece.node), 1) for piece in pieces)
            if whole.count[Kind.CONVERT]:
                reads = True
                stuck = {kind: named for kind, named in stuck.items() if whole.total[kind] <= 0}
        if not stuck:
            break
    return list(stuck.values()) if reads else []


def _scan(wiring: CcdWiring, lines: list[tuple[SerialMap, int, int]]) -> CcdScan:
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
    return CcdScan(
        shape=(len(widths), max(widths)),
        segments=wiring.channels,
        widths=tuple(widths),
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
