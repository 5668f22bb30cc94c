"""The signals that start and end an array's operations."""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial

from ioc.controllers.offers import ManualRuns
from ioc.exposure.clocking import Clocking
from ioc.signals.kinds import Choice, Whole
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Alarm

from .array import Array
from .operations.acquisition import Acquisition
from .operations.rescue import rescue
from .operations.run import Run

ACQUIRE = Choice("Done", "Acquire")
_PULSE_S = 0.1  # ophyd's SingleTrigger loses its status if the fall overtakes its own put


async def begin_or_pulse(
    arrays: Sequence[Array],
    begin: Callable[[], Acquisition],
    rise: Callable[[], None] | None = None,
) -> Acquisition:
    """A client such as ophyd sees no refusal, and waits for Acquire_RBV to rise and fall."""
    try:
        return begin()
    except REFUSALS as error:
        idle = [array for array in arrays if array.camera.acquiring.value == "Done"]
        for camera in (array.camera for array in idle):
            camera.images_done.set(0)
            camera.progress.set(0.0)
            camera.say(f"cam1:Acquire refused: {error}", Alarm.MINOR)
            camera.rest(in_error=True)
            camera.acquiring.set("Acquiring")
        if rise:
            rise()
        await asyncio.sleep(_PULSE_S)
        for array in idle:
            if not isinstance(array.use.operation, Acquisition):
                array.camera.acquiring.set("Done")
        raise


class Controls:
    def __init__(self, array: Array) -> None:
        self._array, group = array, array.group.sub("cam1:")
        self.acquire = group.control(
            "Acquire", ACQUIRE, "Done", "1 starts; 0 ends at once", self._put_acquire, lasting=True
        )
        group.action("Stop", "Finish this exposure, then stop", self._stop)
        self.abort = group.action("Abort", "End at once; error until Recover", self._abort)
        array.camera.acquiring.watch(self._show)
        if runs := array.controller.offers.runs:
            RunControls(array, runs)
        if store := array.controller.offers.frames:
            name, doc = f"{array.controller.name}1:FetchLast", "Save the last frame that it holds"
            array.group.action(name, doc, partial(rescue, array, store))

    def _show(self) -> None:
        self.acquire.set("Done" if self._array.camera.acquiring.value == "Done" else "Acquire")

    async def _put_acquire(self, value: str) -> None:
        """A second start joins the series under way, as in areaDetector."""
        operation = self._array.use.operation
        if value == "Acquire":
            if not isinstance(operation, Acquisition):
                operation = await begin_or_pulse([self._array], Acquisition([self._array]).begin)
            await operation.started()
            await operation.ended()
        elif isinstance(operation, Acquisition):
            operation.halt("Ended by Acquire=0")
            for array in operation.arrays:
                await array.path.drain()
        else:
            self.acquire.post("Done")

    async def _stop(self) -> None:
        if operation := self._array.use.operation:
            operation.stop()
            await operation.ended()

    async def _abort(self) -> None:
        array = self._array
        array.monitor.fail(f"{array.name}: aborted")
        if array.use.operation:
            array.use.operation.halt("Aborted")
        else:
            array.path.reset()
        await array.controller.stop_script()


class RunControls:
    """The signals that run a sequencer's mains by hand."""

    def __init__(self, array: Array, runs: ManualRuns[Clocking]) -> None:
        self._array = array
        self._runs = runs
        group = array.group.sub("seq1:")
        group.action("Run", "Start Main", lambda: self._run(self._runs.main.value))
        group.action("Step", "Leave an endless call and go on", partial(self._pulse, stop=False))
        group.action("Stop", "Leave an endless call and end", partial(self._pulse, stop=True))
        doc = "Fire 0 to 5; 6 is STEP, 7 is STOP"
        slots = Whole(0, runs.trigger_slots + 1)
        self._fired = group.control("Trigger", slots, 0, doc, self._fire, lasting=True)
        group.follower("Trigger_RBV", self._fired, "The last trigger fired")

    async def _run(self, main: str) -> None:
        await Run(self._array, self._runs, main).begin().at_rest()

    async def _pulse(self, stop: bool) -> None:
        operation = self._array.use.operation
        if isinstance(operation, Acquisition):
            raise Refused("an acquisition is driving the sequencer: use cam1:Stop or cam1:Abort")
        if not (isinstance(operation, Run) and await operation.pulse(stop)):
            lost = f"{'STOP' if stop else 'STEP'} had no effect: no endless call is playing"
            self._runs.message.post(lost, Alarm.MINOR)

    async def _fire(self, slot: int) -> None:
        if slot >= self._runs.trigger_slots:
            self._fired.post(slot)
            await self._pulse(stop=slot > self._runs.trigger_slots)
        elif main := self._runs.triggered(slot):
            self._array.use.require_free()
            self._fired.post(slot)
            await self._run(main)
        else:
            raise Refused(f"trigger {slot} has no main: put one to Trigger{slot}:Main")
