"""A REB as a controller: its board's link, and the groups of signals that act on the board."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ioc.compat.peer import Feature, Peer
from ioc.controllers.controller import Controller, Host, Receiver
from ioc.controllers.events import Beaten, EndlessCall, Finished
from ioc.controllers.offers import Offers, RunState
from ioc.detectors.kind import DetectorKind
from ioc.exposure.record import Conditions
from ioc.exposure.steering import Action, Actual, Steer
from ioc.exposure.steps import ExposeInMain, Job
from ioc.exposure.subarrays import Readout
from ioc.link.client import Link
from ioc.signals.refused import REFUSALS, Refused
from pixelserver.link import messages as link_messages
from pixelserver.link.messages import Done, Reset, Stream
from pixelserver.link.security import load_keys
from pixelserver.messages import Failure, Message

from . import format1
from . import messages as m
from .biases import Biases
from .board_state import BoardState
from .clocker import Clocker
from .clocking import RebClocking
from .loader import Sequencer
from .screens import screens
from .simulation import Simulation


def _check_pair(host: Host) -> None:
    """Refuses a detector that no program could read on a REB."""
    kind = host.kind
    pair = f"arrays.{host.name}: a REB cannot read the kind {kind.name}"
    if not hasattr(kind, "emulator"):
        raise Refused(f"{pair}: it has no `emulator`, which is the model of its clock lines")
    if type(kind).plan is not DetectorKind.plan:
        return  # a plan of its own may need neither of the following
    if type(kind).follow is DetectorKind.follow:
        raise Refused(f"{pair}: it has no `follow`, to find the scans that its clock lines make")
    exposing = {sum(step.expose for step in steps) for steps in host.config.recipes}
    if not kind.nondestructive and exposing != {1}:
        raise Refused(
            f"arrays.{host.name}: {kind.noun} needs recipes, each with exactly one step that "
            "exposes, as in `recipes: [[{run: Reset}, {expose: true}, {run: Read}]]`"
        )


class Reb(Controller[RebClocking]):
    """Runs exposures on an LSST readout board by starting its sequencer's mains."""

    name = "reb"
    firmware = "REB sequencer v4"
    simulated = True
    faulty = "sequencer"

    def __init__(self, host: Host) -> None:
        super().__init__(host)
        if not host.config.program:
            raise Refused(f"arrays.{host.name}.program: a REB needs a program")
        _check_pair(host)
        far_end = host.config.board or host.children.place(host.name, "board")
        self._link = Link("the board", far_end, load_keys(host.site.keys), self._on_event)
        self._board = board = BoardState(self._link, host)
        self._sequencer = Sequencer(host, self._link, self.on_change)
        self._biases = Biases(host.group.sub("idac1:"), host.config, board)
        self._simulation = Simulation(host, board)
        self._clocker = Clocker(host, board, self._sequencer)
        self.offers = Offers(
            parameters=self._sequencer,
            programs=self._sequencer,
            runs=self._sequencer,
            clocker=self._clocker,
            biases=self._biases,
            inputs=self._simulation.inputs,
            screens=screens(host),
        )
        self._epoch = self._segment = 0
        self._blank = True  # whether the board has been set up, but not yet told anything
        self._failed = False
        self._stamps = False  # whether scans carry their exposure's id, and their place in it
        self._loaded = self.clocking
        self._exposing: ExposeInMain | None = None  # in the job under way
        self.on_change.append(self._show_response)
        self._simulation.ideal.watch(self._show_response)
        host.events.on(m.Looping, self._on_looping)
        host.events.on(Failure, self._on_failure)

    def _on_event(self, message: Message) -> None:
        self.host.events(message)
        if self.beats and isinstance(message, m.BoardStatus):
            self.host.events(Beaten())

    def _on_failure(self, failure: Failure) -> None:
        """The link for scans may be at fault, and only a new SetupBoard makes a new one."""
        self._failed |= not failure.destination

    @property
    def mismatch(self) -> str:
        return self._sequencer.mismatch

    @property
    def clocking(self) -> RebClocking:
        return self._sequencer.wanted

    def conditions(self, clocking: RebClocking) -> Conditions:
        program = clocking.program
        pointers = (f"{name}={program.pointer_value(name)}" for name in program.pointers)
        biases = (f"{name}={volts:g}" for name, volts in self._biases.volts.items())
        cards = (
            ("SEQFILE", Path(program.name).name, "sequencer program"),
            *((f"PTR{n:02d}", text, "sequencer pointer") for n, text in enumerate(pointers, 1)),
            *self._simulation.cards(),
            *((f"DAC{n:02d}", text, "[V] bias") for n, text in enumerate(biases, 1)),
        )
        return Conditions(
            simulated=self.simulated,
            ideal=self._simulation.ideal.value,
            volts=self._biases.volts,
            reset_period_s=self._clocker.cadence.value,
            program=clocking.compiled,
            cards=cards,
        )

    @property
    def connected(self) -> bool:
        return self._link.up

    async def connect(self, receiver: Receiver) -> None:
        """The board is set up again after its failure, and for the fibre to a new pixel server."""
        if receiver.new or self._failed or not self._link.up:
            self._failed = False
            self._blank = True
            self.beats = self._stamps = False
            self.stream = Stream()
            spec = self.host.kind.spec.model_dump(mode="json")
            try:
                setup = m.SetupBoard(receiver.endpoint, spec, self.host.site.fast)
                self._link.peer = Peer(int((await self._link.open(setup)).value))
                if receiver.link.peer.has(Feature.MEASURED_TIMES):
                    links = self._link, receiver.link
                    self._stamps = all(link.peer.has(Feature.PARCELS) for link in links)
                    beats = self._stamps and receiver.endpoint.startswith("tcp://")
                    describe = m.Describe(self.host.config.stream, beats=beats or None)
                    answer = await self._link.call(describe, Done, Stream)
                    self.beats = beats
                    self.stream = answer if isinstance(answer, Stream) else Stream()
            except REFUSALS as error:
                self._link.disconnect(str(error))  # so that Recover sets it up again
                raise

    async def restore(self) -> None:
        if self._blank:
            self._sequencer.forget()
        await self.load(self.clocking)
        if self._blank:
            await self._board.restore()
        self._blank = False
        self._sequencer.state.set(RunState.IDLE)

    async def load(self, clocking: RebClocking) -> None:
        await self._board.settle()
        await self._sequencer.commit(clocking)
        self._loaded = clocking

    async def time_ns(self, hold: bool = False) -> int:
        return int((await self._link.call(m.Sync(hold), Done)).value)

    async def stepped_ns(self) -> int:
        return int((await self._link.call(m.Stepped(), Done)).value)

    def start(self, job: Job) -> asyncio.Task[Finished]:
        epoch = self._epoch
        self._exposing = next((step for step in job.coadd if isinstance(step, ExposeInMain)), None)
        reply = self._link.request(
            format1.to_wire(job if self._stamps else replace(job, exposure=None, course=None))
        )
        self._sequencer.state.set(RunState.RUNNING)

        async def finish() -> Finished:
            finished = await reply
            if not isinstance(finished, Finished):
                fault = "a bad reply"
                if isinstance(finished, Failure | link_messages.Refused):
                    fault = finished.text
                return Finished(self.scans, start_ns=0, first_scan_ns=0, fault=fault)
            if epoch == self._epoch:
                self.scans = finished.scans
            return finished

        return asyncio.create_task(finish())

    def _on_looping(self, looping: m.Looping) -> None:
        self.scans = looping.scans
        self.host.events(EndlessCall())

    async def steer(self, steer: Steer) -> Actual | None:
        if not self._stamps:
            raise Refused("the board or the pixel server is too old to change an exposure")
        if steer.action is Action.PAUSE and self._exposing:
            self._loaded.require_pausable(self._exposing.address)
        answer = await self._link.call(steer, Actual, Done)
        return answer if isinstance(answer, Actual) else None

    def stop(self) -> None:
        self._link.send(m.Finish())

    def abort(self, epoch: int) -> Awaitable[object]:
        self._epoch = epoch
        self.scans = 0
        return self._link.request(Reset(epoch))

    async def close(self) -> None:
        self._link.send(Reset(0))
        await self._link.close()

    async def settle(self) -> None:
        await self._sequencer.settle()

    def release(self) -> None:
        self._sequencer.release()

    def saved(self) -> dict[str, Any]:
        return self._named(self._sequencer.saved())

    def configured(self) -> dict[str, Any]:
        config = self.host.config
        biases = {f"idac1:{name}": bias.volts for name, bias in config.biases.items()}
        own = {"seq1:File": config.program, "clock1:ResetPeriod": config.background_reset_s}
        return self._named(biases | own | self._sequencer.configured())

    def _named(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {self.host.group.prefix + name: value for name, value in values.items()}

    @property
    def asked(self) -> Readout:
        return self.clocking.asked

    def with_readout(self, readout: Readout) -> RebClocking:
        return self._sequencer.with_readout(readout)

    async def set_readout(self, readout: Readout) -> None:
        await self._sequencer.want(self.with_readout(readout))

    async def hold_shutter(self, open: bool, done: Callable[[], None]) -> None:
        await self._board.tell(m.Shutter(open), done)

    def show_segment(self, segment: int) -> None:
        self._segment = segment
        self._show_response()

    def _show_response(self) -> None:
        kind = self.host.kind
        clocking = self.clocking
        scan = None
        with suppress(*REFUSALS):
            scan = kind.frame(clocking).scan
        response = kind.response(clocking, scan, self.conditions(clocking))
        self._simulation.gain.set(response.gains[self._segment])
        self._simulation.noise.set(response.read_noise_e)
