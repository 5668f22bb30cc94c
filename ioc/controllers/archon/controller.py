"""An STA Archon as a controller. It attaches without changing anything, unless it is to load."""

import asyncio
import time
from collections.abc import Awaitable
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

from ioc.controllers.controller import Controller, Host, Receiver
from ioc.controllers.events import Finished
from ioc.detectors.archon.kind import ArchonKind
from ioc.detectors.archon.setup import Setup
from ioc.exposure.record import Conditions
from ioc.exposure.steps import Job
from ioc.signals.kinds import NO_YES, Choice, Name
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Alarm
from ioc.signals.tasks import spawn
from pixelserver.messages import Failure, Report
from sequencer.archon.acf import modules_in
from sequencer.archon.biases import BIAS

from .jobs import Jobs
from .memory import Memory, check_modules
from .parameters import Parameters
from .standin.device import BACKPLANE_ID as STANDIN_ID
from .status import Status
from .wire import Wire

_STATUS_S, _POWERING_S = 1, 30


class Archon(Controller):
    name, firmware, simulated = "archon", "Archon", False

    def __init__(self, host: Host) -> None:
        super().__init__(host)
        if host.kind.name != ArchonKind.name:
            raise Refused(f"arrays.{host.name}: an Archon is configured by the key `archon`")
        self._kind = cast(ArchonKind, host.kind)
        self._config = config = self._kind.spec.archon
        self._own = None if config.host else host.children.place(host.name, "archon")
        self._parameters = Parameters(host.group.sub("seq1:Ptr:"), self._put_parameter)
        self._wire = Wire(self._lost, self._parameters.note)
        self._memory = Memory(self._wire)
        self._status = Status(host.group, config.limits, self._put_bias)
        self._jobs = Jobs(host, self._wire, self._memory, self._kind.in_file)
        self._setup = self._kind.in_file
        self._put: dict[str, int] = {}
        self._watching: asyncio.Task[None] | None = None
        self._catching_up: asyncio.Task[None] | None = None
        self._declare()
        if self._setup:
            self._show(self._setup)

    def _declare(self) -> None:
        group, switch = self.host.group.sub("archon1:"), Choice("Off", "On")
        doc = "The detector's power"
        self._power = group.control("Power", switch, "Off", doc, self._put_power, engineering=True)
        readback, state = group.status("Power_RBV", switch, "Off", doc), self._status.state

        def show_power() -> None:
            value = "On" if state.value in ("On", "Partly on") else "Off"
            self._power.set(value)
            readback.set(value, state.alarm)

        state.watch(show_power)
        show_power()
        doc, flags = "No frees it for another program", {"engineering": True, "transient": True}
        self._connect, self._connected = group.request(
            "Connect", NO_YES, "Yes", doc, self._put_connect, **flags
        )
        self._connected.set("No")
        self._backplane = group.status("Backplane_RBV", Name(), "", "Its firmware and its ID")

    @property
    def clocking(self) -> Setup | None:
        return self._setup

    def conditions(self, clocking: Setup) -> Conditions:
        """A parameter that the profile or the script changes has no one value to record."""
        spelling, acf = clocking.spelling, self._memory.acf
        steady = {k: v for k, v in clocking.parameters.items() if k not in clocking.driven}
        texts = (f"{spelling[name]}={value}" for name, value in steady.items())
        cards = (
            ("BACKPLAN", self._backplane.value, "the Archon's firmware and ID"),
            *((f"PTR{n:02d}", text, "script parameter") for n, text in enumerate(texts, 1)),
        )
        text = acf.changed(steady, "").saved()
        return Conditions(simulated=self.simulated, program=text, cards=cards)

    async def connect(self, receiver: Receiver) -> None:
        if receiver.command_set < 2:
            raise Refused("this array's pixel server is too old to fetch from an Archon")
        self._wire.link = receiver.link
        if self._connect.value == "Yes":
            await self._attach(self._config.load)

    async def _attach(self, load: bool) -> None:
        config, wire = self._config, self._wire
        await self._detach()
        host, port = await self._own.listening() if self._own else (config.host, config.port)
        await wire.connect(host, port, config.timeout_s)
        self._connected.set("Yes")
        system = await wire.fields("SYSTEM")
        self.simulated = system.get("BACKPLANE_ID") == STANDIN_ID
        self._backplane.set(f"{system.get('BACKPLANE_VERSION')} {system.get('BACKPLANE_ID')}")
        self._memory.modules, self._parameters.acknowledged = modules_in(system), {}
        self._jobs.clean = False
        await wire.ask(["LOCK0"] if self._jobs.cut_short else [])
        await self._memory.read()
        fault = self._status.show(await wire.fields("STATUS"))
        try:
            await self._reconcile(load and not fault)
        finally:
            self._watching = spawn(self._watch(fault))
        if fault:
            raise Refused(fault)

    async def _reconcile(self, load: bool) -> None:
        """Loading cuts the power, so it is done only if needed, and never while that is on."""
        file, power = self._kind.in_file, self._status.state.value
        differing = self._memory.differences(file, self._status.adjustable) if file else []
        difference = f"{len(differing)} keys, such as {' '.join(differing[:3])}"
        if file and load and (differing or power == "Not configured"):
            if power not in ("Off", "Not configured"):
                raise Refused(
                    f"{file.acf.name} differs from the Archon's in {difference}. "
                    f"Its power is {power}: put archon1:Power Off, then Recover"
                )
            if self._config.check_modules:
                check_modules(file.acf, self._memory.modules)
            await self._memory.load(file.acf)
            self._parameters.acknowledged = dict(file.script.parameters)
            self._status.show(await self._wire.fields("STATUS"))
        elif power == "Not configured":
            raise Refused("the Archon has no configuration applied: apply one, or use `load: true`")
        elif file and differing:
            warning = f"the Archon's configuration is used; {file.acf.name} differs in {difference}"
            self.host.events(Report(warning, warning=True))
        setup = await asyncio.to_thread(Setup.of, self._memory.acf, self._config.profile)
        self._put = {k: v for k, v in self._put.items() if k in setup.script.parameters}
        await self._adopt(replace(setup, live=self._put))

    async def _adopt(self, setup: Setup) -> None:
        self._setup = setup
        self._show(setup)
        with suppress(*REFUSALS):
            await asyncio.to_thread(lambda: setup.timing)
        if setup is self._setup:
            for callback in self.on_change:
                callback()

    def _show(self, setup: Setup) -> None:
        self._kind.shape = setup.geometry.shape
        self._parameters.show(setup)
        self._status.show_configuration(setup.acf)

    async def _detach(self) -> None:
        if self._watching:
            self._watching.cancel()
        self._status.lose()
        self._connected.set("No")
        await self._wire.connect()

    async def _watch(self, fault: str) -> None:
        while self._wire.up:
            await asyncio.sleep(_STATUS_S)
            before, was = fault, self._status.state.value
            try:
                fault = self._status.show(await self._wire.fields("STATUS"))
            except Refused as error:
                fault = str(error) if self._wire.up else ""
                self._status.lose()
            if (now := self._status.state.value) == "Not configured" != was:
                fault = fault or "the Archon has lost its configuration: it may have rebooted"
            elif was == "On" and now not in ("On", "Unknown") and self.host.busy():
                fault = fault or f"the detector's power went to {now} during the exposure"
            if fault and fault != before:
                self.host.events(Failure(fault))

    def _lost(self, problem: str) -> None:
        self._status.lose()
        self._connected.set("No", Alarm.MAJOR)
        self.host.events(Failure(problem))

    def _require_idle(self) -> None:
        if doing := self.host.busy():
            raise Refused(f"the Archon is busy with {doing}")

    async def _put_connect(self, value: str) -> None:
        """It never loads, as the other program's work would be lost."""
        self._require_idle()
        if value == "No":
            await self._detach()
        elif not self._wire.up:
            await self._attach(load=False)

    async def _put_power(self, value: str) -> None:
        if value == "On":
            self._require_idle()
        self._status.show(await self._wire.fields("STATUS"))
        if self._status.state.value != value:
            await self._wire.ask([f"POWER{value.upper()}"])
        deadline = time.monotonic() + _POWERING_S
        while self._status.state.value != value:
            if fault := self._status.show(await self._wire.fields("STATUS")):
                self.host.events(Failure(fault))
            if self._status.state.value == "Not configured" or time.monotonic() > deadline:
                raise Refused(f"the power is at {self._status.state.value}, not {value}")
            await asyncio.sleep(0 if self._status.state.value == value else 0.1)
        if value == "Off" and self.host.busy():
            self.host.events(Failure("the power was turned off during the exposure"))

    async def _put_bias(self, key: str, volts: float) -> None:
        self._require_idle()
        slot = int(BIAS.fullmatch(key)[1])  # type: ignore[index]
        await self._memory.change({key: f"{volts:g}"}, f"APPLYMOD{slot - 1:02X}")
        self._status.show_configuration(self._memory.acf)
        self._status.show(await self._wire.fields("STATUS"))

    async def _put_parameter(self, name: str, value: int) -> None:
        """During an exposure it is held. One that the profile drives is never held, nor kept."""
        if not self._setup or name not in self._setup.script.parameters:
            raise Refused("the Archon's script has no such parameter now")
        command = f"FASTLOADPARAM {self._setup.spelling[name]} {value}"
        if name in self._setup.driven:
            self._require_idle()
            self._jobs.clean = False
            await self._wire.ask([command])
            return
        if self._wire.up and not self.host.busy():
            await self._wire.ask([command])
        self._put = self._put | {name: value}
        await self._adopt(replace(self._setup, live=self._put))

    async def load(self, clocking: Setup) -> None:
        if not self._wire.up:
            raise Refused("the Archon is not connected: see archon1:Connect")
        if fault := self._status.show(await self._wire.fields("STATUS")):
            raise Refused(fault)
        if (power := self._status.state.value) != "On":
            raise Refused(f"the detector's power is {power}: put archon1:Power On")
        await self._jobs.prepare(clocking, self._parameters.unsent(clocking))

    def release(self) -> None:
        async def catch_up(setup: Setup) -> None:
            held = [c for c in self._parameters.unsent(setup) if c.split()[1].upper() in self._put]
            try:
                await self._wire.ask(held)
            except Refused as error:
                self.host.events(Failure(str(error)))

        if self._setup and self._put and self._wire.up:
            self._catching_up = spawn(catch_up(self._setup))

    async def settle(self) -> None:
        if self._catching_up:
            await asyncio.wait([self._catching_up])

    async def time_ns(self, hold: bool = False) -> int:
        return time.time_ns()

    def start(self, job: Job) -> asyncio.Task[Finished]:
        task = self._jobs.start(job)
        task.add_done_callback(lambda _: self._count_scans())
        return task

    def _count_scans(self) -> None:
        self.scans = self._jobs.scans

    def stop(self) -> None:
        self._jobs.stopping.set()

    def abort(self, epoch: int) -> Awaitable[object]:
        self.scans = 0
        return self._jobs.abort(epoch)

    async def close(self) -> None:
        with suppress(Refused, TimeoutError):
            await asyncio.wait_for(self._detach(), 2)

    def saved(self) -> dict[str, Any]:
        return {self._parameters.name(name): value for name, value in self._put.items()}

    def configured(self) -> dict[str, Any]:
        in_memory = self._setup.script.parameters if self._setup else {}
        return {self._parameters.name(name): value for name, value in in_memory.items()}
