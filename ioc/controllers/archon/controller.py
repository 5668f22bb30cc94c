"""An STA Archon as a controller. It attaches without changing anything, unless it is to load."""

import asyncio
import logging
import re
from collections.abc import Awaitable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from ioc.compat.peer import Feature
from ioc.controllers.controller import Controller, Host, Receiver
from ioc.controllers.events import Finished
from ioc.controllers.offers import Offers
from ioc.controllers.screen import Screen
from ioc.detectors.kind import Abilities
from ioc.exposure.record import Conditions
from ioc.exposure.settings import SampleMode
from ioc.exposure.steering import Actual, Steer
from ioc.exposure.steps import Job
from ioc.signals.kinds import FLAG, Name
from ioc.signals.refused import REFUSALS, LinkDown, Refused, rechecked_by, require
from ioc.signals.signal import Alarm
from ioc.signals.tasks import spawn
from pixelserver.messages import Card, Failure, Report
from sequencer.archon.acf import modules_in
from sequencer.archon.taps import Geometry

from . import screen
from .attachment import Address, Loader
from .biases import Biases
from .clocking import ArchonClocking
from .jobs import Jobs
from .journal import Journal
from .live import LiveSetup
from .memory import Memory
from .power import Power
from .setup import Setup, from_file
from .shutter import Shutter
from .standin.device import BACKPLANE_ID as STANDIN_ID
from .status import PowerState, Status
from .store import Store, StoredFrame
from .wire import Listeners, Wire

log = logging.getLogger(__name__)
_STATUS_S = 1
_INTERRUPTED = (
    "the IOC ended during an exposure, so the shutter may be open. Abort or Recover stops the "
    "script; to keep the frame, wait for its readout and put archon1:FetchLast first"
)


class Archon(Controller[ArchonClocking | StoredFrame]):
    """`_lock` keeps apart all that reads or changes the memory and then acts on it."""

    name, firmware, simulated = "archon", "Archon", False
    can = Abilities(tuple(SampleMode), shutter=True, beams=True)

    def __init__(self, host: Host) -> None:
        super().__init__(host)
        if not (config := host.config.archon):
            raise Refused(f"arrays.{host.name}: an Archon is configured by the key `archon`")
        file = from_file(config) if config.acf else None
        group = host.group.sub("archon1:")
        self._lock = asyncio.Lock()
        self._wire = wire = Wire(Listeners(self._lost, self._taken, self._logged, host.busy))
        self._address = Address(host, config, file, wire)
        self._memory = Memory(wire)
        place = re.sub(
            r"[^\w.-]", "_", f"{config.host}-{config.port}" if config.host else host.name
        )
        self._journal = journal = Journal(host.site.data_dir / f".archon-{place}.json")
        acf = file.acf if file else None
        self._biases = Biases(host.group.sub("idac1:"), config, acf, self._put_bias)
        self._biases.doubted = set(journal.notes.putting)
        self._status = status = Status(group, wire, self._biases)
        self._power = Power(
            host, wire, status, config.timeout_s, self._lock, self._clear, self._power_off_anyhow
        )
        self._shutter = Shutter(self._memory, file)
        self._jobs = Jobs(host, wire, self._shutter, journal, self._still_powered)
        self._loader = Loader(host, config, file, self._memory, status, journal)
        self._live = LiveSetup(host, file, config.profile, wire, self._jobs, self.on_change)
        try:
            self.clocking.suit_detector()
        except Refused as error:
            pair = f"an Archon cannot read the kind {host.kind.name}"
            raise Refused(f"arrays.{host.name}: {pair}: {error}") from None
        self.offers = Offers(
            parameters=self._live.parameters,
            frames=Store(wire, self._attached),
            screens=[Screen("Archon", partial(screen.draw, host), shared=False)],
        )
        doc = "No frees it for another program"
        self._connect, self._connected = group.request(
            "Connect", FLAG, True, doc, self._put_connect, engineering=True, transient=True
        )
        self._connected.set(False)
        self._backplane = group.status("Backplane_RBV", Name(), "", "Its firmware and its ID")
        self._watching: asyncio.Task[None] | None = None
        self._problem = ""
        self._interrupted = journal.notes.exposing
        if file:
            status.expect(file.acf)

    @property
    def clocking(self) -> ArchonClocking:
        return self._live.clocking

    def conditions(self, clocking: ArchonClocking | StoredFrame) -> Conditions:
        """A parameter that the profile or the script changes has no one value to record."""
        backplane = "BACKPLAN", self._backplane.value, "the Archon's firmware and ID"
        if isinstance(clocking, StoredFrame):
            number = "FRAMENUM", clocking.taken.buffer.frame, "a frame that the Archon held"
            return Conditions(
                simulated=self.simulated, cards=(*_tap_cards(clocking.geometry), backplane, number)
            )
        setup = clocking.setup
        steady = {k: v for k, v in setup.parameters.items() if k not in setup.driven}
        texts = (f"{setup.declared[name].name}={value}" for name, value in steady.items())
        pointers = ((f"PTR{n:02d}", text, "script parameter") for n, text in enumerate(texts, 1))
        return Conditions(
            simulated=self.simulated,
            program=self._memory.acf.changed(steady, "").saved() if self._wire.up else "",
            cards=(
                *_tap_cards(setup.geometry),
                backplane,
                *pointers,
                *self._status.cards(),
                *self._biases.cards(),
            ),
        )

    @property
    def connected(self) -> bool:
        return self._wire.up

    async def connect(self, receiver: Receiver) -> None:
        """What is wrong is raised by `restore`, so that a faulty Archon can still be stopped."""
        receiver.link.peer.require(Feature.ARCHON)
        self._wire.link = receiver.link
        self._problem = ""
        try:
            if self._connect.value:
                await self._attach(may_load=True)
        except REFUSALS as error:
            self._problem = str(error)

    async def restore(self) -> None:
        problems = [self._problem] if self._problem else []
        if self._interrupted and self._journal.notes.exposing:
            problems.append(_INTERRUPTED)
        elif self._journal.notes.exposing:
            await self.stop_script()
        self._interrupted = False
        if problems:
            raise Refused("; ".join(problems))

    async def _attach(self, may_load: bool) -> None:
        async with self._lock:
            await self._detach()
            await self._address.connect()
            self._connected.set(True)
            system = await self._wire.fields("SYSTEM")
            self.simulated = system.get("BACKPLANE_ID") == STANDIN_ID
            self._backplane.set(f"{system.get('BACKPLANE_VERSION')} {system.get('BACKPLANE_ID')}")
            self._memory.modules = modules_in(system)
            if self._journal.notes.exposing:
                await self._wire.ask(["LOCK0"])
            await self._memory.read()
            self._biases.attach(self._memory.acf)
            loaded = False
            try:
                loaded = await self._loader.reconcile(may_load, await self._status.read())
            finally:
                await self._take_memory(loaded)
                self._power.accept()
                self._watching = spawn(self._watch())
            if faults := self._biases.faults():
                raise Refused(f"the power is on, and {'; '.join(faults[:3])}")
            if objections := self._biases.objections():
                text = f"Power On would be refused: {'; '.join(objections[:3])}"
                self.host.events(Report(text, warning=True))

    async def _take_memory(self, loaded: bool = False) -> None:
        acf = self._memory.acf
        self._biases.attach(acf)
        self._status.expect(acf)
        self._jobs.doubt()
        if acf.entries:
            await self._live.take(acf, self._shutter.attach(), loaded)
        if loaded:
            self._journal.notes.exposing = self._jobs.must_stop = False
            await self._journal.save()
        if self._wire.up:
            await self._status.read()

    async def _attached(self) -> Setup:
        if not self._wire.up and self._connect.value:
            try:
                await self._attach(may_load=False)
            except REFUSALS:
                if not self._wire.up:
                    raise
        self._require_connected()
        return self._live.setup

    async def _detach(self) -> None:
        if self._watching:
            self._watching.cancel()
        self._show_detached(Alarm.NONE)
        await self._wire.disconnect()

    def _show_detached(self, alarm: Alarm) -> None:
        self._status.lose()
        self._biases.detach()
        self._jobs.doubt()
        self._connected.set(False, alarm)

    def _lost(self, problem: str) -> None:
        self._show_detached(Alarm.MAJOR)
        self.host.events(Failure(problem))

    def _taken(self, command: str) -> None:
        self._live.parameters.note(command)

    def _logged(self, line: str) -> None:
        log.info("%s: the Archon logs: %s", self.host.name, line)
        self._status.log.post(line[:250])

    async def _watch(self) -> None:
        """Reports each new fault once. A bias gets a second look, and does not end an exposure."""
        before, astray = "", False
        while self._wire.up:
            await asyncio.sleep(_STATUS_S)
            was = self._status.state.value
            try:
                fault = await self._status.read()
            except Refused as error:
                fault = str(error) if self._wire.up else ""
                self._status.lose()
            if self._status.state.value == PowerState.NOT_CONFIGURED != was:
                fault = fault or "the Archon has lost its configuration: it may have rebooted"
            at_ease = not (self.host.busy() or self._lock.locked() or self._power.changing)
            wrong = self._biases.faults() if at_ease else []
            if wrong and astray:
                fault = fault or f"the power is on, and a bias is wrong: {wrong[0]}"
            loss = self._power.loss()
            fault = "; ".join(filter(None, [loss, fault]))
            if loss or (fault and not (before and self.host.in_error())):
                self.host.events(Failure(fault))
            before, astray = fault, bool(wrong)

    def _require_idle(self) -> None:
        if doing := self.host.busy():
            with rechecked_by(self._require_idle):
                raise Refused(f"the Archon is busy with {doing}")

    def _require_connected(self) -> None:
        if not self._wire.up:
            with rechecked_by(self._require_connected):
                raise Refused("the Archon is not connected: see archon1:Connect")

    async def _put_connect(self, connect: bool) -> None:
        """It never loads, as the other program's work would be lost. Nor do earlier puts stand."""
        self._require_idle()
        if not connect:
            async with self._lock:
                await self._detach()
            await self._live.forget_puts()
        elif not self._wire.up:
            try:
                await self._attach(may_load=False)
            except REFUSALS as error:
                if not self._wire.up:
                    raise
                self.host.events(Failure(str(error)))

    async def _clear(self) -> None:
        """Refuses a Power On, or applies the very biases that are shown."""
        self._require_idle()
        self._require_connected()
        fault = await self._status.read()
        state = self._status.state.value
        if fault:
            raise Refused(fault)
        require(self._check_sound)
        if state == PowerState.ON:
            return
        if state != PowerState.OFF:
            raise Refused(f"the power is at {state}, and goes on only from Off")
        shown = repr(self._biases.by_key)
        if await self._memory.read():
            await self._take_memory()
        if repr(self._biases.by_key) != shown:
            raise Refused("another program has changed the biases: look at them, and try again")
        if objections := self._biases.objections():
            raise Refused("; ".join(objections[:3]))
        await self._wire.ask((_apply(slot) for slot in self._biases.slots), again=True)
        self._biases.doubted, self._journal.notes.putting = set(), set()
        await self._journal.save()

    def _check_sound(self) -> None:
        if fault := self.host.in_error() or self._loader.unapplied:
            raise Refused(fault)

    async def _power_off_anyhow(self) -> None:
        """On a connection that is made for this alone."""
        try:
            await self._address.connect()
        except LinkDown:
            await self._address.power_off_directly()
            return
        try:
            await self._power.fall()
        finally:
            if not self._connected.value:
                self._status.lose()
                await self._wire.disconnect()

    async def _put_bias(self, key: str, volts: float) -> None:
        """Applying a module applies all its channels, so the others must be fit for that."""
        async with self._lock:
            self._require_idle()
            self._require_connected()
            await self._status.read()
            self._biases.require_adjustable(key, volts)
            if self._status.state.value not in (PowerState.ON, PowerState.OFF):
                raise Refused(f"the power is at {self._status.state.value}")
            if self._status.state.value == PowerState.ON and (
                faults := self._biases.others_at_fault(key)
            ):
                raise Refused(f"its module cannot be applied while the power is on: {faults[0]}")
            await self._change_bias(key, f"{volts:g}")
            await self._status.read()
            await self._power.settle()

    async def _change_bias(self, key: str, volts: str) -> None:
        """If a reply is lost or the IOC dies, the memory may hold what was never applied."""
        slot, notes = self._biases.by_key[key].slot, self._journal.notes
        notes.putting = self._biases.doubted | {key}
        await self._journal.save()
        connection = self._wire.reconnections
        try:
            await self._memory.change({key: volts}, f"MOD{slot}/", _apply(slot))
            self._biases.doubted.discard(key)
            self._loader.note_put(key, float(volts))
        except Refused:
            if not self._wire.up or self._wire.reconnections != connection:
                self._biases.doubted.add(key)
            raise
        finally:
            notes.putting = set(self._biases.doubted)
            await self._journal.save()
        self._biases.attach(self._memory.acf)

    async def _still_powered(self) -> None:
        fault = await self._status.read()
        if fault or (fault := self._power.loss()):
            raise Refused(fault)

    async def load(self, clocking: ArchonClocking | StoredFrame) -> None:
        if isinstance(clocking, StoredFrame):
            self._jobs.stored = clocking
            return
        async with self._lock:
            self._require_connected()
            if fault := await self._status.read():
                raise Refused(fault)
            if loss := self._power.loss():
                self.host.events(Failure(loss))
            require(self._check_power)
            if not self._live.is_of_this_memory(clocking.setup):
                raise Refused("the Archon's configuration was read again meanwhile: try again")
            unsent = self._live.parameters.unsent(clocking.setup)
            await self._jobs.prepare(clocking.setup, unsent.values())

    def _check_power(self) -> None:
        if (power := self._status.state.value) != PowerState.ON or self._power.changing:
            name = self.host.name
            raise Refused(f"{name}: the detector's power is {power}: put archon1:Power On")
        if faults := self._biases.faults():
            raise Refused("; ".join(faults[:3]))

    def release(self) -> None:
        self._live.send_held()

    async def settle(self) -> None:
        await self._live.settle()

    async def time_ns(self, hold: bool = False) -> int:
        return self._jobs.clock.now_ns()

    async def stepped_ns(self) -> int:
        return self._jobs.clock.stepped_ns()

    def start(self, job: Job) -> asyncio.Task[Finished]:
        task = self._jobs.start(job)
        task.add_done_callback(lambda _: self._count_scans())
        return task

    def _count_scans(self) -> None:
        self.scans = self._jobs.scans

    def sent(self, finished: Finished) -> Awaitable[int]:
        return self._jobs.sending or super().sent(finished)

    async def steer(self, steer: Steer) -> Actual | None:
        return await self._jobs.steer(steer)

    def stop(self) -> None:
        self._jobs.stopping.set()

    def abort(self, epoch: int) -> Awaitable[object]:
        self.scans = 0
        return self._jobs.abort(epoch)

    async def stop_script(self) -> None:
        if not self._connect.value:
            return
        self._jobs.must_stop = True
        try:
            try:
                await self._attached()
            except LinkDown:
                await self._address.send_directly(self._live.setup.stopping())
                return
        except REFUSALS as error:
            problem = f"cannot stop the Archon's script, so the shutter may be open: {error}"
            self.host.events(Failure(problem))
            return
        if self._status.state.value != PowerState.NOT_CONFIGURED:
            await self._jobs.stop_if_needed()

    async def close(self) -> None:
        with suppress(Refused, TimeoutError):
            await asyncio.wait_for(self._detach(), 2)

    def saved(self) -> dict[str, Any]:
        return self._live.saved()

    def configured(self) -> dict[str, Any]:
        return self._live.configured()


def _tap_cards(geometry: Geometry | None) -> Iterator[Card]:
    if geometry:
        yield "NTAPS", len(geometry.taps), "taps"
        for n, tap in enumerate(geometry.taps, 1):
            yield f"TAP{n:02d}", tap.line, "channel and direction, gain, offset"
            yield f"TAPSEC{n:02d}", geometry.section(tap), "from its first pixel to its last"


def _apply(slot: int) -> str:
    return f"APPLYMOD{slot - 1:02X}"
