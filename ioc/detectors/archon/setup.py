"""An Archon's configuration with its live parameters, frozen, and what its profile makes of it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

from ioc.signals.refused import Refused
from sequencer.archon import reader
from sequencer.archon.acf import Acf
from sequencer.archon.biases import check_ranges
from sequencer.archon.machine import TICK_NS, Clocked, Machine
from sequencer.archon.script import Script, compile_script
from sequencer.archon.taps import Geometry, geometry_of
from sequencer.detectors.layout import ScanFormat

from .spec import STEP, ArchonConfig, Profile

MAX_LIVE_VALUE = 1_000_000
_DAY_TICKS, _SETTLING_TICKS = 86400 * 10**8, 10**7
_MAX_STEPS = 200_000


class Timing(NamedTuple):
    """With no integration: from the start to the first pixel, and from that to the last.

    Reads start `spacing_ns` apart, and `unit_ns` more for each unit of the time's parameter.
    """

    lead_ns: int
    frame_ns: int
    spacing_ns: int = 0
    unit_ns: int = 0


@dataclass(frozen=True, eq=False)
class Setup:
    acf: Acf
    profile: Profile
    script: Script
    geometry: Geometry
    scan: ScanFormat
    live: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, acf: Acf, profile: Profile) -> Self:
        geometry = geometry_of(acf)
        return cls(acf, profile, compile_script(acf), geometry, ScanFormat(shape=geometry.shape))

    @property
    def parameters(self) -> dict[str, int]:
        return {**self.script.parameters, **self.live}

    @cached_property
    def spelling(self) -> dict[str, str]:
        return {name: each.name for name, each in self.acf.named("PARAMETER").items()}

    @cached_property
    def idle(self) -> dict[str, int]:
        values = {name.upper(): value for name, value in self.profile.idle.items()}
        return {name: value for name, value in values.items() if name in self.script.parameters}

    @cached_property
    def driven(self) -> set[str]:
        """The parameters that the profile or the script changes."""
        steps = *self.profile.start, *self.profile.finish, *self.profile.abort
        return (
            {step.partition("=")[0].rstrip("?") for step in steps}
            | {*self.idle}
            | self.script.counters
        )

    def stopping(self) -> tuple[str, ...]:
        """The commands that leave the script idle, whatever it was doing."""
        idle = (f"{name}={value}" for name, value in self.idle.items())
        return self.commands(self.profile.abort or ("HOLDTIMING", *idle, "RELEASETIMING"))

    def split(self, units: int) -> tuple[int, int]:
        """A time as the parameter's value and its multiplier."""
        names = (s.partition("=")[0].rstrip("?") for s in self.profile.start if "=MULTIPLIER" in s)
        multiplier = max(1, math.ceil(units / MAX_LIVE_VALUE))
        if multiplier > 1 and not any(map(self.script.uses, names)):
            longest_s = MAX_LIVE_VALUE * self.profile.time_unit_s
            raise Refused(f"this script's timer runs to {longest_s:g} s at most")
        return round(units / multiplier), multiplier

    def commands(self, steps: Iterable[str], units: int = 0, frames: int = 1) -> tuple[str, ...]:
        time, multiplier = self.split(units)
        values, commands = {"TIME": time, "MULTIPLIER": multiplier, "FRAMES": frames}, []
        for step in steps:
            name, optional, value = STEP.fullmatch(step).groups()  # type: ignore[union-attr]
            if name in self.script.parameters:
                commands.append(f"FASTLOADPARAM {self.spelling[name]} {values.get(value, value)}")
            elif name is None:
                commands.append(step)
            elif not optional:
                raise Refused(f"the profile sets {name}, which is no parameter in {self.acf.name}")
        return tuple(commands)

    @cached_property
    def timing(self) -> Timing | None:
        """From a run of the script. None if that completes too few frames."""
        if not self.profile.nondestructive:
            frames = self._frames(0, 1)
            return Timing(*(TICK_NS * n for n in _lead_and_length(frames[0]))) if frames else None
        close, apart = self._frames(0, 2), self._frames(1, 2)
        if not (close and apart):
            return None
        spacing, wider = (second.start - first.start for first, second in (close, apart))
        return Timing(
            *(TICK_NS * n for n in (*_lead_and_length(close[0]), spacing, wider - spacing))
        )

    def _frames(self, units: int, count: int) -> list[Clocked]:
        machine = Machine(self.script, self.geometry, -_SETTLING_TICKS)
        machine.parameters = self.parameters | self.idle
        machine.run(0, steps=_MAX_STEPS)
        for command in self.commands(self.profile.start, units, count):
            verb, *words = command.upper().split()
            if words:
                machine.set(words[0], int(words[1]))
            else:
                machine.restart(held=verb == "HOLDTIMING")
        machine.frames.clear()
        machine.run(_DAY_TICKS, count, _MAX_STEPS)
        return machine.frames if [bool(f.end) for f in machine.frames] == [True] * count else []


def _lead_and_length(frame: Clocked) -> tuple[int, int]:
    return max(0, frame.start), frame.end - frame.start


def from_file(config: ArchonConfig) -> Setup:
    """What is loaded: the profile's idle values stand in memory, so that no exposure starts."""
    repeated = config.repeated or (None if config.load else "last")
    acf = reader.read(config.acf_path, config.mode, repeated)
    acf = acf.changed(config.overrides, "the configuration's overrides")
    acf.check_lines()
    check_ranges(acf)
    idle = Setup.of(acf, config.profile).idle
    return Setup.of(acf.changed(idle, "the profile"), config.profile)
