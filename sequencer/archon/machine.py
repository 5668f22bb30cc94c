"""Runs a timing script, for the frames that it makes and their times in ticks of 10 ns.

A loop is played until one pass has changed nothing but the time and the counts of pixels and
lines. Its other passes are then added in closed form.
"""

from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

from .script import FRAME, INT, LINE, MAX_PARAMETER, PIXEL, Count, Instruction, Script
from .taps import Geometry

TICK_NS = 10
_STACK_DEPTH = 16
_FOR_EVER = 1 << 62


@dataclass
class Clocked:
    """A frame, with the last rise and fall of INT before it. `end` is 0 until it is complete."""

    start: int
    rise: int
    fall: int
    end: int = 0
    line: int = 0
    column: int = 0
    filled: int = 0


class _Mark(NamedTuple):
    """How things stood as a pass began. `events` counts all that no pass may be skipped over."""

    address: int
    control: int
    events: int
    tick: int
    line: int
    column: int
    filled: int


class _Call(NamedTuple):
    back: int
    left: int
    mark: _Mark | None


class Machine:
    """`frames` gains each frame as it starts. `steps` counts the instructions played singly."""

    def __init__(self, script: Script, geometry: Geometry, tick: int = 0) -> None:
        self.script, self.geometry, self.tick = script, geometry, tick
        self.parameters, self.frames = dict(script.parameters), list[Clocked]()
        self.frame = Clocked(0, 0, 0, end=-1)
        self.steps = self.completed = self._events = self._rise = self._fall = self._control = 0
        self.restart()

    def restart(self, held: bool = False) -> None:
        self._drive((0, 0), 0)
        self.held, self._address = held, 0
        self._stack: deque[_Call] = deque(maxlen=_STACK_DEPTH)
        self._jumps: dict[int, tuple[tuple[_Call, ...], _Mark]] = {}

    def set(self, parameter: str, value: int) -> None:
        self.parameters[parameter] = value
        self._events += 1

    def copy(self) -> "Machine":
        twin = Machine.__new__(Machine)
        vars(twin).update(vars(self))
        twin.parameters, twin._jumps = dict(self.parameters), dict(self._jumps)
        twin.frame, twin.frames, twin._stack = replace(self.frame), [], self._stack.copy()
        return twin

    def run(self, until: int, frames: int = _FOR_EVER, steps: int = _FOR_EVER) -> None:
        """Up to that tick, or until so many more frames are complete or instructions played."""
        frames, steps = self.completed + frames, self.steps + steps
        instructions = self.script.instructions
        while self.tick < until and self.completed < frames and self.steps < steps:
            if self.held or self._address >= len(instructions):
                self.tick = until
            else:
                self._play(instructions[self._address], until)

    def _play(self, instruction: Instruction, until: int) -> None:
        self.steps, self._address = self.steps + 1, self._address + 1
        self._drive(instruction.state, 1)
        verb, target = instruction.verb, instruction.target
        if instruction.test and bool(self.parameters[instruction.test]) == instruction.negated:
            verb = ""
        count = self._value(instruction.count)
        for name, step in instruction.changes:
            if 0 <= (value := self.parameters[name] + step) <= MAX_PARAMETER:
                self.set(name, value)
        if verb == "HOLD" and count:
            self._drive(instruction.held, count)
        elif verb == "CALL" and count:
            self._stack.append(_Call(self._address, count - 1, None))
            self._address = target
        elif verb == "GOTO":
            here, self._address = self._address, target
            stack, mark = self._jumps.get(here, ((), None))
            if stack == tuple(self._stack):  # or else it is another pass of a call that came here
                self._skip(mark, _FOR_EVER, until)
            self._jumps[here] = tuple(self._stack), self._mark()
        elif verb == "RETURN":
            # With nothing to return to, the count wraps round.
            call = self._stack.pop() if self._stack else _Call(0, MAX_PARAMETER, None)
            self._address = target if call.left else call.back
            if call.left:
                left = call.left - 1 - self._skip(call.mark, call.left - 1, until)
                self._stack.append(_Call(call.back, left, self._mark()))

    def _value(self, count: Count) -> int:
        return self.parameters[count] if isinstance(count, str) else count

    def _drive(self, state: tuple[int, int], ticks: int) -> None:
        levels, keep = state
        before, control = self._control, self._control & keep | levels
        if (before ^ control) & INT:
            self._events += 1
            self._rise, self._fall = (
                (self.tick, self._fall) if control & INT else (self._rise, self.tick)
            )
        if control & ~before & PIXEL:
            self._pixel(control)
        self._control, self.tick = control, self.tick + ticks

    def _pixel(self, control: int) -> None:
        frame, geometry = self.frame, self.geometry
        if control & FRAME:
            self.frame = frame = Clocked(self.tick, self._rise, self._fall)
            self.frames.append(frame)
            self._events += 1
        elif control & LINE and self._recording:
            frame.line, frame.column = frame.line + 1, 0
        if self._recording and frame.column < geometry.pixels:
            frame.column, frame.filled = frame.column + 1, frame.filled + 1
            if frame.filled == geometry.pixels * geometry.lines:
                frame.end, self.completed = self.tick + 1, self.completed + 1
                self._events += 1

    @property
    def _recording(self) -> bool:
        return not self.frame.end and self.frame.line < self.geometry.lines

    def _mark(self) -> _Mark:
        frame = self.frame
        counts = frame.line, frame.column, frame.filled
        return _Mark(self._address, self._control, self._events, self.tick, *counts)

    def _skip(self, then: _Mark | None, most: int, until: int) -> int:
        """Adds passes like the one since `then`, short of a line's or a frame's end."""
        now, frame = self._mark(), self.frame
        if then is None or then[:3] != now[:3]:
            return 0
        ticks, lines, columns, filled = (a - b for a, b in zip(now[3:], then[3:], strict=True))
        passes = min(most, (until - self.tick) // ticks)
        if lines:
            passes = 0 if columns else min(passes, (self.geometry.lines - 2 - frame.line) // lines)
        elif columns:
            passes = min(passes, (self.geometry.pixels - 1 - frame.column) // columns)
        passes = max(0, passes)
        self.tick += passes * ticks
        frame.line += passes * lines
        frame.column += passes * columns
        frame.filled += passes * filled
        return passes
