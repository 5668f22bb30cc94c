"""What clock lines do, as events in blocks that repeat."""

from collections import Counter
from collections.abc import Iterable
from enum import IntEnum, auto
from typing import NamedTuple


class Kind(IntEnum):
    CONVERT = auto()  # value: the word on the outputs
    OPEN = auto()
    CLOSE = auto()  # value: 0 when the run's end closes the image
    LOST = auto()  # a TRG; value: cycles since the one before
    DROPPED = auto()  # a pixel; value: cycles from its TRG to the EOI
    MISSED = auto()  # an EOI; value: the same
    OVERLAP = auto()  # of SOI and EOI
    ROW = auto()  # value: +1 or -1
    COLUMN = auto()  # value: +1 or -1
    ROW_SYNC = auto()
    COLUMN_SYNC = auto()
    RESET_ARRAY = auto()
    RESET_ROWS = auto()
    RESET_NODE = auto()
    RESET_HOLD = auto()
    DRAIN = auto()
    RAMP = auto()  # value: cycles, negative for the ramp down
    LIGHT = auto()  # value: cycles


class Event(NamedTuple):
    kind: Kind
    cycle: int
    value: int = 1


class Block:
    """Events, or repeats of other blocks. `count` and `total` give each kind's number and sum."""

    def __init__(
        self, parts: Iterable[tuple["Block", int]], events: Iterable[Event] = (), cycles: int = 0
    ) -> None:
        self.parts = tuple(parts)
        self.events = tuple(events)
        self.cycles: int = cycles + sum(block.cycles * repeat for block, repeat in self.parts)
        self.count: Counter[Kind] = Counter()
        self.total: Counter[Kind] = Counter()
        for kind, _, value in self.events:
            self.count[kind] += 1
            self.total[kind] += value
        for block, repeat in self.parts:
            for kind, count in block.count.items():
                self.count[kind] += count * repeat
                self.total[kind] += block.total[kind] * repeat
