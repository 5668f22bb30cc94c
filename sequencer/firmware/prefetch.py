"""The fetch unit's race with the outputs, which decides whether the queue runs dry."""

from collections import deque

from sequencer.waveform.tree import Call, Halt, Jump, Node

from .fetch import CALL_FETCH, ENTER_FETCH, LEAVE_FETCH, RTS_FETCH, cost
from .hardware import QUEUE_ENTRIES

CALL_LATENCY = 6
END_LATENCY = 5
MAX_STEPS = 300_000


class Prefetch:
    """The queue between the fetch unit and the outputs.

    Times are cycles since the trigger. Loops are skipped once they are seen to keep up.
    """

    def __init__(self) -> None:
        self.fetched = 1
        self.first: int | None = None
        self.now = 0
        self.steps = self.discarded = 0
        self.early = 0  # STEP does not wait to see the next entry, so it can take it sooner
        self._starts: deque[int] = deque([0] * QUEUE_ENTRIES, QUEUE_ENTRIES)

    @property
    def gave_up(self) -> bool:
        """Whether the program was too tangled to follow, and is assumed to keep up."""
        return self.steps > MAX_STEPS

    def take(self, latency: int, cycles: int) -> bool:
        """Queues one entry and plays it. False if it is not ready in time."""
        if self.first is None:
            self.first = self.now = self.fetched + latency
        latency -= self.early
        self.early = 0
        if self.fetched + latency > self.now and not self.gave_up:
            return False
        self._starts.append(self.now)
        self.now += cycles
        self._queued(self._starts[0])
        return True

    def _queued(self, oldest_start: int) -> None:
        """No instruction is fetched while the queue is full, until its oldest entry is due."""
        self.fetched = max(self.fetched + CALL_FETCH, oldest_start - 1)

    def play(self, node: Call | Jump) -> tuple[Call | Jump, ...] | None:
        """None if a plain node plays through; otherwise the part of it that does."""
        self.steps += 1
        fetch = cost(node)
        if not fetch.entries or (self.gave_up and self.first is not None):
            self.fetched += fetch.cycles
            self.now += node.cycles
            return None
        if isinstance(node, Call):
            return None if self.take(CALL_LATENCY, node.cycles) else ()
        settled = QUEUE_ENTRIES * node.count // fetch.entries + 2
        keeps_up = fetch.pass_cycles <= node.pass_cycles
        done = 0
        while done < node.count:
            if done >= settled and (keeps_up or self.gave_up):
                skipped = node.count - done - 1
                played = skipped * node.pass_cycles
                self.now += played
                self.fetched += skipped * fetch.pass_cycles
                self._starts = deque((t + played for t in self._starts), QUEUE_ENTRIES)
                done += skipped
            self.fetched += ENTER_FETCH
            for index, child in enumerate(node.body):
                assert isinstance(child, Call | Jump)
                if (part := self.play(child)) is not None:
                    whole = Jump(node.address, node.body, done)
                    return whole, Jump(node.address, node.body[:index], 1), *part
            self.fetched += RTS_FETCH
            done += 1
        self.fetched += LEAVE_FETCH
        return None

    def stop(self) -> None:
        """From now on, the queue is emptied faster than it can fill."""
        self._starts.append(self.now)

    def discard(self, node: Node, passes: int | None = None) -> Halt | None:
        """Fetches a node after STOP, or these last passes of it. Gives what ends the fetching."""
        fetch = cost(node)
        if isinstance(node, Halt) and fetch.ends:
            return node
        if not isinstance(node, Jump):
            self.discarded += fetch.entries
            if fetch.entries:
                self._queued(self._starts.popleft() if self._starts else 0)
            else:
                self.fetched += fetch.cycles
            return None
        left = node.count if passes is None else passes
        while left and (fetch.ends or (fetch.entries and self._starts)):
            self.fetched += ENTER_FETCH
            if halt := next(filter(None, map(self.discard, node.body)), None):
                return halt
            self.fetched += RTS_FETCH
            left -= 1
        self.discarded += left * fetch.entries // node.count
        self.fetched += left * fetch.pass_cycles + LEAVE_FETCH
        return None
