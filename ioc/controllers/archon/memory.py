"""An Archon's configuration memory: reading it, changing a line, and loading an ACF safely."""

from collections.abc import Collection, Mapping
from contextlib import suppress

from ioc.detectors.archon.setup import Setup
from ioc.signals.refused import Refused
from sequencer.archon import acf as acfs
from sequencer.archon.acf import MAX_LINES, Acf
from sequencer.archon.biases import BIAS

from .wire import Wire

SHUTTER_KEYS = "TRIGOUTFORCE", "TRIGOUTLEVEL"
BANK_TYPES = {"LV": (3, 9), "HV": (4, 8), "XV": (12,)}


class Memory:
    def __init__(self, wire: Wire) -> None:
        self._wire, self._lines = wire, list[str]()
        self.modules: dict[int, int] = {}

    @property
    def acf(self) -> Acf:
        return acfs.from_memory(self._lines, self.modules)

    async def read(self) -> None:
        commands = (f"RCONFIG{number:04X}" for number in range(MAX_LINES))
        self._lines = list(filter(None, await self._wire.ask(commands, until_empty=True)))

    async def change(self, values: Mapping[str, str], apply: str) -> None:
        """If it cannot be applied, the old lines are written back."""
        numbers = {line.partition("=")[0].upper(): n for n, line in enumerate(self._lines)}
        old, new = self._lines, list(self._lines)
        for key, value in values.items():
            number = numbers.get(key, len(new))
            new[number : number + 1] = [f"{key}={value}"]
        changed = [n for n in range(len(new)) if new[n : n + 1] != old[n : n + 1]]
        try:
            await self._wire.ask([*(f"WCONFIG{n:04X}{new[n]}" for n in changed), apply])
        except Refused:
            with suppress(Refused):
                await self._wire.ask(f"WCONFIG{n:04X}{''.join(old[n : n + 1])}" for n in changed)
            raise
        self._lines = new

    async def load(self, acf: Acf) -> None:
        """It leaves the detector's power off."""
        writes = (f"WCONFIG{number:04X}{line}" for number, line in enumerate(acf.lines()))
        await self._wire.ask(["POLLOFF"])
        try:
            await self._wire.ask(["CLEARCONFIG", *writes])
        finally:
            if self._wire.up:
                await self._wire.ask(["POLLON"])
        await self._wire.ask(["APPLYALL"])
        self._lines = acf.lines()

    def differences(self, file: Setup, adjustable: Collection[str]) -> list[str]:
        """The keys that differ from a file's, but for those that this IOC changes as it works."""
        driven = {
            k
            for name, (_, k, _) in file.acf.named("PARAMETER").items()
            if name.upper() in file.idle
        }
        held, ignored = self.acf, {*driven, *adjustable, *SHUTTER_KEYS}
        keys = dict.fromkeys([*file.acf.entries, *held.entries])
        return [
            k for k in keys if k not in ignored and held.text(k).upper() != file.acf.text(k).upper()
        ]


def check_modules(acf: Acf, modules: Mapping[int, int]) -> None:
    """By the ACF's [SYSTEM] section, and by the banks of biases that it sets."""
    wanted: dict[int, tuple[int, ...]] = {}
    for match in filter(None, map(BIAS.fullmatch, acf.entries)):
        wanted[int(match[1])] = BANK_TYPES[match[2][:2]]
    wanted |= {slot: (kind,) for slot, kind in acf.modules.items() if kind}
    if wrong := [
        f"slot {slot} has type {modules.get(slot, 0)}, not {' or '.join(map(str, kinds))}"
        for slot, kinds in sorted(wanted.items())
        if modules.get(slot, 0) not in kinds
    ]:
        hint = "`check_modules: false` loads it anyway"
        raise Refused(f"{acf.name} is for other modules: {'; '.join(wrong)}. {hint}")
