"""Reduces a playback tree to events, once for each function, entry state and near future."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import NamedTuple, cast

from .events import Block, Event, Kind
from .framing import Framing, Levels
from .tree import IDLE, Call, Fault, Jump, Played, Slices

_MAX_REMEMBERED = 20_000


class State(NamedTuple):
    word: int = 0
    framing: Hashable = None
    detector: Hashable = None


Decode = Callable[[Hashable, int, int, int], tuple[Hashable, list[Event]]]
"""(detector state, previous word, word, cycles) -> (new state, events timed from the slice)."""


def no_detector(state: Hashable, previous: int, word: int, cycles: int) -> tuple[None, list[Event]]:
    return None, []


class Reducer:
    """Follows the lines through successive pieces. Events of kinds in `alone` get own blocks.

    `ahead` is what the framing lines do just after a node. It does not reach into the next piece.
    """

    _framing: Framing

    def __init__(self, decode: Decode = no_detector, alone: Iterable[Kind] = ()) -> None:
        self._decode = decode
        self._alone = frozenset(alone)
        self._known: dict[tuple[Call | Jump, State, Levels], tuple[Block, State]] = {}
        self._openings: dict[Call | Jump, Levels] = {}
        self._blocks: dict[Hashable, Block] = {}
        self.state = State()

    def reduce(self, node: Played) -> Block:
        self._framing = node.framing
        if len(self._known) > _MAX_REMEMBERED:
            self._known = {}
            self._openings = {}
            self._blocks = {}
        block, state = self._repeat(node, self.state, ())
        if node.framing.recording(state.framing):
            raise Fault("an endless call lies inside an image, between SOI and EOI")
        self.state = state
        return block

    def _block(
        self, parts: Sequence[tuple[Block, int]], events: Sequence[Event] = (), cycles: int = 0
    ) -> Block:
        """Equal blocks are one object, so that their users work each out only once."""
        key = tuple(parts), tuple(events), cycles
        if key not in self._blocks:
            self._blocks[key] = Block(*key)
        return self._blocks[key]

    def _opening(self, node: Call | Jump) -> Levels:
        """The start of one pass."""
        if node not in self._openings:
            levels: Levels = ()
            if isinstance(node, Jump):
                for child in reversed(_children(node)):
                    levels = self._framing.joined(self._opening(child), levels, child.count)
            elif node.function == IDLE:
                levels = self._framing.ended
            else:
                levels = self._levels(node.slices, ())
            self._openings[node] = levels
        return self._openings[node]

    def _repeat(self, node: Call | Jump, state: State, ahead: Levels) -> tuple[Block, State]:
        """Passes are reduced singly until one leaves the state as it was, and near the end."""
        key = node, state, ahead
        if key not in self._known:
            parts: list[tuple[Block, int]] = []
            left = node.count
            opening = self._opening(node)
            while left:
                future = self._framing.joined(opening, ahead, left - 1)
                block, after = self._pass(node, state, future)
                same = 1
                if after == state:
                    horizon = self._framing.horizon
                    near_end = -(-horizon // node.pass_cycles) if node.pass_cycles else 0
                    same = left if future == ahead and len(ahead) <= 1 else max(1, left - near_end)
                left -= same
                state = after
                before = parts.pop()[1] if parts and parts[-1][0] is block else 0
                parts.append((block, before + same))
            self._known[key] = self._block(parts), state
        return self._known[key]

    def _pass(self, node: Call | Jump, state: State, ahead: Levels) -> tuple[Block, State]:
        if isinstance(node, Call):
            return self._function(node, state, ahead)
        futures = [ahead]
        parts = []
        for child in reversed(_children(node)[1:]):
            futures.append(self._framing.joined(self._opening(child), futures[-1], child.count))
        for child, future in zip(_children(node), reversed(futures), strict=False):
            block, state = self._repeat(child, state, future)
            parts.append((block, 1))
        return self._block(parts), state

    def _function(self, call: Call, state: State, ahead: Levels) -> tuple[Block, State]:
        previous, framing, detector = state
        blocks: list[Block] = []
        pending: list[Event] = []
        start = now = 0
        for index, (cycles, word) in enumerate(call.slices):
            if call.function == IDLE:
                events = [Event(Kind.CLOSE, 0, 0)] if self._framing.recording(framing) else []
                framing = None
            else:
                future = partial(self._levels, call.slices[index:], ahead)
                framing, events = self._framing.step(framing, previous, word, cycles, future)
            detector, more = self._decode(detector, previous, word, cycles)
            for event in events + more:
                if event.kind in self._alone:
                    blocks += [self._block((), pending, now - start), self._block((), [event])]
                    pending = []
                    start = now
                else:
                    pending.append(event._replace(cycle=event.cycle + now - start))
            previous = word
            now += cycles
        blocks.append(self._block((), pending, now - start))
        return self._block([(block, 1) for block in blocks]), State(previous, framing, detector)

    def _levels(self, slices: Slices, ahead: Levels) -> Levels:
        levels = tuple((cycles, word & self._framing.mask) for cycles, word in slices)
        return self._framing.joined(levels, ahead)


def _children(jump: Jump) -> tuple[Call | Jump, ...]:
    """What has been played holds no Halt."""
    return cast(tuple[Call | Jump, ...], jump.body)
