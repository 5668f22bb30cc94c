"""The setup that the next exposure will use: the memory's, with what users have put since."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from ioc.controllers.controller import Host
from ioc.detectors.archon.checks import leftovers
from ioc.detectors.archon.kind import ArchonKind
from ioc.detectors.archon.setup import Setup, Trigger
from ioc.detectors.archon.timing import timing_of
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.tasks import spawn
from pixelserver.messages import Failure, Report
from sequencer.archon.acf import Acf

from .jobs import Jobs
from .parameters import Parameters
from .wire import Wire

log = logging.getLogger(__name__)


class LiveSetup:
    """Until the memory has been read, `setup` is the configured file's, if there is one."""

    def __init__(
        self,
        host: Host,
        kind: ArchonKind,
        wire: Wire,
        jobs: Jobs,
        on_change: list[Callable[[], None]],
    ) -> None:
        self._host, self._kind, self._wire, self._jobs = host, kind, wire, jobs
        self._on_change = on_change
        self.parameters = Parameters(host.group.sub("seq1:Ptr:"), self._put, self._restore)
        self.setup = kind.in_file
        self._held: set[str] = set()
        self._sending: asyncio.Task[None] | None = None
        if self.setup:
            self.parameters.show(self.setup)

    async def take(self, memory: Acf, trigger: Trigger, loaded: bool) -> None:
        """A put stands only while the memory has the value that it replaced."""
        file, old = self._kind.in_file, self.setup
        acf = replace(memory, modes=file.acf.modes) if file else memory
        setup = Setup(acf, self._kind.spec.archon.profile, trigger=trigger)
        cleared = await asyncio.to_thread(leftovers, setup, file)
        puts = old.live if old else {}
        kept = {k: v for k, v in puts.items() if old and setup.stored.get(k) == old.stored[k]}
        self.parameters.acknowledged = dict(setup.stored) if loaded else {}
        self._jobs.setup = setup = replace(setup, live=kept, cleared=cleared)
        self._held.clear()
        await self._adopt(setup)
        notes = [
            f"{setup.declared[name].name} is {setup.stored[name]} in the Archon's memory, which "
            f"would delay every readout, so exposures use {value}"
            for name, value in cleared.items()
            if name not in kept
        ]
        try:
            notes += timing_of(setup).warnings
        except Refused as error:
            with suppress(*REFUSALS):
                notes += setup.script.warnings
            notes.append(f"Acquire cannot use this program: {error}")
        for note in notes:
            self._host.events(Report(note, warning=True))

    def is_of_this_memory(self, setup: Setup) -> bool:
        return self.setup is not None and setup.acf.lines() == self.setup.acf.lines()

    async def forget_puts(self) -> None:
        if self.setup and self.setup.live:
            log.warning("%s: the puts %s are dropped", self._host.name, self.saved())
            await self._adopt(replace(self.setup, live={}))

    async def _adopt(self, setup: Setup) -> None:
        self.setup = setup
        self._kind.take_shape(setup)
        self.parameters.show(setup)
        with suppress(Refused):
            await asyncio.to_thread(timing_of, setup)
        if setup is self.setup:
            for callback in self._on_change:
                callback()

    def _having(self, name: str) -> Setup:
        if not self.setup or name not in self.setup.stored:
            raise Refused("the Archon's script has no such parameter now")
        return self.setup

    async def _put(self, name: str, value: int) -> None:
        """During an exposure it is held. One that the profile drives is never held, nor kept."""
        setup, doing = self._having(name), self._host.busy()
        if name in setup.driven:
            if doing:
                raise Refused(f"the Archon is busy with {doing}")
            self._jobs.doubt()
            await self._wire.ask([setup.setting(name, value)])
            return
        if doing:
            self._held.add(name)
        elif self._wire.up:
            await self._wire.ask([setup.setting(name, value)], again=True)
        await self._restore(name, value)

    async def _restore(self, name: str, value: int) -> None:
        """The next exposure sends it."""
        setup = self._having(name)
        if name in setup.driven:
            raise Refused("the profile or the script now sets it")
        await self._adopt(replace(setup, live={**setup.live, name: value}))

    def send_held(self) -> None:
        async def send(commands: list[str]) -> None:
            try:
                await self._wire.ask(commands, again=True)
            except Refused as error:
                self._host.events(Failure(str(error)))

        held, self._held = self._held, set()
        if self.setup and held and self._wire.up:
            unsent = self.parameters.unsent(self.setup)
            self._sending = spawn(send([unsent[name] for name in unsent if name in held]))

    async def settle(self) -> None:
        if self._sending:
            await asyncio.wait([self._sending])
        if self.setup:
            with suppress(Refused):
                await asyncio.to_thread(timing_of, self.setup)

    def saved(self) -> dict[str, int]:
        puts = self.setup.live if self.setup else {}
        return {self.parameters.name(name): value for name, value in puts.items()}

    def configured(self) -> dict[str, int]:
        stored = self.setup.stored if self.setup else {}
        return {self.parameters.name(name): value for name, value in stored.items()}
