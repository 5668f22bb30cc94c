"""The signals that start and end an array's operations."""

import asyncio
from collections.abc import Sequence
from functools import partial

from ioc.controllers.offers import ManualRuns
from ioc.exposure.clocking import Clocking
from ioc.signals.kinds import FLAG, SECONDS, Choice, Whole
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Alarm, Group

from .api import Api
from .array import Array
from .operations.acquisition import Acquisition
from .operations.operation import starting
from .operations.rescue import rescue
from .operations.run import Run

ACQUIRE = Choice("Done", "Acquire")
_PULSE_S = 0.1  # ophyd's SingleTrigger loses its status if the fall overtakes its own put


class AcquireControl:
    """An Acquire signal, of one array or of all. A second start joins the series under way."""

    def __init__(self, group: Group, arrays: Sequence[Array], doc: str) -> None:
        self._arrays = arrays
        self._api = Api(arrays, client=None)
        self._pulsing = False
        self.signal = group.control("Acquire", ACQUIRE, "Done", doc, self._put, lasting=True)
        arrays[-1].camera.acquiring.watch(self._show)

    def _show(self) -> None:
        """One array's follows its Acquire_RBV, which also pulses if all arrays are refused."""
        first, *others = self._arrays
        running = self._api.series if others else first.camera.acquiring.value != "Done"
        self.signal.set("Acquire" if self._pulsing or running else "Done")

    async def _put(self, value: str) -> None:
        if value == "Acquire":
            if (ending := self._api.series) and ending.closing and ending.problem:
                await ending.ended()  # it was cut short, and only its last files are awaited
            series = self._api.series or await self._begin()
            await series.started()
            await series.ended()
        else:
            if self.signal.value == "Done":
                self.signal.post("Done")
            await self._api.halt()

    async def _begin(self) -> Acquisition:
        try:
            return self._api.acquire()
        except REFUSALS as error:
            await self._pulse(error)
            raise

    async def _pulse(self, refusal: Exception) -> None:
        """A client such as ophyd sees no refusal, and waits for Acquire_RBV to rise and fall."""
        idle = [array for array in self._arrays if array.camera.acquiring.value == "Done"]
        self._pulsing = True
        for camera in (array.camera for array in idle):
            camera.images_done.set(0)
            camera.progress.set(0.0)
            camera.say(f"cam1:Acquire refused: {refusal}", Alarm.MINOR)
            camera.rest(in_error=True)
            camera.acquiring.set("Acquiring")
        self._show()
        try:
            await asyncio.sleep(_PULSE_S)
        finally:
            self._pulsing = False
            for array in idle:
                if not isinstance(array.occupancy.operation, Acquisition):
                    array.camera.acquiring.set("Done")
            self._show()


class Controls:
    """An array's signals for the API's verbs, and for what its controller offers."""

    def __init__(self, array: Array) -> None:
        self._array = array
        self._api = Api([array], client=None)
        group = array.group.sub("cam1:")
        AcquireControl(group, [array], "1 starts; 0 ends at once")
        group.action("Stop", "Finish this exposure, then stop", self._stop)
        group.action("Abort", "End at once; error until Recover", self._api.abort)
        group.action("ReadNow", "End this exposure early, and keep it", self._read_now)
        self._pause = group.control(
            "Pause", FLAG, False, "Shut the shutter; hold the timer", self._api.pause
        )
        array.camera.paused.watch(lambda: self._pause.set(array.camera.paused.value))
        doc = "New total time of this exposure"
        self._time = group.control("ChangeTime", SECONDS, 0.0, doc, self._retime)
        array.group.action("fits1:Relabel", "Give this exposure the new texts", self._api.relabel)
        if runs := array.controller.offers.runs:
            RunControls(array, runs)
        if store := array.controller.offers.frames:
            name = f"{array.controller.name}1:FetchLast"
            array.group.action(
                name, "Save the last frame that it holds", partial(rescue, array, store)
            )

    async def _read_now(self) -> None:
        """It completes as Stop does, once the file is closed."""
        operation = self._array.occupancy.operation
        await self._api.read_now()
        if operation:
            await operation.ended()

    async def _retime(self, total_s: float) -> None:
        await self._api.retime(total_s)
        self._time.post(total_s)

    async def _stop(self) -> None:
        if operation := self._array.occupancy.operation:
            self._api.stop()
            await operation.ended()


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
        with starting([self._array]):
            run = Run(self._array, self._runs, main).begin()
        await run.at_rest()

    async def _pulse(self, stop: bool) -> None:
        operation = self._array.occupancy.operation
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
            self._array.occupancy.require_free()
            self._fired.post(slot)
            await self._run(main)
        else:
            with starting([self._array]):
                raise Refused(f"trigger {slot} has no main: put one to Trigger{slot}:Main")
