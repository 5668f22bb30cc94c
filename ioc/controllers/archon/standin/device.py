"""A stand-in Archon's state, and what each command does to it. There is no I/O here."""

import re
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace

from ioc.controllers.archon.setup import MAX_LIVE_VALUE
from ioc.signals.refused import REFUSALS, Refused
from sequencer.archon import acf as acfs
from sequencer.archon.acf import MAX_LINES, Acf
from sequencer.archon.machine import TICK_NS, Clocked, Machine
from sequencer.archon.script import INT, MAX_PARAMETER, compile_script
from sequencer.archon.taps import geometry_of

from . import biases, status
from .buffers import Buffers
from .light import Light
from .power import NOT_CONFIGURED, OFF, ON, Power

BACKPLANE_ID = b"STANDIN\0".hex().upper()
USUAL_MODULES = dict(enumerate((12, 11, 16, 9, 2, 2, 2, 16, 8, 16, 16, 11), 1))
_POWER_S, _FAST_POWER_S = 0.5, 0.05
_LOOK_AHEAD_TICKS, _LOOK_AHEAD_STEPS = 10**14, 60_000
_SYSTEM_KEYS = "TRIG", "EXTCLOCK", "FANDISABLE"


class Device:
    """An emulated Archon, with the type of module that is in each slot.

    When `fast`, a FRAME makes its time jump to the end of the next frame, if one is coming.
    Its power takes `power_s` to come up or go down, and never comes up while `power_fails`.
    Its shutter opens when the trigger output is high, or low if `active_low`.
    `boots` counts its restarts, each of which ends the connection.
    """

    def __init__(
        self,
        modules: Mapping[int, int] = USUAL_MODULES,
        fast: bool = False,
        *,
        power_s: float | None = None,
        power_fails: bool = False,
        active_low: bool = False,
    ) -> None:
        if power_s is None:
            power_s = _FAST_POWER_S if fast else _POWER_S
        self.power_s = power_s
        self.power_fails = power_fails
        self.memory: dict[int, str] = {}
        self.log: deque[str] = deque(maxlen=100)
        self.buffers = Buffers()
        self.health = {"POWERGOOD": 1, "OVERHEAT": 0}
        self.boots = 0
        self._modules = modules
        self._fast = fast
        self._active_low = active_low
        self._zero_ns = time.monotonic_ns()
        self._updates = 0
        self._flash: dict[int, str] = {}
        self._applied = Acf("", {})
        self._machine: Machine | None = None
        self._power = Power(self.log.append)
        self._light = Light(active_low)
        self._expecting = False
        self.commands: dict[str, Callable[..., str | None]] = {
            "SYSTEM": self._system,
            "STATUS": self._status,
            "FRAME": self._frame,
            "TIMER": lambda: f"TIMER={self._tick():016X}",
            "FETCHLOG": lambda: self.log.popleft() if self.log else "",
            "CLEARCONFIG": self.memory.clear,
            "WCONFIG([0-9A-F]{4})(.{0,2048})": self._write,
            "RCONFIG([0-9A-F]{4})": lambda number: self.memory.get(_line(number), ""),
            "APPLYALL": self._apply_all,
            "APPLYCDS": self._apply_geometry,
            "APPLYSYSTEM": lambda: self._apply(*_SYSTEM_KEYS),
            "APPLYMOD([0-9A-F]{2})": lambda slot: self._apply(_module(slot)),
            "APPLYDIO([0-9A-F]{2})": self._apply_digital,
            "LOADTIMING": self._load_timing,
            r"LOADPARAM(?:S| (\w+))": self._load_parameters,
            r"FASTLOADPARAM (\w+) (\d{1,9})": self._fast_load,
            r"(?:FAST)?PREPPARAM \w+(?: \d+)?|(?:BIAS)?POLL(?:ON|OFF)|APPLYNET": lambda: None,
            "(HOLD|RELEASE|RESET)TIMING": self._restart,
            "POWER(ON|OFF)": self._switch,
            "LOCKT?([0-3])": lambda number: setattr(self.buffers, "locked", int(number)),
            "WARMBOOT": self._warm_boot,
            "REBOOT": self._reboot,
            "FLASHACTIVECONFIG": lambda: self._store(self.memory),
            "ERASESTOREDCONFIG": lambda: self._store({}),
            "(?:ERASE|FLASH|VERIFY)(?:MOD)?[0-9A-F]+": _refuse_firmware,
        }

    @property
    def power(self) -> int:
        """POWER as of the last command or `advance`. Setting it acts at once, as a fault would."""
        return self._power.state

    @power.setter
    def power(self, state: int) -> None:
        self._power.jump_to(state)

    def applied_volts(self) -> dict[str, float]:
        """What POWERON gives or has given on every fitted bias, by key. Empty before APPLYALL."""
        channels = biases.channels(self._applied, self._modules) if self._machine else {}
        return {key: channel.volts for key, channel in channels.items()}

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
        """Runs the power and the script up to now. A script too intricate for that loses time."""
        self._advance_power()
        if machine := self._machine:
            machine.run(now := self._tick(), steps=_LOOK_AHEAD_STEPS)
            machine.tick = max(machine.tick, now)
            self._collect(machine)

    def _advance_power(self) -> None:
        fault = ""
        if not self.health["POWERGOOD"]:
            fault = "the supplies are not good"
        elif self.health["OVERHEAT"]:
            fault = "the system is overheating"
        elif self.power_fails:
            fault = "a bias did not reach its level"
        self._power.advance(self._tick() * TICK_NS / 1e9, self.power_s, fault)

    def _collect(self, machine: Machine) -> None:
        for clocked in machine.frames:
            ticks = self._light.ticks(clocked, machine.script, self._applied)
            light_s = ticks * TICK_NS / 1e9 if self.power == ON else 0
            self.buffers.begin(clocked, machine.geometry, light_s, self._light.keeps_charge)
        machine.frames.clear()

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

    def _status(self) -> str:
        self._updates += 1
        fields: dict[str, object] = {"VALID": 1, "COUNT": self._updates, "LOG": len(self.log)}
        fields |= {"POWER": self.power, **self.health}
        fields.update(status.backplane_fields(self._applied))
        volts = self._power.readings(biases.channels(self._applied, self._modules))
        powered = self.power == ON
        for slot, kind in self._modules.items():
            if kind:
                fields.update(status.module_fields(self._applied, slot, kind, volts, powered))
        return " ".join(f"{key}={value}" for key, value in fields.items())

    def _acf(self) -> Acf:
        return acfs.from_memory(filter(None, (self.memory[n] for n in sorted(self.memory))), {})

    def _write(self, number: str, line: str) -> None:
        self.memory[_line(number)] = line

    def _running(self) -> Machine:
        if self._machine is None:
            raise Refused("no configuration has been applied")
        return self._machine

    def _apply(self, *prefixes: str) -> None:
        """Replaces the applied keys that start so with those in memory, or refuses them all."""
        acf = self._acf()
        new = {key: entry for key, entry in acf.entries.items() if key.startswith(prefixes)}
        part = replace(acf, entries=new)
        part.check_lines()
        biases.check_fitted(part, self._modules)
        kept = {k: v for k, v in self._applied.entries.items() if not k.startswith(prefixes)}
        self._applied = Acf("", kept | new)

    def _apply_digital(self, slot: str) -> None:
        self._apply(f"{_module(slot)}DIO_", f"{_module(slot)}VCPU_")

    def _apply_all(self) -> None:
        acf = self._acf()
        machine = Machine(compile_script(acf), geometry_of(acf), self._tick())
        self._apply("")
        self._machine = machine
        self._expecting = True
        self._light.start_over(machine.tick)
        self.power = OFF
        self.buffers.big = acf.text("BIGBUF") == "1"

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
            self._set(name, int(in_memory.get(name, -1)), most=MAX_PARAMETER)

    def _fast_load(self, name: str, value: str) -> None:
        self._set(name, int(value), most=MAX_LIVE_VALUE)

    def _set(self, name: str, value: int, most: int) -> None:
        machine = self._running()
        if name.upper() not in machine.parameters or not 0 <= value <= most:
            raise Refused(f"{name} is no parameter, or {value} is out of range")
        machine.set(name.upper(), value)
        self._expecting = True
        self._light.start_over(machine.tick)

    def _restart(self, how: str) -> None:
        if self._machine and (how != "RELEASE" or self._machine.held):
            if self._machine.control & INT:
                self._light.flush(self._machine.tick)
            self._light.restart(self._machine.lit)
            self._machine.restart(held=how == "HOLD")
            self._expecting = True

    def _switch(self, to: str) -> None:
        if self.power != NOT_CONFIGURED:
            self._power.switch(on=to == "ON")
            self._advance_power()
        elif to == "ON":
            raise Refused("no configuration has been applied")

    def _store(self, lines: Mapping[int, str]) -> None:
        self._flash = dict(lines)

    def _reboot(self) -> None:
        """The FPGAs restart too, and with them the timer and the frame buffers."""
        self._zero_ns = time.monotonic_ns()
        self.buffers = Buffers()
        self._warm_boot()

    def _warm_boot(self) -> None:
        """The processor forgets all but its flash, whose APPLYALL and POWERON keys it obeys."""
        self.boots += 1
        self.memory.clear()
        self.memory.update(self._flash)
        self.log.clear()
        self.buffers.locked = 0
        self._updates = 0
        self._applied = Acf("", {})
        self._machine = None
        self._power = Power(self.log.append)
        self._light = Light(self._active_low)
        stored = self._acf()
        try:
            for command in "APPLYALL", "POWERON":
                if stored.text(command) == "1":
                    self.execute(command)
        except REFUSALS as error:
            self.log.append(str(error))


def _module(slot: str) -> str:
    """How a module's keys start. A command gives its slot in hex, counting from 0."""
    return f"MOD{int(slot, 16) + 1}/"


def _refuse_firmware() -> None:
    raise Refused("a stand-in has no firmware")


def _line(number: str) -> int:
    if int(number, 16) >= MAX_LINES:
        raise Refused(f"there is no line {number}")
    return int(number, 16)
