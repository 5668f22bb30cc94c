"""The observer's hold on the exposure under way: read now, pause, retime and relabel."""

import asyncio
from dataclasses import replace

from ioc.exposure.delivery import reads_bytes
from ioc.exposure.steering import Action, Actual, Steer
from ioc.exposure.steps import READOUT
from ioc.instrument.array import Array
from ioc.instrument.camera import DetectorState
from ioc.signals.refused import Refused

from .exposure import Exposure
from .progress import Progress
from .room import require_room
from .together import Together


class Helm:
    """It lasts from the start of one exposure's jobs to their end, and shows how they are going."""

    def __init__(self, exposures: list[Exposure], together: Together) -> None:
        self._exposures = exposures
        self._plans = {array: plan for each in exposures for array, plan in each.plans.items()}
        self.together = together
        self.progress = Progress(self._plans)
        self._coadds_left = {array: plan.settings.coadds for array, plan in self._plans.items()}
        self._read_out = dict.fromkeys(self._plans, 0)
        self._turn = asyncio.Lock()
        for array, task in together.tasks.items():
            array.camera.integrating.set(True)
            task.add_done_callback(lambda _: self._show_integrating())
        self._is_closed = False

    def close(self) -> None:
        self._is_closed = True
        self.progress.close()
        for array in self._plans:
            array.camera.integrating.set(False)
            array.camera.paused.set(False)

    def _is_exposing(self, array: Array) -> bool:
        """An infrared array gathers light until its last read has ended."""
        is_shut = (
            not array.kind.nondestructive and self._read_out[array] >= self._coadds_left[array]
        )
        return not (self.together.tasks[array].done() or is_shut)

    def _show_integrating(self) -> None:
        """The telescope may move only when every array of a joint exposure allows it."""
        for array in self._plans if not self._is_closed else ():
            array.camera.integrating.set(any(map(self._is_exposing, self._plans)))

    def on_step(self, array: Array, label: str) -> None:
        if label == READOUT and not self._plans[array].settings.streaming:
            self._read_out[array] += 1
            self._show_integrating()

    async def steer(self, steer: Steer) -> dict[Array, Actual]:
        """Changes every array that still exposes, or refuses having changed none."""
        async with self._turn:
            arrays = [array for array in self._plans if self._is_exposing(array)]
            if not arrays and steer.action in (Action.PAUSE, Action.RETIME):
                raise Refused("the exposure is being read out")
            for array in arrays:
                self._check(array, steer.action)
            if len(arrays) > 1 or steer.action is Action.RETIME:
                trials = await self._ask(arrays, replace(steer, trial=True))
                for array, actual in trials.items() if steer.action is Action.RETIME else ():
                    await self._require_within_limits(array, actual)
            actuals = await self._ask(arrays, steer)
            for array, actual in actuals.items() if not self._is_closed else ():
                self._show(array, steer.action, actual)
            return actuals

    def _check(self, array: Array, action: Action) -> None:
        plan = self._plans[array]
        if plan.settings.streaming:
            raise Refused("a stream's frames are all alike: use Stop")
        if not plan.course:
            raise Refused(f"{array.name}'s recipe cannot be changed once it has begun")
        if action is Action.PAUSE and array.kind.nondestructive:
            raise Refused("an infrared array cannot pause")
        if action is Action.PAUSE and array.shutter.held_open:
            raise Refused("ShutterControl holds the shutter open")
        if action is not Action.RESUME and array.camera.state.value == DetectorState.WAITING:
            raise Refused("the exposure has not begun")

    async def _require_within_limits(self, array: Array, actual: Actual) -> None:
        """Those of the settings, and of the disk if the reads are saved."""
        camera, plan = array.camera, self._plans[array]
        spacing_ns = plan.course.spacing_ns if plan.course else 0
        counts = {camera.coadds: actual.coadds}
        if spacing_ns:
            counts[camera.reads] = actual.time_ns // spacing_ns + 1
        for setting, count in counts.items():
            try:
                setting.kind.check(count)
            except Refused:
                name = setting.name.rpartition(":")[2]
                raise Refused(f"that needs {count} for {name}, which is over its limit") from None
        more_bytes = reads_bytes(array.kind.as_taken(plan, actual)) - reads_bytes(plan)
        if more_bytes > 0:
            await require_room(self._exposures[0], self._exposures[0].disk_bytes + more_bytes)

    async def _ask(self, arrays: list[Array], steer: Steer) -> dict[Array, Actual]:
        answers = await asyncio.gather(
            *(array.controller.steer(steer) for array in arrays), return_exceptions=True
        )
        actuals = {}
        for array, answer in zip(arrays, answers, strict=True):
            if isinstance(answer, Refused) and len(arrays) > 1:
                raise Refused(f"{array.name}: {answer}")
            if isinstance(answer, BaseException):
                raise answer
            if answer:
                actuals[array] = answer
        return actuals

    def _show(self, array: Array, action: Action, actual: Actual) -> None:
        paused = action is Action.PAUSE or (action is Action.RETIME and array.camera.paused.value)
        self._coadds_left[array] = actual.coadds
        array.camera.paused.set(paused)
        if action in (Action.PAUSE, Action.RESUME):
            array.shutter.show_exposing(self._plans[array].lit and not paused)
        self.progress.change(array, actual, paused)
        self._show_integrating()

    def relabel(self) -> None:
        for exposure in self._exposures:
            exposure.relabel()
