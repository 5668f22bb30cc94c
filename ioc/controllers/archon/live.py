"""The setup that the next exposure will use: the memory's, with what users have put since."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from ioc.config.archon import Profile
from ioc.controllers.controller import Host
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.tasks import spawn
from pixelserver.messages import Failure, Report
from sequencer.archon.acf import Acf

from .checks import leftovers
from .clocking import ArchonClocking
from .jobs import Jobs
from .parameters import Parameters
from .setup import Setup, Trigger
from .timing import timing_of
from .wire import Wire

log = logging.getLogger(__name__)


class LiveSetup:
    """Keeps the `clocking`. Until the memory has been read, that is the configured file's."""

    def __init__(
        self,
        host: Host,
        file: Setup | None,
        profile: Profile,
        wire: Wire,
        jobs: Jobs,
        on_change: list[Callable[[], None]],
    ) -> None:
        self._host = host
        self._file = file
        self._wire = wire
        self._jobs = jobs
        self._on_change = on_change
        self.parameters = Parameters(host.group.sub("seq1:Ptr:"), self._put, self._restore)
        self.clocking = ArchonClocking(file or Setup(Acf("", {}), profile), host.kind)
        self._held: set[str] = set()
        self._sending: asyncio.Task[None] | None = None
        self.parameters.show(self.setup)

    @property
    def setup(self) -> Setup:
        return self.clocking.setup

    async def take(self, memory: Acf, trigger: Trigger, loaded: bool) -> None:
        """A put stands only while the memory has the value that it replaced."""
        file, old = self._file, self.setup
        acf = replace(memory, modes=file.acf.modes) if file else memory
        setup = Setup(acf, old.profile, trigger=trigger)
        cleared = await asyncio.to_thread(leftovers, setup, file)
        kept = {k: v for k, v in old.live.items() if setup.stored.get(k) == old.stored[k]}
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
            self.clocking.frame()
            notes += timing_of(setup).warnings
        except Refused as error:
            with suppress(*REFUSALS):
                notes += setup.script.warnings
            notes.append(f"Acquire cannot use this program: {error}")
        for note in notes:
            self._host.events(Report(note, warning=True))

    def is_of_this_memory(self, setup: Setup) -> bool:
        return setup.acf.lines() == self.setup.acf.lines()

    async def forget_puts(self) -> None:
        if self.setup.live:
            log.warning("%s: the puts %s are dropped", self._host.name, self.saved())
            await self._adopt(replace(self.setup, live={}))

    async def _adopt(self, setup: Setup) -> None:
        self.clocking = ArchonClocking(setup, self._host.kind)
        with suppress(Refused):
            self.clocking.suit_detector()
        self.parameters.show(setup)
        await self._work_out()
        if setup is self.setup:
            for callback in self._on_change:
                callback()

    def _having(self, name: str) -> Setup:
        if name not in self.setup.stored:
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
        if held and self._wire.up:
            unsent = self.parameters.unsent(self.setup)
            self._sending = spawn(send([unsent[name] for name in unsent if name in held]))

    async def settle(self) -> None:
        if self._sending:
            await asyncio.wait([self._sending])
        await self._work_out()

    async def _work_out(self) -> None:
        with suppress(Refused):
            await asyncio.to_thread(self.clocking.frame)

    def saved(self) -> dict[str, int]:
        return {self.parameters.name(name): value for name, value in self.setup.live.items()}

    def configured(self) -> dict[str, int]:
        return {self.parameters.name(name): value for name, value in self.setup.stored.items()}
