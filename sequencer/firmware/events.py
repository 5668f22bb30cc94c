"""Reduces a playback tree to events, once for each function and entry state."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from enum import IntEnum, auto
from typing import NamedTuple

from . import hardware as hw
from .engine import IDLE, Fault
from .tree import Call, Jump

_MAX_REMEMBERED = 20_000


class Kind(IntEnum):
    CONVERT = auto()  # value: the word on the outputs
    OPEN = auto()
    CLOSE = auto()  # value: the length of the EOI slice; 0 when the run's end closes the image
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
        self.parts, self.events = tuple(parts), tuple(events)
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


class State(NamedTuple):
    word: int = 0
    recording: bool = False
    detector: Hashable = None


Decode = Callable[[Hashable, int, int, int], tuple[Hashable, list[Event]]]
"""(detector state, previous word, word, cycles) -> (new state, events timed from the slice)."""


def no_detector(state: Hashable, previous: int, word: int, cycles: int) -> tuple[None, list[Event]]:
    return None, []


class Reducer:
    """Follows the lines through successive pieces. Events of kinds in `alone` get own blocks."""

    def __init__(self, decode: Decode = no_detector, alone: Iterable[Kind] = ()) -> None:
        self._decode, self._alone = decode, frozenset(alone)
        self._known: dict[tuple[Call | Jump, State], tuple[Block, State]] = {}
        self.state = State()

    def reduce(self, node: Jump) -> Block:
        if len(self._known) > _MAX_REMEMBERED:
            self._known.clear()
        block, state = self._repeat(node, self.state)
        if state.recording:
            raise Fault("an endless call lies inside an image, between SOI and EOI")
        self.state = state
        return block

    def _repeat(self, node: Call | Jump, state: State) -> tuple[Block, State]:
        """Passes are reduced singly until one leaves the state as it found it."""
        key = (node, state)
        if key not in self._known:
            parts, left = [], node.count
            while left:
                block, after = self._pass(node, state)
                parts.append((block, left if after == state else 1))
                left, state = left - parts[-1][1], after
            self._known[key] = Block(parts), state
        return self._known[key]

    def _pass(self, node: Call | Jump, state: State) -> tuple[Block, State]:
        if isinstance(node, Call):
            return self._function(node, state)
        parts = []
        for child in node.body:
            assert isinstance(child, Call | Jump)
            block, state = self._repeat(child, state)
            parts.append((block, 1))
        return Block(parts), state

    def _function(self, call: Call, state: State) -> tuple[Block, State]:
        previous, recording, detector = state
        blocks: list[Block] = []
        pending: list[Event] = []
        start = now = 0
        for cycles, word in call.slices:
            rising, events = word & ~previous, []
            # TRG leads the other lines by a cycle, so it sees the word before its own.
            if recording and rising >> hw.TRG & 1:
                events.append(Event(Kind.CONVERT, 0, previous))
            if recording and (rising >> hw.EOI & 1 or call.function == IDLE):
                events.append(Event(Kind.CLOSE, 0, cycles))
                recording = False
            elif not recording and rising >> hw.SOI & 1 and call.function != IDLE:
                events.append(Event(Kind.OPEN, 0))
                recording = True
            detector, more = self._decode(detector, previous, word, cycles)
            for event in events + more:
                if event.kind in self._alone:
                    blocks += [Block((), pending, now - start), Block((), [event])]
                    pending, start = [], now
                else:
                    pending.append(event._replace(cycle=event.cycle + now - start))
            previous, now = word, now + cycles
        blocks.append(Block((), pending, now - start))
        return Block((block, 1) for block in blocks), State(previous, recording, detector)
