"""What each instruction costs the fetch unit, which fills the queue ahead of the outputs."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from sequencer.waveform.tree import Call, Halt, Jump, Node

CALL_FETCH = 4
SKIP_FETCH = 1
ENTER_FETCH = 2
RTS_FETCH = 3
LEAVE_FETCH = 2


class Cost(NamedTuple):
    """The entries that a node adds to the queue, and the cycles that fetching it takes.

    `pass_cycles` are those of one pass of a jump. With `ends`, nothing is fetched after it.
    """

    entries: int
    cycles: int
    pass_cycles: int = 0
    ends: bool = False


_QUEUED = Cost(1, CALL_FETCH)
_SKIPPED = Cost(0, SKIP_FETCH)
_END = Cost(0, 0, ends=True)
_of_jumps: WeakKeyDictionary[Jump, Cost] = WeakKeyDictionary()


def cost(node: Node) -> Cost:
    if isinstance(node, Call):
        return _QUEUED if node.count else _SKIPPED
    if isinstance(node, Halt):
        return _QUEUED if node.queued else _END
    if node not in _of_jumps:
        body = [cost(child) for child in node.body]
        one_pass = ENTER_FETCH + sum(each.cycles for each in body) + RTS_FETCH
        _of_jumps[node] = Cost(
            entries=sum(each.entries for each in body) * node.count,
            cycles=one_pass * node.count + LEAVE_FETCH,
            pass_cycles=one_pass,
            ends=any(each.ends for each in body),
        )
    return _of_jumps[node]
