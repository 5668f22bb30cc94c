"""Runs a script in software as a profile would drive it. Times are ticks of 10 ns."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from ioc.config.archon import parts_of
from sequencer.archon.machine import Clocked, Machine

from .setup import Misfit, Setup

_DAY, _ROUND_TRIP, _UNTIL_FINISH = 86400 * 10**8, 200_000, 10**7
_IDLE_STEPS, _EXPOSURE_STEPS = 10_000, 200_000
_PASSES_TIMED = 8


@dataclass(frozen=True)
class Trial:
    """One exposure, timed from the last step of its start.

    `frames` are as they stood when the script came to `rest`, which is None if it never did.
    Before them, INT first rose at `rise` and was high for `lit` in all. `timer` is where the time's
    parameter is first used.
    """

    frames: list[Clocked]
    extra_frames: int
    rise: int | None
    lit: int
    timer: int
    rest: int | None


class Interrupted(NamedTuple):
    """When a trial's frame started, and for how long INT had been high."""

    start: int
    lit: int


class Rehearsal:
    """A script at rest, as the IOC leaves it before an exposure. It refuses one that will not rest.

    A resting script looks at the profile's triggers in a few instructions, its gates, and an
    exposure has ended when the script reaches one again. `poll` is the longest time between gates,
    and `warm_up` is the time from a restart to the first.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._resting = _left_to_rest(setup, {})
        if self._resting.frames:
            raise Misfit(_free_running(setup))
        armed = self._resting.copy()
        _send(armed, (c for c in setup.commands(setup.profile.start) if not self._triggers(c)))
        _run(armed, _IDLE_STEPS)
        self._gates = {
            address
            for address in self._resting.played | armed.played
            if any(map(setup.script.instructions[address].reads, setup.triggers))
        }
        reached = (tick for address, tick in self._resting.played.items() if address in self._gates)
        self.warm_up = min(reached, default=0)
        self.poll = max(self._to_next_gate(armed) for _ in range(_PASSES_TIMED))

    def expose(
        self,
        time: int,
        multiplier: int = 1,
        frames: int = 1,
        changes: Mapping[str, int] | None = None,
    ) -> Trial:
        setup, machine = self._setup, self._resting.copy()
        for name, value in (changes or {}).items():
            machine.set(name, value)
        lit = machine.lit
        self._start(machine, setup.commands(setup.profile.start, time, multiplier, frames))
        zero = machine.tick
        _run(machine, _EXPOSURE_STEPS, lambda: machine.frames or machine.lit > lit)
        rise = machine.rise - zero if machine.lit > lit else None
        _run(machine, _EXPOSURE_STEPS, lambda: machine.frames)
        lit = machine.lit - lit
        rested = _run(
            machine,
            _EXPOSURE_STEPS,
            lambda: len(machine.frames) >= frames and machine.address in self._gates,
        )
        return Trial(
            frames=[_since(zero, frame) for frame in machine.frames[:frames]],
            rise=rise,
            lit=lit,
            timer=self._timer(machine, zero),
            rest=machine.tick - zero if rested else None,
            extra_frames=self._extra_frames(machine, frames),
        )

    def interrupted(self, time: int, commands: Mapping[int, Iterable[str]]) -> Interrupted | None:
        """An exposure that gets more commands at these ticks. None if it gives no frame."""
        setup, machine = self._setup, self._resting.copy()
        lit = machine.lit
        self._start(machine, setup.commands(setup.profile.start, time))
        zero = machine.tick
        for tick, sent in commands.items():
            machine.run(zero + tick, steps=_EXPOSURE_STEPS)
            _send(machine, sent)
        if not _run(machine, _EXPOSURE_STEPS, lambda: machine.frames):
            return None
        return Interrupted(machine.frames[0].start - zero, machine.lit - lit)

    def _triggers(self, command: str) -> bool:
        return not self._setup.triggers.isdisjoint(command.upper().split()[1:2])

    def _start(self, machine: Machine, commands: tuple[str, ...]) -> None:
        """The script runs on between the commands, and is at a gate for the first trigger."""
        first = next((n for n, command in enumerate(commands) if self._triggers(command)), None)
        for n, command in enumerate(commands):
            if n:
                machine.run(machine.tick + _ROUND_TRIP, steps=_IDLE_STEPS)
            if n == first:
                self._to_next_gate(machine)
                machine.played.clear()
            _send(machine, [command])

    def _to_next_gate(self, machine: Machine) -> int:
        """Gives the time that it took."""
        if machine.held or not self._gates:
            return 0
        before, steps = machine.tick, machine.steps
        trigger = min(self._setup.triggers)
        machine.set(trigger, machine.parameters[trigger])  # so that no pass over a gate is skipped
        _run(machine, _IDLE_STEPS, lambda: machine.steps > steps and machine.address in self._gates)
        return machine.tick - before

    def _timer(self, machine: Machine, zero: int) -> int:
        names = {s.name for s in map(parts_of, self._setup.profile.start) if s.value == "TIME"}
        for address, tick in machine.played.items():
            instruction = machine.script.instructions[address]
            if not names.isdisjoint((instruction.count, *dict(instruction.changes))):
                return max(0, tick - zero)
        return 0

    def _extra_frames(self, machine: Machine, wanted: int) -> int:
        """A frame that the profile's last steps cut short does no harm."""
        finish = self._setup.commands(self._setup.profile.finish)
        if finish:
            machine.run(machine.tick + _UNTIL_FINISH, steps=_IDLE_STEPS)
            _send(machine, finish)
        begun = len(machine.frames) if finish else wanted
        _run(machine, _IDLE_STEPS, lambda: len(machine.frames) > max(begun, wanted))
        extra = list(enumerate(machine.frames))[wanted:]
        return sum(1 for n, frame in extra if frame.end or n >= begun)


def _left_to_rest(setup: Setup, changes: Mapping[str, int]) -> Machine:
    machine = Machine(setup.script, setup.geometry)
    machine.parameters |= {**setup.parameters, **changes}
    _send(machine, setup.stopping())
    _run(machine, _EXPOSURE_STEPS // 4, lambda: machine.frames)
    return machine


def _free_running(setup: Setup) -> str:
    problem = "the script makes frames by itself, so a frame need not be the exposure's"
    tested = {instruction.test for instruction in setup.script.instructions}
    for name, value in setup.parameters.items():
        if value and name in tested and not _left_to_rest(setup, {name: 0}).frames:
            return f"{problem}: add `{setup.declared[name].name}: 0` to the profile's idle values"
    return f"{problem}: the profile's idle values must stop it"


def _send(machine: Machine, commands: Iterable[str]) -> None:
    for command in commands:
        verb, *words = command.upper().split()
        if words:
            machine.set(words[0], int(words[1]))
        elif verb != "RELEASETIMING" or machine.held:
            machine.restart(held=verb == "HOLDTIMING")


def _run(machine: Machine, steps: int, until: Callable[[], object] = lambda: False) -> bool:
    """For a day at most. Gives whether the condition was met."""
    machine.run(machine.tick + _DAY, steps=steps, stop=lambda: bool(until()))
    return bool(until())


def _since(zero: int, frame: Clocked) -> Clocked:
    """A copy of the frame, with its times counted from that tick."""
    end = max(1, frame.end - zero) if frame.end else 0
    return replace(
        frame, start=frame.start - zero, rise=frame.rise - zero, fall=frame.fall - zero, end=end
    )
