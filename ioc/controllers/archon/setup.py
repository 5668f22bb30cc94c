"""An Archon's configuration with its live parameters, frozen, and the commands that drive it."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Self

from ioc.config.archon import ArchonConfig, Profile, parts_of
from ioc.signals.refused import Refused
from sequencer.archon import reader
from sequencer.archon.acf import Acf, Named, as_number
from sequencer.archon.biases import check_ranges
from sequencer.archon.overrides import overridden
from sequencer.archon.script import Script, compile_script
from sequencer.archon.taps import Geometry, geometry_of
from sequencer.diagnostics import ProgramError

MAX_LIVE_VALUE = 1_000_000


class Misfit(Refused):
    """The profile does not drive this script."""


class Trigger(Enum):
    """What the trigger output, which usually drives the shutter, does."""

    FOLLOWS_INT = "follows INT"
    OPEN = "forced open"
    SHUT = "forced shut"

    @classmethod
    def of(cls, acf: Acf) -> Self:
        if as_number(acf.text("TRIGOUTFORCE")) != 1:
            return cls(cls.FOLLOWS_INT)
        return cls(cls.OPEN if as_number(acf.text("TRIGOUTLEVEL")) == 1 else cls.SHUT)


@dataclass(frozen=True, eq=False)
class Setup:
    """What the next exposure would run with. Parameters are named in upper case.

    `live` has the values that users have put, and `cleared` those that replace another program's
    leftovers. Any configuration makes a Setup: it is `script` and `geometry` that refuse one.
    """

    acf: Acf
    profile: Profile
    live: Mapping[str, int] = field(default_factory=dict)
    cleared: Mapping[str, int] = field(default_factory=dict)
    trigger: Trigger = Trigger.FOLLOWS_INT

    @property
    def script(self) -> Script:
        return compile_script(self.acf)

    @cached_property
    def geometry(self) -> Geometry:
        return geometry_of(self.acf)

    @cached_property
    def declared(self) -> dict[str, Named]:
        """The parameters that can be made out, even if the script cannot."""
        with suppress(ProgramError):
            named = self.acf.named("PARAMETER", strict=False)
            return {name: each for name, each in named.items() if 0 <= each.value < 1 << 31}
        return {}

    @cached_property
    def stored(self) -> dict[str, int]:
        """The parameters' values in the configuration."""
        return {name: int(each.value) for name, each in self.declared.items()}

    @property
    def parameters(self) -> dict[str, int]:
        return {**self.stored, **self.cleared, **self.live}

    @cached_property
    def counters(self) -> set[str]:
        with suppress(ProgramError):
            return self.script.counters
        return set()

    @cached_property
    def triggers(self) -> set[str]:
        """What starts an exposure: the last count that `start` sets, and any that is used up."""
        triggers: set[str] = set()
        for start in self.profile.start, self.profile.fowler:
            steps = [parts_of(step) for step in start]
            names = [s.name for s in steps if s.name and s.value not in ("0", "TIME", "MULTIPLIER")]
            triggers |= {*names[-1:], *self.counters.intersection(names)}
        return triggers & self.stored.keys()

    @cached_property
    def idle(self) -> dict[str, int]:
        """The values with which the script rests."""
        values = {name.upper(): value for name, value in self.profile.idle.items()}
        values |= {name: 0 for name in sorted(self.triggers) if name not in values}
        return {name: value for name, value in values.items() if name in self.stored}

    @cached_property
    def driven(self) -> set[str]:
        """The parameters that the profile or the script changes."""
        profile = self.profile
        steps = *profile.start, *profile.fowler, *profile.finish, *profile.abort
        steps += *profile.read_now, *profile.pause, *profile.resume, *profile.retime
        return {*(parts_of(step).name for step in steps), *self.idle, *self.counters}

    def setting(self, name: str, value: object) -> str:
        return f"FASTLOADPARAM {self.declared[name].name} {value}"

    def stopping(self) -> tuple[str, ...]:
        """The commands that leave the script idle, whatever it was doing."""
        idle = [self.setting(name, value) for name, value in self.idle.items()]
        steps = [s for s in self.profile.abort if parts_of(s).name in ("", *self.stored)]
        return (*idle, *self.commands(steps)) if steps else ("HOLDTIMING", *idle, "RELEASETIMING")

    def commands(
        self, steps: Iterable[str], time: int = 0, multiplier: int = 1, frames: int = 1
    ) -> tuple[str, ...]:
        values = {"TIME": time, "MULTIPLIER": multiplier, "FRAMES": frames, "READS": frames // 2}
        commands = []
        for step in steps:
            name, optional, value = parts_of(step)
            if name in self.stored:
                commands.append(self.setting(name, values.get(value, value)))
            elif not name:
                commands.append(step)
            elif not optional:
                raise Misfit(f"the profile sets {name}, which is no parameter in {self.acf.name}")
        return tuple(commands)


def from_file(config: ArchonConfig) -> Setup:
    """The configured file, with the profile's idle values in it, so that loading starts nothing.

    A file that is only compared with the controller's memory need not be one that could be loaded.
    """
    repeated = config.repeated or (None if config.load else "last")
    acf = reader.read(config.acf_path, config.mode, repeated)
    acf = overridden(acf, config.overrides, "the configuration's overrides")
    if config.load:
        acf.check_lines()
        check_ranges(acf)
        geometry_of(acf)
        compile_script(acf)
    if idle := Setup(acf, config.profile).idle:
        acf = acf.changed(idle, "the profile")
    return Setup(acf, config.profile, trigger=Trigger.of(acf))
