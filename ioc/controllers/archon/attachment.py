"""Connects to an Archon, and loads its ACF where that is asked for and safe."""

import asyncio
import math
import time
from collections.abc import Iterable
from contextlib import closing

from ioc.config.archon import ArchonConfig
from ioc.controllers.controller import Host
from ioc.signals.refused import LinkDown, Refused
from pixelserver.archon.client import Client, pairs
from pixelserver.messages import Report
from sequencer.archon.acf import Acf, as_number
from sequencer.archon.modules import mismatches, modules_for

from . import shutter
from .journal import BiasPut, Journal
from .memory import Memory
from .setup import Setup
from .status import PowerState, Status
from .wire import Wire

_NAMED_KEYS = 2


class Address:
    """Where the Archon is: at the configured host, or in a stand-in that the IOC runs."""

    def __init__(self, host: Host, config: ArchonConfig, file: Setup | None, wire: Wire) -> None:
        self._host, self._config, self._wire = host, config, wire
        self._own = None
        if not config.host:
            options = [f"{n}={kind}" for n, kind in modules_for(file.acf).items()] if file else []
            if file and file.acf.text("TRIGOUTINVERT") == "1":
                options.append("active-low")
            self._own = host.children.place(host.name, "archon", *options)

    async def _find(self) -> tuple[str, int, float]:
        config = self._config
        host, port = await self._own.listening() if self._own else (config.host, config.port)
        return host, port, config.timeout_s

    async def connect(self) -> None:
        """A stand-in of our own that does not answer is replaced."""
        try:
            await self._wire.connect(*await self._find())
        except Refused as error:
            if not self._own or isinstance(error, LinkDown):
                raise
            await self._own.end()
            self._host.events(Report(f"the stand-in is replaced, because {error}", warning=True))
            await self._wire.connect(*await self._find())

    async def _find_directly(self) -> tuple[str, int, float]:
        """For when the pixel server is dead. One on another host may be the only way there."""
        if self._host.config.pixelserver:
            raise LinkDown("the pixel server is down: recover first")
        return await self._find()

    async def power_off_directly(self) -> None:
        await asyncio.to_thread(_power_off, *await self._find_directly())

    async def send_directly(self, commands: Iterable[str]) -> None:
        await asyncio.to_thread(_send, commands, *await self._find_directly())


def _send(commands: Iterable[str], host: str, port: int, timeout_s: float) -> None:
    with closing(Client(host, port, timeout_s)) as client:
        for command in commands:
            client.ask(command)


def _power_off(host: str, port: int, timeout_s: float) -> None:
    with closing(Client(host, port, timeout_s)) as client:
        client.ask("POWEROFF")
        deadline = time.monotonic() + 6 * timeout_s
        while pairs(client.ask("STATUS")).get("POWER") not in ("1", "2"):
            if time.monotonic() > deadline:
                raise Refused("POWEROFF was sent, but the Archon does not say that it is off")
            time.sleep(0.05)


class Loader:
    """Brings the controller into line with the configured file.

    `unapplied` says why the last load that was due has not happened. The power stays off meanwhile.
    """

    def __init__(
        self,
        host: Host,
        config: ArchonConfig,
        file: Setup | None,
        memory: Memory,
        status: Status,
        journal: Journal,
    ) -> None:
        self._host, self._config, self._file = host, config, file
        self._memory, self._status, self._journal = memory, status, journal
        self.unapplied = ""

    def note_put(self, key: str, volts: float) -> None:
        if self._file and not math.isnan(in_file := as_number(self._file.acf.text(key))):
            self._journal.notes.biases[key] = BiasPut(volts, in_file)

    async def reconcile(self, may_load: bool, fault: str) -> bool:
        """Gives whether it loaded. Refuses a controller that is not fit to use.

        The memory does not prove what has been applied, so with the power off it always loads.
        Loading cuts the power, so with the power on it never does.
        """
        file, state = self._file, self._status.state.value
        if file:
            await self._forget_stale_puts(file.acf)
        if file and may_load and self._config.load:
            self.unapplied = f"{file.acf.name} has not been loaded: put sm1:Recover"
            if fault:
                raise Refused(fault)
            if state in (PowerState.OFF, PowerState.NOT_CONFIGURED):
                await self._load(file.acf)
                self.unapplied = ""
                return True
            if state == PowerState.UNKNOWN:
                raise Refused(f"the Archon's STATUS is not valid, so {self.unapplied}")
            if differing := self._differences(file, self._status.biases.adjustable):
                raise Refused(
                    f"{file.acf.name} differs from the Archon's in {differing}. "
                    f"Its power is {state}: put archon1:Power Off, then Recover"
                )
            self.unapplied = ""
        if state == PowerState.NOT_CONFIGURED:
            raise Refused("the Archon has no configuration applied: apply one, or use `load: true`")
        held, loading = list(self._memory.acf.entries), self._journal.notes.loading
        if len(held) < len(loading) and held == loading[: len(held)]:
            raise Refused(
                "a load was cut short, so the Archon's memory is not whole: apply a configuration, "
                "or use `load: true`"
            )
        if fault or self.unapplied:
            raise Refused(fault or self.unapplied)
        if file and (differing := self._differences(file, set(self._journal.notes.biases))):
            text = f"the Archon's configuration is used; {file.acf.name} differs in {differing}"
            self._host.events(Report(text, warning=True))
        if not file and (unused := [*self._config.overrides, *filter(None, [self._config.mode])]):
            text = f"overrides and mode need acf and load, so these do nothing: {', '.join(unused)}"
            self._host.events(Report(text, warning=True))
        return False

    async def _forget_stale_puts(self, acf: Acf) -> None:
        """A put lasts until the file, the limits or another program says otherwise."""
        rebooted = self._status.state.value == PowerState.NOT_CONFIGURED

        def stands(key: str, put: BiasPut) -> bool:
            low, high = self._status.biases.limits.get(key, (1, 0))
            held = rebooted or as_number(self._memory.acf.text(key)) == put.volts
            return held and as_number(acf.text(key)) == put.in_file and low <= put.volts <= high

        notes = self._journal.notes
        notes.biases = {key: put for key, put in notes.biases.items() if stands(key, put)}
        await self._journal.save()

    async def _load(self, acf: Acf) -> None:
        if self._config.check_modules and (wrong := mismatches(acf, self._memory.modules)):
            raise Refused(f"{acf.name} is for other modules: {'; '.join(wrong)}")
        puts = {key: f"{put.volts:g}" for key, put in self._journal.notes.biases.items()}
        self._journal.notes.loading = list(acf.entries)
        await self._journal.save()
        await self._memory.load(acf.changed(puts, "a put"))
        self._journal.notes.loading = []
        if puts:
            kept = ", ".join(f"{key} at {volts} V" for key, volts in puts.items())
            self._host.events(Report(f"{acf.name} is loaded, but puts keep {kept}", warning=True))

    def _differences(self, file: Setup, biases: set[str]) -> str:
        """But for these biases, and for the keys that any program changes as it exposes."""
        changing = file.driven - file.counters | {*file.idle, *map(str.upper, file.profile.waits)}
        parameters = (each.key for name, each in file.declared.items() if name in changing)
        keys = self._memory.differences(file.acf, {*biases, *parameters, *shutter.KEYS})
        named = [
            f"{key} ({self._memory.acf.text(key)[:24]!r}, not {file.acf.text(key)[:24]!r})"
            for key in keys[:_NAMED_KEYS]
        ]
        if len(keys) > _NAMED_KEYS:
            named.append(f"and {len(keys) - _NAMED_KEYS} more")
        return ", ".join(named)
