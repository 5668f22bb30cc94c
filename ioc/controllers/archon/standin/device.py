"""A stand-in Archon's state, and what each command does to it. There is no I/O here."""

import re
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping

from ioc.controllers.archon.status import HEATERS, SUPPLIES
from ioc.detectors.archon.setup import MAX_LIVE_VALUE
from ioc.signals.refused import Refused
from sequencer.archon import acf as acfs
from sequencer.archon.acf import MAX_LINES, Acf
from sequencer.archon.biases import BIAS, check_ranges
from sequencer.archon.machine import TICK_NS, Clocked, Machine
from sequencer.archon.script import INT, compile_script
from sequencer.archon.taps import geometry_of

from .buffers import Buffers

BACKPLANE_ID = b"STANDIN\0".hex().upper()
USUAL_MODULES = dict(enumerate((12, 11, 16, 9, 2, 2, 2, 16, 8, 16, 16, 11), 1))
_NOT_CONFIGURED, _OFF, _ON = 1, 2, 4
_LOOK_AHEAD_TICKS, _LOOK_AHEAD_STEPS = 10**14, 60_000


class Device:
    """When `fast`, a FRAME makes its time jump to the end of the next frame, if one is coming."""

    def __init__(self, modules: Mapping[int, int] = USUAL_MODULES, fast: bool = False) -> None:
        self._modules, self._fast = modules, fast
        self._zero_ns, self._updates = time.monotonic_ns(), 0
        self.memory: dict[int, str] = {}
        self.log: deque[str] = deque(maxlen=100)
        self.power, self.buffers = _NOT_CONFIGURED, Buffers()
        self.health = {"POWERGOOD": 1, "OVERHEAT": 0}
        self._applied = Acf("", {})
        self._machine: Machine | None = None
        self._expecting, self._reset_tick = False, -1
        self._first_tick: int | None = None
        self.commands: dict[str, Callable[..., str | None]] = {
            "SYSTEM": self._system,
            "STATUS": lambda: " ".join(f"{key}={value}" for key, value in self._status()),
            "FRAME": self._frame,
            "TIMER": lambda: f"TIMER={self._tick():016X}",
            "FETCHLOG": lambda: self.log.popleft() if self.log else "",
            "CLEARCONFIG": self.memory.clear,
            "WCONFIG([0-9A-F]{4})(.{0,2048})": self._write,
            "RCONFIG([0-9A-F]{4})": lambda number: self.memory.get(_line(number), ""),
            "APPLYALL": self._apply_all,
            "APPLYCDS": self._apply_geometry,
            "APPLYSYSTEM": lambda: self._apply("TRIG"),
            "APPLY(?:MOD|DIO)([0-9A-F]{2})": lambda slot: self._apply(f"MOD{int(slot, 16) + 1}/"),
            "LOADTIMING": self._load_timing,
            r"LOADPARAM(?:S| (\w+))": self._load_parameters,
            r"FASTLOADPARAM (\w+) (\d{1,9})": lambda name, value: self._set(name, int(value)),
            r"(?:FAST)?PREPPARAM \w+(?: \d+)?|POLLON|POLLOFF": lambda: None,
            "(HOLD|RELEASE|RESET)TIMING": self._restart,
            "POWER(ON|OFF)": self._switch,
            "LOCK([0-3])": lambda number: setattr(self.buffers, "locked", int(number)),
        }

    def execute(self, command: str) -> str | None:
        """The reply's text, or None for a command that it does not know. Raises Refused."""
        self.advance()
        for pattern, handler in self.commands.items():
            if match := re.fullmatch(pattern, command):
                return handler(*match.groups()) or ""
        return None

    def _tick(self) -> int:
        return (time.monotonic_ns() - self._zero_ns) // TICK_NS

    def advance(self) -> None:
        """Runs the script up to now. One that is too intricate to keep up with loses time."""
        if machine := self._machine:
            machine.run(now := self._tick(), steps=_LOOK_AHEAD_STEPS)
            machine.tick = max(machine.tick, now)
            self._collect(machine)

    def _collect(self, machine: Machine) -> None:
        for clocked in machine.frames:
            self.buffers.begin(clocked, machine.geometry, self._light_s(machine, clocked))
        machine.frames.clear()

    def _light_s(self, machine: Machine, clocked: Clocked) -> float:
        """A script that never raises INT is taken for an infrared array's. Its charge grows from
        the first frame after a parameter was last set.
        """
        states = (
            state for each in machine.script.instructions for state in (each.state, each.held)
        )
        if any(levels & INT for levels, _ in states):
            forced = self._applied.text("TRIGOUTFORCE") == "1"
            fresh = self._reset_tick <= clocked.rise < clocked.fall
            ticks = clocked.fall - clocked.rise if fresh else 0
            ticks *= not forced or self._applied.text("TRIGOUTLEVEL") == "1"
            self._reset_tick = clocked.start
        else:
            self._first_tick = clocked.start if self._first_tick is None else self._first_tick
            ticks = clocked.start - self._first_tick
        return ticks * TICK_NS / 1e9 if self.power == _ON else 0

    def _frame(self) -> str:
        machine = self._machine
        if self._fast and machine and self._expecting and not self.buffers.locked:
            trial = machine.copy()
            trial.run(machine.tick + _LOOK_AHEAD_TICKS, 1, _LOOK_AHEAD_STEPS)
            self._expecting = trial.completed > machine.completed
            if self._expecting:
                machine.run(trial.tick, 1)
                self._zero_ns -= max(0, machine.tick - self._tick()) * TICK_NS
                self._collect(machine)
        newest = self.buffers.held.get(self.buffers.writing)
        if newest and newest.clocked.end:
            _ = newest.data  # so that a FETCH takes no longer than its bytes do
        return f"TIMER={self._tick():016X} {self.buffers.describe()}"

    def _system(self) -> str:
        present = sum(1 << slot - 1 for slot, kind in self._modules.items() if kind)
        words = ["BACKPLANE_TYPE=1 BACKPLANE_REV=5 BACKPLANE_VERSION=0.0.0"]
        words.append(f"BACKPLANE_ID={BACKPLANE_ID} POWER_ID={0:012X} MOD_PRESENT={present:X}")
        for n in range(1, 13):
            kind = self._modules.get(n, 0)
            words.append(f"MOD{n}_TYPE={kind} MOD{n}_REV=0 MOD{n}_VERSION=0.0.0 MOD{n}_ID={0:016X}")
        return " ".join(words)

    def _status(self) -> Iterator[tuple[str, object]]:
        self._updates += 1
        yield from {"VALID": 1, "COUNT": self._updates, "LOG": len(self.log)}.items()
        yield from {"POWER": self.power, **self.health, "BACKPLANE_TEMP": "30.000"}.items()
        for name, volts in SUPPLIES.items():
            yield from ((f"{name}_V", f"{volts:.3f}"), (f"{name}_I", "0.100" if volts else "0.000"))
        for slot, kind in self._modules.items():
            if kind:
                yield f"MOD{slot}/TEMP", "32.000"
            for letter in "AB" if kind in HEATERS else "":
                target = self._applied.text(f"MOD{slot}/HEATER{letter}TARGET") or "-273.150016"
                yield from (
                    (f"MOD{slot}/TEMP{letter}", target),
                    (f"MOD{slot}/HEATER{letter}OUTPUT", 0),
                )
        for key in filter(BIAS.fullmatch, self._applied.entries):
            on = self.power == _ON and self._applied.text(key.replace("_V", "_ENABLE")) != "0"
            yield key, f"{self._applied.number(key) if on else 0:.3f}"
            yield key.replace("_V", "_I"), "0.000"

    def _acf(self) -> Acf:
        return acfs.from_memory(filter(None, (self.memory[n] for n in sorted(self.memory))), {})

    def _write(self, number: str, line: str) -> None:
        self.memory[_line(number)] = line

    def _running(self) -> Machine:
        if self._machine is None:
            raise Refused("no configuration has been applied")
        return self._machine

    def _apply(self, prefix: str) -> None:
        acf = self._acf()
        acf.check_lines()
        check_ranges(acf)
        changed = {key: entry for key, entry in acf.entries.items() if key.startswith(prefix)}
        self._applied = Acf("", {**(self._applied.entries if prefix else {}), **changed})

    def _apply_all(self) -> None:
        acf = self._acf()
        machine = Machine(compile_script(acf), geometry_of(acf), self._tick())
        self._apply("")
        self._machine, self.power, self._expecting = machine, _OFF, True
        self.buffers.big, self._first_tick = acf.text("BIGBUF") == "1", None

    def _apply_geometry(self) -> None:
        machine = self._running()
        machine.geometry = geometry_of(self._acf())
        machine.frame = Clocked(0, 0, 0, end=-1)  # one under way is never completed

    def _load_timing(self) -> None:
        self._machine = Machine(compile_script(self._acf()), self._running().geometry, self._tick())
        self._expecting = True

    def _load_parameters(self, only: str | None) -> None:
        in_memory = {name.upper(): v for name, (_, _, v) in self._acf().named("PARAMETER").items()}
        for name in [only.upper()] if only else in_memory:
            self._set(name, int(in_memory.get(name, -1)))

    def _set(self, name: str, value: int) -> None:
        machine = self._running()
        if name.upper() not in machine.parameters or not 0 <= value <= MAX_LIVE_VALUE:
            raise Refused(f"{name} is no parameter, or {value} is out of range")
        machine.set(name.upper(), value)
        self._expecting, self._first_tick = True, None

    def _restart(self, how: str) -> None:
        if self._machine and (how != "RELEASE" or self._machine.held):
            self._machine.restart(held=how == "HOLD")
            self._expecting = True

    def _switch(self, to: str) -> None:
        if to == "ON":
            self._running()
        if self._machine:
            self.power = _ON if to == "ON" else _OFF


def _line(number: str) -> int:
    if int(number, 16) >= MAX_LINES:
        raise Refused(f"there is no line {number}")
    return int(number, 16)
