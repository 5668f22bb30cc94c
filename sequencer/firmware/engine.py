"""Plays a main as the firmware does. `seq trace`, the checker and the board all run on this."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from sequencer.diagnostics import ProgramError

from .hardware import QUEUE_ENTRIES
from .prefetch import CALL_LATENCY, END_LATENCY, Prefetch
from .tree import ENTER_FETCH, LEAVE_FETCH, RTS_FETCH, Call, Halt, Jump, Node, Tree

IDLE = -1
MAX_PREVIEW = 2001
STARVED = "queue starvation: the next instruction is not fetched when the last function ends"


class Fault(ProgramError):
    """The firmware would hang here."""


class Pulse(NamedTuple):
    """A STEP, or a STOP, at a cycle of the trace."""

    cycle: int
    stop: bool = False


class Piece(NamedTuple):
    """Output from cycle `start`: an endless call's passes, or all that lies between such calls."""

    start: int
    node: Jump
    looping: bool = False


Release = Callable[[int, int], Pulse]
"""Given an endless call's first cycle and the first at which it hears pulses, gives its pulse."""


def at_once(start: int, earliest: int) -> Pulse:
    return Pulse(earliest)


class Run:
    """Iterate to get the pieces of one run. Cycle 0 is the first on the outputs.

    The run is framed by the idle word, for no cycles, so that a detector sees those edges.
    """

    def __init__(self, tree: Tree, address: int, release: Release = at_once) -> None:
        self._body, self._release = tree.routine(address), release
        self.prefetch = Prefetch()
        self.cycle = 0
        self._idle = Call(IDLE, ((0, tree.idle_word),))
        self._played: list[Call | Jump] = [self._idle]
        self._stopped: Call | None = None
        self._unplayed_entries = self._unplayed_fetch = 0

    def __iter__(self) -> Iterator[Piece]:
        fault = None
        try:
            yield from self._play(self._body)
        except Fault as error:
            fault = error
        if self._stopped:
            self._played.append(self._hold_after_stop(self._stopped))
        self._played.append(self._idle)
        yield self._piece()
        if fault:
            raise fault

    def _piece(self, looping: bool = False) -> Piece:
        piece = Piece(self.cycle, Jump(0, tuple(self._played), 1), looping)
        self._played.clear()
        self.cycle += piece.node.cycles
        return piece

    def _play(self, body: tuple[Node, ...]) -> Generator[Piece, None, bool]:
        """Returns whether the run is over."""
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
            elif (yield from self._loop(node) if isinstance(node, Call) else self._enter(node)):
                self._discard(body[index + 1 :], 1)
                return True
        return False

    def _enter(self, jump: Jump) -> Generator[Piece, None, bool]:
        for done in range(1, jump.count + 1):
            self.prefetch.fetched += ENTER_FETCH
            if (yield from self._play(jump.body)):
                self._discard(jump.body, jump.count - done)
                return True
            self.prefetch.fetched += RTS_FETCH
        self.prefetch.fetched += LEAVE_FETCH
        return False

    def _loop(self, call: Call) -> Generator[Piece, None, bool]:
        if not self.prefetch.take(CALL_LATENCY, 0):
            raise Fault(STARVED)
        yield self._piece()
        start, size = self.cycle, call.pass_cycles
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
        self._stopped = call if pulse.stop else None
        return pulse.stop

    def _discard(self, nodes: tuple[Node, ...], times: int) -> None:
        self._unplayed_entries += times * sum(node.entries for node in nodes)
        self._unplayed_fetch += times * sum(node.fetch_cycles for node in nodes)

    def _hold_after_stop(self, call: Call) -> Call:
        """STOP holds the last slice while the queue is emptied and END is fetched."""
        entries, fetch = self._unplayed_entries, self._unplayed_fetch
        beyond_queue = fetch * max(0, entries - QUEUE_ENTRIES) // max(1, entries)
        fetching = max(self.prefetch.fetched + fetch - self.prefetch.now, beyond_queue)
        return Call(call.function, ((2 + max(entries, fetching), call.slices[-1][1]),))


def preview(tree: Tree, address: int) -> tuple[list[Piece], str]:
    """A run's first pieces, with endless calls stepped at once, and its fault if it has one."""
    pieces: list[Piece] = []
    try:
        pieces.extend(islice(Run(tree, address), MAX_PREVIEW))
    except Fault as fault:
        return pieces, str(fault)
    return pieces, ""
