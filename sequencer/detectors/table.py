"""Unrolls blocks into numpy tables of events, within stated limits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sequencer.waveform.events import Block, Kind
from sequencer.waveform.tree import Fault

MAX_WORDS = 40_000_000
MAX_IMAGES = 256
MAX_EVENTS = 6_000_000
MAX_CYCLES = 10**17

Ints = NDArray[np.int64]


class Table(NamedTuple):
    """A run's events in order, as columns."""

    kind: Ints
    cycle: Ints
    value: Ints

    def last(self, kind: Kind, values: Ints, before: int) -> Ints:
        """At each event, `values` at the latest event of `kind`; `before` until there is one."""
        latest = np.maximum.accumulate(np.where(self.kind == kind, np.arange(len(self.kind)), -1))
        return np.where(latest < 0, before, values[latest])

    def running(self, kind: Kind) -> Ints:
        return np.cumsum(np.where(self.kind == kind, self.value, 0))

    def conversions(self) -> Ints:
        return np.flatnonzero(self.kind == Kind.CONVERT)


def check_size(block: Block, channels: int) -> None:
    for amount, limit, what in (
        (block.count[Kind.CONVERT] * channels, MAX_WORDS, "pixels"),
        (block.count[Kind.OPEN], MAX_IMAGES, "images"),
        (block.cycles, MAX_CYCLES, "cycles"),
    ):
        if amount > limit:
            raise Fault(f"the run would make {amount} {what}; the limit is {limit}")


def unroll(block: Block, settles_in: Callable[[Block], int]) -> Table:
    """Every event, but for the middle of long loops that record nothing.

    `settles_in` says after how many passes of a block further ones change nothing, but for
    what their ramps add up. So one pass stands for the middle, with the ramps of them all.
    """
    known: dict[Block, Ints] = {}

    def rows(block: Block) -> Ints:
        if block not in known:
            tables = [np.array(block.events, np.int64).reshape(-1, 3)]
            start = 0
            size = 0
            for part, repeat in block.parts:
                if part.count:
                    records = part.count[Kind.CONVERT] or part.count[Kind.OPEN]
                    keep = repeat if records else settles_in(part)
                    kept = min(repeat, 2 * keep + 1)
                    size += len(rows(part)) * kept
                    if size > MAX_EVENTS:
                        raise Fault(f"the run has more than {MAX_EVENTS} clock events to follow")
                    passes = np.arange(kept)
                    passes[keep:] += repeat - kept
                    tiled = np.tile(rows(part), (kept, 1, 1))
                    if repeat > kept:
                        tiled[keep, rows(part)[:, 0] == Kind.RAMP, 2] *= repeat - kept + 1
                    tiled[:, :, 1] += start + passes[:, None] * part.cycles
                    tables.append(tiled.reshape(-1, 3))
                start += part.cycles * repeat
            known[block] = np.concatenate(tables)
        return known[block]

    return Table(*np.ascontiguousarray(rows(block).T))
