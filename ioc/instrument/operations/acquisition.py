"""A series of exposures, on one array or on several together."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

from ioc.controllers.events import TRIGGERED, UNTRIGGERED, Began, Finished
from ioc.exposure.routing import FILE
from ioc.exposure.settings import FrameType
from ioc.exposure.steering import Action, Steer
from ioc.exposure.steps import INTEGRATING, READOUT
from ioc.instrument.array import Array
from ioc.instrument.camera import DetectorState
from ioc.instrument.notices import Holds, still_refused
from ioc.signals.refused import Refused, rechecked_by
from ioc.signals.signal import Alarm, Setting
from pixelserver.messages import Message, Saved

from .exposure import Exposure
from .helm import Helm
from .operation import Ending, Operation
from .planning import plan_of, settings_of
from .room import Room
from .start import Start
from .together import Together

_PREPARING_NS = 250_000_000
_STATES = {READOUT: DetectorState.READOUT, UNTRIGGERED: DetectorState.WAITING}
_NEWS = {UNTRIGGERED: "Waiting for the scan trigger of CLOCK SSCM", TRIGGERED: "Acquiring"}


class Acquisition(Operation):
    """A series of exposures, on one array or on several together.

    The first array's settings decide the series; each array's own decide its exposures.
    Settings are read afresh before each exposure, so a change never reaches one under way.
    The next exposure starts once this one is read, if the backlog has room.
    With `single_to`, it takes one image, which also goes to that destination.
    A `label` stands in for the Sequence setting.
    """

    description = "an acquisition"

    def __init__(
        self, arrays: Sequence[Array], single_to: str | None = None, label: str = ""
    ) -> None:
        super().__init__(arrays)
        camera = arrays[0].camera
        self._streaming = camera.streaming.value and not single_to
        self.allows_write_file = not self._streaming
        self._stream_length = camera.series_length()
        self._also_to = [single_to] if single_to else []
        self._label = label
        self._room = Room(self.backlog)
        self._stopping = asyncio.Event()
        self._helm: Helm | None = None
        self._steerable = asyncio.Event()  # cleared while an exposure is being set up
        self._changed = asyncio.Event()
        self._taken = 0
        self._start = Start(arrays)
        self.on_skew: Callable[[float], None] = lambda skew_s: None

    @property
    def _images(self) -> int | None:
        """The series' length, which may change as it runs. A stream's is fixed at its start."""
        if self._streaming:
            return self._stream_length
        return 1 if self._also_to else self.arrays[0].camera.series_length()

    @property
    def _wants_more(self) -> bool:
        return not self._streaming and (self._images is None or self._taken < self._images)

    def begin(self) -> Self:
        for array in self.arrays:
            array.occupancy.require_free()
        with rechecked_by(self._rehearse):
            self._plan()
        super().begin()
        for setting in self._series_settings:
            setting.watch(self._changed.set)
        for array in self.arrays:
            array.camera.images_done.set(0)
            array.camera.preparing.set(1)
            array.camera.state.set(DetectorState.ACQUIRE)
            array.camera.say("Acquiring")
            array.camera.acquiring.post("Acquiring")  # even if a refusal's pulse has raised it
        return self

    def _rehearse(self) -> None:
        """Refuses if the present settings would, and changes nothing."""
        Acquisition(self.arrays, self._also_to[0] if self._also_to else None)._make_exposures()

    def _plan(self) -> None:
        for array in self.arrays:
            array.calibration.forget_replaced()
        self._make_exposures()

    def _make_exposures(self) -> None:
        """Streams each have a file of their own."""
        self._plans = {
            array: plan_of(array, settings_of(array, self._images, self._streaming, self._label))
            for array in self.arrays
        }
        if self._streaming:
            self._exposures = [Exposure({array: plan}) for array, plan in self._plans.items()]
        else:
            self._exposures = [Exposure(self._plans, self._also_to)]

    def files_of(self, array_name: str) -> str:
        """A joint file is the first array's."""
        return array_name if self._streaming else self.arrays[0].name

    def stop(self) -> None:
        self._stopping.set()
        self._changed.set()
        for array in self.arrays:
            array.controller.stop()

    @property
    def _series_settings(self) -> list[Setting[Any]]:
        camera = self.arrays[0].camera
        return [camera.images, camera.image_mode, camera.period]

    async def read_now(self) -> None:
        """Ends the series, and its exposure under way as soon as that can be read."""
        await self._steerable.wait()
        is_waiting = self.arrays[0].camera.state.value == DetectorState.WAITING
        if self._helm and not is_waiting:
            await self._helm.steer(Steer(Action.READ_NOW))
        if not self.closing:
            self.stop()

    async def helm(self) -> Helm:
        """Refuses if no exposure is under way."""
        await self._steerable.wait()
        if not self._helm:
            raise Refused("no exposure is integrating")
        return self._helm

    async def run(self) -> Ending:
        at_ns = 0
        while True:
            self._steerable.clear()
            for exposure in self._exposures:
                await exposure.prepare()
                await self._room.require(exposure)
            if self._taken and self._must_stop:
                return Ending.STOPPED
            self._started.set()
            self._taken += 1
            start_ns = await self._expose(at_ns, optional=self._taken > 1, more=self._wants_more)
            if start_ns is None or not self._wants_more:
                break
            await self._wait_for_backlog()
            at_ns = await self._wait_for_period(start_ns)
            for array in self.arrays:
                await array.controller.settle()
            if self._must_stop:
                return Ending.STOPPED
            if not self._wants_more:
                break
            self._plan()
        return Ending.STOPPED if self._stopping.is_set() else Ending.DONE

    @property
    def _must_stop(self) -> bool:
        return self._stopping.is_set() or self.arrays[0].monitor.error or bool(self.backlog.problem)

    async def _wait_for_backlog(self) -> None:
        """A dark or a flat that is pending is delivered before any image that it might correct."""
        pending = (plan.settings for each in self.backlog.pending for plan in each.plans.values())
        corrects = any(a.camera.frame_type.value == FrameType.NORMAL for a in self.arrays)
        awaits_calibration = corrects and any(settings.kept_as for settings in pending)
        if awaits_calibration or not self.backlog.has_room():
            self.wind_up()
            await (self.backlog.settled() if awaits_calibration else self.backlog.room())

    async def _wait_for_period(self, last_ns: int) -> int:
        """Waits until the next image is nearly due, so that its settings are read late.

        It gives when that image is to start. Emulated time needs no wait.
        """
        lead = self.arrays[0]
        while True:
            self._changed.clear()
            at_ns = last_ns + round(lead.camera.period.value * 1e9)
            if at_ns == last_ns or lead.site.fast or self._must_stop or not self._wants_more:
                return at_ns
            left_ns = at_ns - _PREPARING_NS - await lead.controller.time_ns()
            if left_ns <= 0:
                return at_ns
            for array in self.arrays:
                array.camera.state.set(DetectorState.WAITING)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), left_ns / 1e9)

    async def _expose(self, at_ns: int, optional: bool, more: bool) -> int | None:
        """Gives the time of the start, or None if a stop came first."""
        jobs = await self._start.jobs(self._exposures, at_ns, optional, more)
        together = Together(jobs, lambda: self.closing)
        for exposure in self._exposures:
            self.backlog.begin(exposure)
            if more:
                self._room.look_ahead(exposure)
        for camera in (array.camera for array in self.arrays):
            waits = optional and camera.period.value
            camera.state.set(DetectorState.WAITING if waits else DetectorState.ACQUIRE)
            camera.coadds_done.set(0)
            camera.preparing.set(0)
        self._helm = Helm(self._exposures, together)
        await asyncio.sleep(0)
        self._steerable.set()
        if self._stopping.is_set():
            self.stop()
        results = await self._results(together)
        self._leave_helm()
        if not all(result.start_ns for result in results.values()):
            for array in self.arrays:
                array.path.reset(gently=True)
            self.backlog.give_up("stopped before it started", failed=False)
            return None
        await self._hand_over(results)
        if len(results) > 1:
            self.on_skew(self._start.skew_ns(results) / 1e9)
        return self._start.time_ns(results)

    async def _results(self, together: Together) -> dict[Array, Finished]:
        """Those of the arrays that did not fail."""
        results = {}
        running = {task: array for array, task in together.tasks.items()}
        while running:
            done, _ = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                array = running.pop(task)
                if task.cancelled():
                    continue
                if not (fault := task.result().fault):
                    results[array] = task.result()
                    continue
                self.blame(array, fault)
                if not self._go_on_without(array, fault):
                    raise Refused(fault)
        return results

    def _go_on_without(self, array: Array, problem: str) -> bool:
        """The other arrays of a joint exposure finish their image. False if there are none."""
        exposure = self._exposures[0]
        if self._streaming or not self._helm or not set(exposure.parts) - {array}:
            return False
        if array in exposure.parts:
            exposure.drop(array, problem)
            self._helm.together.tasks[array].cancel()
            array.path.reset(gently=True)
            array.shutter.show_exposing(False)
        return True

    def on_failure(self, array: Array, problem: str) -> None:
        """An array that has been read is left to its pixel server, which may have the image."""
        if self._helm and not self._streaming and self._helm.together.is_read(array):
            return
        if not self._go_on_without(array, problem):
            self.halt(problem, failed=True)

    async def _hand_over(self, results: Mapping[Array, Finished]) -> None:
        for array, result in results.items():
            array.shutter.show_exposing(False)
            array.camera.coadds_done.set((result.actual or self._plans[array].settings).coadds)
        if actuals := {array: result.actual for array, result in results.items() if result.actual}:
            self._exposures[0].alter(actuals)
        if not self._streaming:
            scans = {array: array.controller.sent(result) for array, result in results.items()}
            self.backlog.read(self._exposures[0], scans)
            return
        self.wind_up()
        for array in self.arrays:
            await array.path.drain()
            if self._stopping.is_set():
                array.path.reset()  # which closes a cube that lacks frames
        self.backlog.close_streams()

    def wind_up(self) -> None:
        self._leave_helm()
        for array in self.arrays:
            array.camera.state.set(DetectorState.SAVING)

    def on_event(self, array: Array, message: Message) -> None:
        if isinstance(message, Saved) and message.destination == FILE and not self._streaming:
            for other in self.arrays:
                if other is not array:
                    other.files.last.post(message.path)
        elif isinstance(message, Began) and self._helm:
            self._helm.on_step(array, message.label)
            camera = array.camera
            array.shutter.show_exposing(message.label == INTEGRATING and self._plans[array].lit)
            if camera.state.value == DetectorState.WAITING:
                self._helm.progress.began = time.monotonic()
            if news := _NEWS.get(message.label):
                camera.say(news)
            camera.state.set(_STATES.get(message.label, DetectorState.ACQUIRE))

    def _leave_helm(self) -> None:
        if self._helm:
            self._helm.close()
        self._helm = None
        self._steerable.set()

    def _holds(self, array: Array) -> Holds | None:
        """A failure stands until Recover, and until the images that it has left are dealt with."""
        if self.ending is Ending.REFUSED:
            return still_refused(self.refusal)
        if not array.monitor.error:
            return None
        return lambda: array.monitor.error or bool(array.files.unsaved.value)

    def finished(self, array: Array) -> None:
        """Acquire_RBV comes last, because clients read everything else when it falls."""
        self._leave_helm()
        for setting in self._series_settings:
            setting.watchers.pop(self._changed.set, None)
        camera = array.camera
        troubled = self.ending in (Ending.FAILED, Ending.REFUSED)
        camera.remaining.set(0.0)
        camera.progress.set(100.0 if self.ending is Ending.DONE else 0.0)
        if self.problem:
            camera.say(self.problem, Alarm.MAJOR if troubled else Alarm.NONE, self._holds(array))
        elif camera.message.alarm is Alarm.NONE:
            read = any(plan.images for plan in self._plans.values())
            camera.say(str(self.ending) if read else "Exposed; the recipe reads no image")
        camera.rest(in_error=troubled or array.monitor.error)
        camera.preparing.set(0)
        camera.acquiring.set("Done")
