"""Plays a main as the firmware does. `seq trace`, the checker and the board all run on this."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import NamedTuple

from sequencer.waveform.tree import IDLE, Call, Fault, Halt, Jump, Node, Piece, Played

from .fetch import ENTER_FETCH, LEAVE_FETCH, RTS_FETCH, cost
from .handler import DATA_HANDLER
from .prefetch import CALL_LATENCY, END_LATENCY, Prefetch
from .tree import Tree

MAX_PREVIEW = 2001
_STOP_LATENCY = 6
STARVED = "queue starvation: the next instruction is not fetched when the last function ends"


class Pulse(NamedTuple):
    """A STEP, or a STOP, at a cycle of the trace."""

    cycle: int
    stop: bool = False


Release = Callable[[int, int], Pulse]
"""Given an endless call's first cycle and the first at which it hears pulses, gives its pulse."""


def at_once(start: int, earliest: int) -> Pulse:
    return Pulse(earliest)


class Run:
    """One run of a main, which yields its pieces. Cycle 0 is the first on the outputs.

    The run is framed by the idle word, for no cycles, so that a detector sees those edges.
    """

    def __init__(self, tree: Tree, address: int, release: Release = at_once) -> None:
        self.body = tree.routine(address)
        self._release = release
        self.prefetch = Prefetch()
        self.cycle = 0
        self._idle = Call(IDLE, ((0, tree.idle_word),))
        self._played: list[Call | Jump] = [self._idle]
        self._stopped: Call | None = None
        self._last_fetched: Halt | None = None

    def __iter__(self) -> Iterator[Piece]:
        fault = None
        try:
            yield from self._play(self.body, 0)
        except Fault as error:
            fault = error
        if self._stopped:
            assert self._last_fetched
            if self._last_fetched.fault:
                fault = Fault(self._last_fetched.fault)
            self._played.append(self._hold_after_stop(self._stopped))
        self._played.append(self._idle)
        yield self._piece()
        if fault:
            raise fault

    def _piece(self, looping: bool = False) -> Piece:
        piece = Piece(self.cycle, Played(0, tuple(self._played), 1, DATA_HANDLER), looping)
        self._played.clear()
        self.cycle += piece.node.cycles
        return piece

    def _play(self, body: tuple[Node, ...], beyond: int) -> Generator[Piece, None, bool]:
        """Returns whether the run is over. `beyond` is as for `_until_entry`."""
        for index, node in enumerate(body):
            if isinstance(node, Halt):
                if node.closing is None:
                    raise Fault(node.fault)
                if not self.prefetch.take(END_LATENCY, 0):
                    raise Fault(STARVED)
                brief = replace(node.closing, slices=((2, node.closing.slices[0][1]),))
                self._played.append(node.closing if len(node.closing.slices) > 1 else brief)
                return True
            if node.plain:
                part = self.prefetch.play(node)
                self._played += (node,) if part is None else part
                if part is not None:
                    raise Fault(STARVED)
                continue
            rest = _until_entry(body[index + 1 :], beyond)
            inner = self._loop(node, rest) if isinstance(node, Call) else self._enter(node, rest)
            if (yield from inner):
                self._discard(body[index + 1 :])
                return True
        return False

    def _enter(self, jump: Jump, beyond: int) -> Generator[Piece, None, bool]:
        for done in range(1, jump.count + 1):
            self.prefetch.fetched += ENTER_FETCH
            then = _until_entry((jump,), 0) if done < jump.count else LEAVE_FETCH + beyond
            if (yield from self._play(jump.body, RTS_FETCH + then)):
                if self._stopped and not self._last_fetched:
                    self.prefetch.fetched += RTS_FETCH
                    self._last_fetched = self.prefetch.discard(jump, jump.count - done)
                return True
            self.prefetch.fetched += RTS_FETCH
        self.prefetch.fetched += LEAVE_FETCH
        return False

    def _loop(self, call: Call, beyond: int) -> Generator[Piece, None, bool]:
        """A STEP that finds the queue empty enters the same call again."""
        if not self.prefetch.take(CALL_LATENCY, 0):
            raise Fault(STARVED)
        while not (yield from self._passes(call)):
            if self.prefetch.fetched + beyond <= self.prefetch.now + 1:
                self.prefetch.early = 1
                return False
        return True

    def _passes(self, call: Call) -> Generator[Piece, None, bool]:
        yield self._piece()
        start = self.cycle
        size = call.pass_cycles
        pulse = self._release(start, start + size - 2)
        # Pass k >= 2 ends at start + k * size - 1, and must end 2 cycles or more after the pulse.
        passes = max(2, -((start - 3 - pulse.cycle) // size))
        once = replace(call, endless=False)
        (first_cycles, first_word), *rest = call.slices
        short = replace(once, slices=((first_cycles - 1, first_word), *rest))
        self._played += (once, short, replace(once, count=passes - 2))
        if pulse.cycle == start + passes * size - 3:
            word = call.slices[-1][1] if pulse.stop else first_word
            self._played.append(Call(call.function, ((1, word),)))
        yield self._piece(looping=True)
        self.prefetch.now += self.cycle - start
        if pulse.stop:
            self._stopped = call
            self.prefetch.stop()
        return pulse.stop

    def _discard(self, nodes: tuple[Node, ...]) -> None:
        if self._stopped:
            for node in nodes:
                self._last_fetched = self._last_fetched or self.prefetch.discard(node)

    def _hold_after_stop(self, call: Call) -> Call:
        """STOP holds the last slice until END has been fetched, and the queue emptied up to it."""
        prefetch = self.prefetch
        cycles = max(2 + prefetch.discarded, prefetch.fetched + _STOP_LATENCY - prefetch.now)
        return Call(call.function, ((cycles, call.slices[-1][1]),))


def _until_entry(nodes: tuple[Node, ...], beyond: int) -> int:
    """The cycles of fetching until the next entry could play: `beyond` more if these have none."""
    cycles = 0
    for node in nodes:
        if isinstance(node, Halt):
            return cycles + END_LATENCY
        if isinstance(node, Jump) and (cost(node).entries or not node.plain):
            return cycles + ENTER_FETCH + _until_entry(node.body, 0)
        if cost(node).entries:
            return cycles + CALL_LATENCY
        cycles += cost(node).cycles
    return cycles + beyond


def fault_of(tree: Tree, address: int) -> str:
    """How a run would hang if all its endless calls, however many, were stepped at once."""

    @cache
    def stepped(node: Node) -> Node:
        if isinstance(node, Jump) and not node.plain:
            return replace(node, body=tuple(map(stepped, node.body)))
        if isinstance(node, Call) and node.endless:
            return Call(node.function, ((2 * node.pass_cycles - 1, 0),))
        return node

    run = Run(tree, address)
    run.body = tuple(map(stepped, run.body))
    try:
        list(run)
    except Fault as fault:
        return str(fault)
    return ""


def preview(tree: Tree, address: int) -> tuple[list[Piece], str]:
    """A run's first pieces, with endless calls stepped at once, and its fault if it has one."""
    pieces: list[Piece] = []
    try:
        pieces.extend(islice(Run(tree, address), MAX_PREVIEW))
    except Fault as fault:
        return pieces, str(fault)
    return pieces, fault_of(tree, address) if len(pieces) == MAX_PREVIEW else ""
