"""What the clocks between two row transfers do to a CCD's register, node and video chain.

All of it is linear in one vector: the held signal, the node, then the register's cells.
"""

import numpy as np

from sequencer.detectors.table import Ints, Table, unroll
from sequencer.waveform.events import Block, Kind

HELD, NODE, FIRST_CELL = 0, 1, 2


class SerialMap:
    """Conversion n is the sum of terms `first[n]` up to `last[n]`.

    Term t is `weight[t]` cycles of ramp times the sum of the vector from `low[t]` up to
    `high[t]`. Term 0 is the signal held from before, which already includes its ramp.
    """

    def __init__(self, block: Block, cells: int) -> None:
        def settles_in(part: Block) -> int:
            moved = abs(part.total[Kind.COLUMN])
            return 2 + (cells // moved if moved else 0)

        # A leading event of no kind stands for the state on entry.
        table = Table(*(np.concatenate(([0], column)) for column in unroll(block, settles_in)))
        position = table.running(Kind.COLUMN)
        reached = np.maximum.accumulate(position)
        intact = np.where(table.kind == Kind.DRAIN, reached, cells + position)
        intact = np.minimum.accumulate(intact)
        high = FIRST_CELL + np.maximum.accumulate(np.minimum(reached, intact))
        low = table.last(Kind.RESET_NODE, high, NODE)

        is_term = (table.kind == Kind.RAMP) & (high > low)
        self.weight: Ints = np.concatenate(([1], table.value[is_term]))
        self.low: Ints = np.concatenate(([HELD], low[is_term]))
        self.high: Ints = np.concatenate(([NODE], high[is_term]))
        terms = 1 + np.cumsum(is_term)
        first = table.last(Kind.RESET_HOLD, terms, 0)
        conversions = table.conversions()
        self.first, self.last = first[conversions], terms[conversions]
        self.conversions = len(conversions)

        # For the noise: how long each conversion's ramps ran, and how far they were out of balance.
        self.ramp_up = _since_hold_reset(table, np.maximum(table.value, 0))[conversions]
        self.ramp_down = _since_hold_reset(table, np.maximum(-table.value, 0))[conversions]

        edges = np.zeros((2, FIRST_CELL + cells + 1))
        held = slice(first[-1], terms[-1])
        np.add.at(edges[HELD], self.low[held], self.weight[held])
        np.add.at(edges[HELD], self.high[held], -self.weight[held])
        edges[NODE, low[-1]] += 1
        edges[NODE, high[-1]] -= 1
        self.carry = np.cumsum(edges[:, :-1], axis=1).astype(np.float32)

        # Cells `kept` stay in the register, and end up at `kept_at`.
        start, stop = FIRST_CELL + int(reached[-1]), FIRST_CELL + int(intact[-1])
        self.kept = slice(start, max(start, stop))
        self.kept_at = slice(start - int(position[-1]), max(start, stop) - int(position[-1]))
        self.disturbs = self.kept.stop - self.kept.start < cells

        empties = self.kept.stop == self.kept.start
        own, from_cells = self.carry[:, :FIRST_CELL], self.carry[:, FIRST_CELL:]
        # What the line leaves behind depends on nothing but the cells that it was given.
        self.forgets = empties and not own.any()
        # After each of several rows, the line does what it would do once after them all.
        steady = not from_cells.any() and np.array_equal(own @ own, own)
        self.flushes = steady and not self.conversions and (empties or not self.disturbs)

        # The usual case: each conversion is one cell, or nothing.
        term = np.maximum(self.last - 1, 0)
        filled = self.last > self.first
        self.source: Ints = self.low[term]
        self.width: Ints = np.where(filled, self.high[term] - self.source, 0)
        self.scale: Ints = np.where(filled, self.weight[term], 0)
        self.simple = bool(((self.last - self.first <= 1) & (self.width <= 1)).all())


def _since_hold_reset(table: Table, cycles: Ints) -> Ints:
    """Before the first reset, the line is taken to follow another like itself."""
    total = np.cumsum(np.where(table.kind == Kind.RAMP, cycles, 0))
    carried = total[-1] - table.last(Kind.RESET_HOLD, total, total[-1])[-1]
    since: Ints = total - table.last(Kind.RESET_HOLD, total, -carried)
    return since
