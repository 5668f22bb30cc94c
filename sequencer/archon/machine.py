"""Runs a timing script, for the frames that it makes and their times in ticks of 10 ns.

A loop is played until one pass has only added to the tallies: the time, INT's time, the counts of
pixels and lines, and counters that stay clear of 0. Its other passes are then added in closed form.
"""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from .script import FRAME, INT, LINE, MAX_PARAMETER, PIXEL, Count, Instruction, Script
from .taps import Geometry

TICK_NS = 10
_STACK_DEPTH = 16
_FOR_EVER = 1 << 62


@dataclass
class Clocked:
    """A frame, with the last rise and fall of INT before it. `end` is 0 until it is complete.

    `line` and `column` are where the script has got to, which may lie beyond the frame's counts.
    `filled` counts the pixels that were stored. `widths` has the lengths of the earlier lines.
    `lit` is the machine's count of INT's ticks as it started.
    """

    start: int
    rise: int
    fall: int
    end: int = 0
    line: int = 0
    column: int = 0
    filled: int = 0
    widths: frozenset[int] = frozenset()
    lit: int = 0


class _Counter(NamedTuple):
    """A parameter that the script changes, with running totals of what has been done to it.

    `moves` are steps that stayed clear of both ends. `uses` are the times that its very value
    mattered: as a count, or in a step at an end. A pass with a use repeats only from that value.
    """

    value: int
    moves: int
    uses: int


class _Mark(NamedTuple):
    """How things stood as a pass began. `events` counts all that no pass may be skipped over."""

    address: int
    control: int
    events: int
    tick: int
    lit: int
    line: int
    column: int
    filled: int
    counters: tuple[_Counter, ...]


class _Call(NamedTuple):
    back: int
    left: int
    mark: _Mark | None


class Machine:
    """An Archon's timing core. `frames` gains each frame as it starts.

    `lit` is the number of ticks for which INT has been high, and `rise` and `fall` are its last
    edges. `steps` counts the instructions that were played singly, and `played` has the tick at
    which each was first played, by address.
    """

    def __init__(self, script: Script, geometry: Geometry, tick: int = 0) -> None:
        self.script, self.geometry, self.tick = script, geometry, tick
        self.parameters = dict(script.parameters)
        self.frames: list[Clocked] = []
        self.played: dict[int, int] = {}
        self.frame = Clocked(0, 0, 0, end=-1)
        self.steps = self.completed = self.lit = self.rise = self.fall = self.control = 0
        self._events = 0
        self._counters = sorted(script.counters)
        self._moves, self._uses = Counter[str](), Counter[str]()
        self._left_as: tuple[object, ...] = ()
        self.restart()

    def restart(self, held: bool = False) -> None:
        self._drive((0, 0), 0)
        self.held, self.address = held, 0
        self._stack: deque[_Call] = deque(maxlen=_STACK_DEPTH)
        self._jumps: dict[int, tuple[tuple[_Call, ...], _Mark]] = {}

    def set(self, parameter: str, value: int) -> None:
        self.parameters[parameter] = value
        self._events += 1

    def copy(self) -> "Machine":
        """A twin that runs on from here, with `frames` and `played` empty."""
        twin = Machine.__new__(Machine)
        vars(twin).update(vars(self))
        twin.parameters = dict(self.parameters)
        twin._moves, twin._uses = self._moves.copy(), self._uses.copy()
        twin.frame = replace(self.frame)
        twin.frames, twin.played = [], {}
        twin._stack, twin._jumps = self._stack.copy(), dict(self._jumps)
        return twin

    def run(
        self,
        until: int,
        frames: int = _FOR_EVER,
        steps: int = _FOR_EVER,
        stop: Callable[[], bool] | None = None,
    ) -> None:
        """Up to that tick, or until so many more frames are complete or instructions played.

        `stop` is asked before each instruction that is played singly.
        """
        frames, steps = self.completed + frames, self.steps + steps
        instructions = self.script.instructions
        if self._open_to_change() != self._left_as:
            self._events += 1
        while self.tick < until and self.completed < frames and self.steps < steps:
            if stop and stop():
                break
            if self.held or self.address >= len(instructions):
                self._drive((0, self.control), until - self.tick)
            else:
                self._play(instructions[self.address], until)
        self._left_as = self._open_to_change()

    def _open_to_change(self) -> tuple[object, ...]:
        """What a caller may assign between runs. A pass that spans such a change is no pattern."""
        return self.tick, self.geometry, replace(self.frame), dict(self.parameters)

    def _play(self, instruction: Instruction, until: int) -> None:
        self.played.setdefault(self.address, self.tick)
        self.steps, self.address = self.steps + 1, self.address + 1
        self._drive(instruction.state, 1)
        verb, target = instruction.verb, instruction.target
        if instruction.test and bool(self.parameters[instruction.test]) == instruction.negated:
            verb = ""
        count = self._value(instruction.count) if verb in ("HOLD", "CALL") else 0
        for name, step in instruction.changes:
            self._count(name, step)
        if verb == "HOLD" and count:
            self._drive(instruction.held, count)
        elif verb == "CALL" and count:
            self._stack.append(_Call(self.address, count - 1, None))
            self.address = target
        elif verb == "GOTO":
            self._jump(target, until)
        elif verb == "RETURN":
            # With nothing to return to, the count wraps round.
            call = self._stack.pop() if self._stack else _Call(0, MAX_PARAMETER, None)
            self.address = target if call.left else call.back
            if call.left:
                left = call.left - 1 - self._skip(call.mark, call.left - 1, until)
                self._stack.append(_Call(call.back, left, self._mark()))

    def _jump(self, target: int, until: int) -> None:
        here, self.address = self.address, target
        stack, mark = self._jumps.get(here, ((), None))
        # With other counts on the stack, it is another pass of a call that came here.
        alike = [call[:2] for call in stack] == [call[:2] for call in self._stack]
        if alike and self._skip(mark, _FOR_EVER, until):
            for depth, call in enumerate(stack):
                if call is not self._stack[depth]:  # made anew in each pass, so its mark is stale
                    self._stack[depth] = call._replace(mark=None)
        self._jumps[here] = tuple(self._stack), self._mark()

    def _value(self, count: Count) -> int:
        if isinstance(count, int):
            return count
        self._uses[count] += 1
        return self.parameters[count]

    def _count(self, name: str, step: int) -> None:
        old = self.parameters[name]
        self.parameters[name] = new = min(max(old + step, 0), MAX_PARAMETER)
        if min(old, new) > 0 and max(old, new) < MAX_PARAMETER:
            self._moves[name] += 1
        else:
            self._uses[name] += 1

    def _drive(self, state: tuple[int, int], ticks: int) -> None:
        levels, keep = state
        before, control = self.control, self.control & keep | levels
        if control & INT:
            self.lit += ticks
            if not before & INT:
                self.rise = self.tick
        elif before & INT:
            self.fall = self.tick
        if control & ~before & PIXEL:
            self._pixel(control)
        self.control, self.tick = control, self.tick + ticks

    def _pixel(self, control: int) -> None:
        frame, geometry = self.frame, self.geometry
        if control & FRAME and (frame.end or not geometry.linescan):
            self.frame = frame = Clocked(self.tick, self.rise, self.fall, lit=self.lit)
            self.frames.append(frame)
            self._events += 1
        elif control & (FRAME | LINE):
            frame.widths |= {frame.column}
            frame.line, frame.column = frame.line + 1, 0
        if not frame.end and frame.line < geometry.lines and frame.column < geometry.pixels:
            frame.filled += 1
            if frame.filled == geometry.pixels * geometry.lines:
                frame.end, self.completed = self.tick + 1, self.completed + 1
                self._events += 1
        frame.column += 1

    def _mark(self) -> _Mark:
        frame = self.frame
        return _Mark(
            self.address,
            self.control,
            self._events,
            self.tick,
            self.lit,
            frame.line,
            frame.column,
            frame.filled,
            tuple(
                _Counter(self.parameters[name], self._moves[name], self._uses[name])
                for name in self._counters
            ),
        )

    def _skip(self, then: _Mark | None, most: int, until: int) -> int:
        """Adds passes like the one since `then`, and gives their number."""
        now, frame = self._mark(), self.frame
        if then is None or then[:3] != now[:3]:
            return 0
        passes = min(most, (until - now.tick) // (now.tick - then.tick), self._alike(then, now))
        if passes <= 0:
            return 0
        ticks = passes * (now.tick - then.tick)
        self.tick += ticks
        self.rise += ticks if self.rise >= then.tick else 0
        self.fall += ticks if self.fall >= then.tick else 0
        self.lit += passes * (now.lit - then.lit)
        frame.line += passes * (now.line - then.line)
        frame.column += passes * (now.column - then.column)
        frame.filled += passes * (now.filled - then.filled)
        for name, old, new in zip(self._counters, then.counters, now.counters, strict=True):
            self.parameters[name] += passes * (new.value - old.value)
            self._moves[name] += passes * (new.moves - old.moves)
            self._uses[name] += passes * (new.uses - old.uses)
        return passes

    def _alike(self, then: _Mark, now: _Mark) -> int:
        """How many more passes stay short of a line's end, a frame's end and a counter's ends."""
        lines, columns = now.line - then.line, now.column - then.column
        limits = [_FOR_EVER]
        if lines and columns:
            return 0
        if lines and now.filled != then.filled:
            limits.append((self.geometry.lines - 2 - now.line) // lines)
        elif columns and now.filled != then.filled:
            limits.append((self.geometry.pixels - 1 - now.column) // columns)
        for old, new in zip(then.counters, now.counters, strict=True):
            if drift := new.value - old.value:
                if new.uses != old.uses:
                    return 0
                room = new.value if drift < 0 else MAX_PARAMETER - new.value
                swing = new.moves - old.moves  # the furthest that it strays within a pass
                limits.append((room - swing - 1) // abs(drift))
        return min(limits)
