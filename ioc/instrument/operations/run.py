"""One run of a main, started by hand or by a trigger."""

import asyncio
from contextlib import suppress
from typing import Self

from ioc.controllers.events import EndlessCall
from ioc.controllers.offers import ManualRuns, RunState
from ioc.exposure import sampling
from ioc.exposure.clocking import Clocking
from ioc.exposure.plan import Plan
from ioc.exposure.settings import Settings
from ioc.exposure.steps import Job, RunMain
from ioc.instrument.array import Array
from ioc.signals.refused import LinkDown
from ioc.signals.signal import Alarm
from ioc.signals.tasks import spawn
from pixelserver.messages import Message

from .exposure import Exposure
from .operation import Ending, Operation
from .planning import labels_of, response_of
from .room import require_room


class Run(Operation):
    """A run of one main. Each of its scans is saved as it was read."""

    description = "a sequencer run"

    def __init__(self, array: Array, runs: ManualRuns[Clocking], main: str) -> None:
        super().__init__([array])
        self._array = array
        self._runs = runs
        self._main = main
        self._clocking = array.controller.clocking
        self._at_rest = asyncio.Event()
        self._entering: asyncio.Task[None] | None = None

    def begin(self) -> Self:
        self._runs.require_main(self._clocking, self._main)
        super().begin()
        self._runs.state.set(RunState.RUNNING)
        return self

    async def at_rest(self) -> None:
        """Waits until the run ends or enters an endless call."""
        await self.started()
        await self._at_rest.wait()
        if self.ending:
            await self.ended()

    async def pulse(self, stop: bool) -> bool:
        """False if no endless call is playing, in which case the pulse is lost."""
        if self._runs.state.value != RunState.LOOPING:
            return False
        self._at_rest.clear()
        self._runs.state.set(RunState.RUNNING)
        self._array.shutter.show_exposing(False)
        self._runs.pulse(stop)
        await self.at_rest()
        return True

    def stop(self) -> None:
        if self._runs.state.value == RunState.LOOPING:
            self._runs.pulse(stop=True)

    async def run(self) -> Ending:
        array, clocking = self._array, self._clocking
        layout = await asyncio.to_thread(self._runs.layout, clocking, self._main)
        settings = Settings(by_hand=True, labels=labels_of(array))
        response = response_of(array, clocking, layout.scans[0] if layout.scans else None)
        plan = Plan(
            settings,
            clocking,
            response,
            steps=(RunMain(layout.address, begins_ns=0),),
            images=tuple(sampling.as_read(scan, settings, response) for scan in layout.scans),
            warnings=(mismatch,) if (mismatch := array.controller.mismatch) else (),
        )
        exposure = Exposure({array: plan})
        await exposure.prepare()
        await require_room(exposure, exposure.size_bytes)
        if plan.images:
            self.backlog.begin(exposure)
            self.backlog.follow(exposure, {array: asyncio.sleep(0)})
        self._started.set()
        self._exposure = exposure
        self._scans_before = array.controller.scans
        finished = await array.controller.start(Job(plan.steps, manual=True))
        await array.path.drain()
        if finished.scans - self._scans_before != len(plan.images):
            array.path.reset()
        if finished.fault and plan.images:
            exposure.account.note(f"fault in {self._main}: {finished.fault}")
        if finished.fault:
            self.problem = f"fault in {self._main}: {finished.fault}"
        return Ending.FAILED if finished.fault else Ending.DONE

    def on_event(self, array: Array, message: Message) -> None:
        if isinstance(message, EndlessCall):
            self._entering = spawn(self._enter_loop())

    async def _enter_loop(self) -> None:
        with suppress(LinkDown):  # which halts the run anyway
            await self._array.path.drain()
            await self._exposure.delivered(self._array.controller.scans - self._scans_before)
            await self._array.stats.settled()
        if not self.closing:
            layout = self._runs.layout(self._clocking, self._main)
            self._array.shutter.show_exposing(layout.lit_cycles > 0)
            self._runs.state.set(RunState.LOOPING)
            self._at_rest.set()

    def finished(self, array: Array) -> None:
        if self.ending is Ending.FAILED:
            monitor = array.monitor
            holds = (lambda: monitor.error) if monitor.refusal() else None
            monitor.notices.post(self._runs.message, self.problem, Alarm.MAJOR, holds)
            self._runs.state.set(RunState.FAULT, Alarm.MAJOR)
        self._at_rest.set()
