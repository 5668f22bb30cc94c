"""Follows an Aladdin's shift registers: which pixels each conversion and reset reaches.

An address is row * blocks + block within a quadrant, and selects 32 pixels.
"""

from collections.abc import Hashable
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sequencer.detectors.table import Ints, Table, check_size, unroll
from sequencer.waveform.events import Block, Event, Kind
from sequencer.waveform.reducer import Reducer
from sequencer.waveform.tree import Played

from .spec import AladdinWiring

BLOCK = 8


class Read(NamedTuple):
    """Conversions. Where nothing is selected, the address is one past the last."""

    addresses: Ints
    cycles: Ints
    distinct: bool


class Reset(NamedTuple):
    addresses: slice
    cycle: int


class Edge(NamedTuple):
    opens: bool
    cycle: int


Step = Read | Reset | Edge


class AladdinReadout:
    def __init__(self, wiring: AladdinWiring) -> None:
        self.wiring = wiring
        self.rows = wiring.size // 2
        self.blocks = self.rows // BLOCK
        self.addresses = self.rows * self.blocks
        self._reducer = Reducer(self._decode)
        self._position = self.rows // 2, self.blocks
        self._plan = lru_cache(8)(self._make_plan)

    def pixels(self) -> NDArray[np.int32]:
        """For each address and channel, the pixel's index in the image; -1 at the last address."""
        size = self.wiring.size
        y, x = np.ogrid[: self.rows, : self.rows]
        pixels = np.full((self.addresses + 1, 4, BLOCK), -1, np.int32)
        for index, mirror in enumerate(self.wiring.quadrants):
            row, column = size - 1 - y if mirror.flip_y else y, size - 1 - x if mirror.flip_x else x
            pixels[:-1, index] = (row * size + column).reshape(-1, BLOCK)
        return pixels.reshape(-1, 4 * BLOCK)

    def follow(self, node: Played) -> list[Step]:
        steps, self._position = self._plan(self._reducer.reduce(node), *self._position)
        return steps

    def _decode(
        self, state: Hashable, previous: int, word: int, cycles: int
    ) -> tuple[Hashable, list[Event]]:
        """The state is the phase that each register waits for: its two phases must alternate."""
        wiring, events = self.wiring, []
        awaited = list(state) if isinstance(state, tuple) else [0, 0]
        for index, (sync, phases, synced, stepped) in enumerate(
            (
                (wiring.row_sync, wiring.row_phases, Kind.ROW_SYNC, Kind.ROW),
                (wiring.column_sync, wiring.column_phases, Kind.COLUMN_SYNC, Kind.COLUMN),
            )
        ):
            if not word >> sync & 1:
                awaited[index] = 0
                events.append(Event(synced, 0))
            elif (previous & ~word) >> phases[awaited[index]] & 1:
                awaited[index] ^= 1
                events.append(Event(stepped, 0))
        if not word >> wiring.global_reset & 1:
            events.append(Event(Kind.RESET_ARRAY, cycles))
        if not word >> wiring.row_reset & 1:
            events.append(Event(Kind.RESET_ROWS, cycles))
        return tuple(awaited), events

    def _settles_in(self, block: Block) -> int:
        steps = [n for n in (block.count[Kind.ROW], block.count[Kind.COLUMN]) if n]
        return 2 + (self.rows // min(steps) if steps else 0)

    def _make_plan(
        self, block: Block, pair: int, column: int
    ) -> tuple[list[Step], tuple[int, int]]:
        check_size(block, self.wiring.channels)
        table = unroll(block, self._settles_in)
        if not len(table.kind):
            return [], (pair, column)
        pairs = _positions(table, Kind.ROW, Kind.ROW_SYNC, pair, self.rows // 2)
        columns = _positions(table, Kind.COLUMN, Kind.COLUMN_SYNC, column, self.blocks)
        on_array = (pairs >= 0) & (pairs < self.rows // 2)
        selected = on_array & (columns >= 0) & (columns < self.blocks)
        selected &= table.value >> self.wiring.row_deselect & 1 == 0
        rows = 2 * pairs + (table.value >> self.wiring.row_select & 1)
        addresses = np.where(selected, rows * self.blocks + columns, self.addresses)

        conversions = table.conversions()
        marks = np.isin(table.kind, (Kind.OPEN, Kind.CLOSE, Kind.RESET_ARRAY))
        marks |= (table.kind == Kind.RESET_ROWS) & on_array
        steps: list[Step] = []
        at = np.flatnonzero(marks)
        bounds = pairwise([0, *np.searchsorted(conversions, at)])
        for index, (first, last) in zip(at, bounds, strict=True):
            if last > first:
                read = addresses[conversions[first:last]]
                distinct = np.bincount(read).max() == 1
                steps.append(Read(read, table.cycle[conversions[first:last]], distinct))
            kind, cycle = table.kind[index], int(table.cycle[index])
            if kind == Kind.RESET_ROWS:
                start = 2 * self.blocks * int(pairs[index])
                steps.append(Reset(slice(start, start + 2 * self.blocks), cycle))
            elif kind == Kind.RESET_ARRAY:
                while steps and isinstance(steps[-1], Reset):
                    steps.pop()  # this reset undoes whatever those did
                steps.append(Reset(slice(None), cycle))
            else:
                steps.append(Edge(kind == Kind.OPEN, cycle))
        return steps, (int(pairs[-1]), int(columns[-1]))


def _positions(table: Table, step: Kind, sync: Kind, start: int, end: int) -> Ints:
    """A sync puts the register's token before the first place, and it falls off at `end`."""
    steps = table.running(step)
    positions: Ints = np.minimum(steps - table.last(sync, steps + 1, -start), end)
    return positions
