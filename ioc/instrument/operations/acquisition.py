"""A series of exposures, on one array or on several together."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from typing import Self

from ioc.controllers import clock
from ioc.controllers.events import TRIGGERED, UNTRIGGERED, Began
from ioc.exposure.routing import FILE
from ioc.exposure.steps import INTEGRATING, READOUT, Job, Loop
from ioc.instrument.array import Array
from ioc.instrument.camera import DetectorState
from ioc.signals.signal import Alarm
from pixelserver.messages import Frame, Message, Saved

from .exposure import Exposure, plan_of, settings_of
from .operation import Operation, Outcome
from .progress import Progress
from .together import Together

_PREPARING_NS = 250_000_000
_STATES = {READOUT: DetectorState.READOUT, UNTRIGGERED: DetectorState.WAITING}
_NEWS = {UNTRIGGERED: "Waiting for the scan trigger of CLOCK SSCM", TRIGGERED: "Acquiring"}


class Acquisition(Operation):
    """The first array's settings decide the series; each array's own decide its exposures.

    Settings are read afresh before each exposure, so a change never reaches one under way.
    With `single_to`, it takes one image, which also goes to that destination.
    """

    description = "an acquisition"

    def __init__(self, arrays: Sequence[Array], single_to: str | None = None) -> None:
        super().__init__(arrays)
        camera = arrays[0].camera
        self._images = 1 if single_to else camera.series_length()
        self._streaming = camera.streaming.value == "Yes" and not single_to
        self._also_to = [single_to] if single_to else []
        self._stopping = asyncio.Event()
        self._progress: Progress | None = None
        self._together: Together | None = None
        self._offsets_ns = dict.fromkeys(arrays, 0)  # from each one's clock to the first's
        self.on_skew: Callable[[float], None] = lambda skew_s: None

    def begin(self) -> Self:
        for array in self.arrays:
            array.use.require_free()
        self._plan()
        super().begin()
        for array in self.arrays:
            array.camera.images_done.set(0)
            array.camera.preparing.set(1)
            array.camera.state.set(DetectorState.ACQUIRE)
            array.camera.say("Acquiring")
            array.camera.acquiring.set("Acquiring")
        return self

    def _plan(self) -> None:
        """Streams each have a file of their own."""
        for array in self.arrays:
            array.calibration.forget_replaced()
        self._plans = {
            array: plan_of(array, settings_of(array, self._images, self._streaming))
            for array in self.arrays
        }
        if self._streaming:
            self._exposures = [Exposure({array: plan}) for array, plan in self._plans.items()]
        else:
            self._exposures = [Exposure(self._plans, self._also_to)]

    def stop(self) -> None:
        self._stopping.set()
        for array in self.arrays:
            array.controller.stop()

    async def run(self) -> Outcome:
        lead, at_ns = self.arrays[0], 0
        for number in count() if self._images is None else range(self._images):
            if number:
                await self._wait_until(at_ns - _PREPARING_NS)
                for array in self.arrays:
                    await array.controller.settle()
                if self._stopping.is_set() or lead.monitor.error:
                    return Outcome.STOPPED
                self._plan()
            for exposure in self._exposures:
                await exposure.prepare()
            self._started.set()
            start_ns = await self._expose(at_ns, optional=number > 0)
            await self._deliver(whole=start_ns is not None)
            if self._streaming or start_ns is None:
                break
            at_ns = start_ns + round(lead.camera.period.value * 1e9)
        return Outcome.STOPPED if self._stopping.is_set() else Outcome.DONE

    async def _wait_until(self, time_ns: int) -> None:
        """So that the next image's settings and cards are fresh. Emulated time needs no wait."""
        lead = self.arrays[0]
        if lead.camera.period.value and not lead.site.fast:
            left_ns = time_ns - await lead.controller.time_ns()
            if left_ns > 0:
                for array in self.arrays:
                    array.camera.state.set(DetectorState.WAITING)
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._stopping.wait(), left_ns / 1e9)

    async def _hold(self) -> int:
        """Gives the soonest time at which all can start, by the first array's clock."""
        times_ns, steps_ns = await asyncio.gather(
            asyncio.gather(*(array.controller.time_ns(hold=True) for array in self.arrays)),
            asyncio.gather(*(array.controller.stepped_ns() for array in self.arrays)),
        )
        offsets_ns = clock.offsets_ns(times_ns, steps_ns, self.arrays[0].site.fast)
        self._offsets_ns = dict(zip(self.arrays, offsets_ns, strict=True))
        return max(map(sum, zip(times_ns, offsets_ns, strict=True)))

    async def _jobs(self, at_ns: int, optional: bool) -> dict[Array, Job]:
        """Arrays together start so that their first scans coincide."""
        together = len(self.arrays) > 1
        if together:
            at_ns = max(at_ns, await self._hold())
        longest_lead_ns = max(plan.lead_ns for plan in self._plans.values())
        return {
            array: Job(
                (Loop(self._images if self._streaming else 1, plan.steps),),
                at_ns - self._offsets_ns[array] + longest_lead_ns - plan.lead_ns,
                exact=together,
                optional=optional,
                stream=self._streaming,
            )
            for array, plan in self._plans.items()
        }

    async def _expose(self, at_ns: int, optional: bool) -> int | None:
        """Gives the time of the start, or None if a stop came first."""
        jobs = await self._jobs(at_ns, optional)
        # The boards start first, as the scripts take a while to send and scans can wait for them.
        self._together = Together(jobs, self._exposures[0].routing.stores, lambda: self.outcome)
        await asyncio.sleep(0)
        for exposure in self._exposures:
            exposure.submit()
        for camera in (array.camera for array in self.arrays):
            waits = optional and camera.period.value
            camera.state.set(DetectorState.WAITING if waits else DetectorState.ACQUIRE)
            camera.coadds_done.set(0)
            camera.preparing.set(0)
        self._progress = Progress(self._plans)
        if self._stopping.is_set():
            self.stop()
        results = await asyncio.gather(*self._together.tasks)
        self._end_progress()
        for result in results:
            self.check_fault(result)
        if not all(result.start_ns for result in results):
            return None
        shifted = list(zip(results, self._offsets_ns.values(), strict=True))
        if len(results) > 1:
            firsts = [result.first_scan_ns + offset_ns for result, offset_ns in shifted]
            self.on_skew((max(firsts) - min(firsts)) / 1e9)
        return min(result.start_ns + offset_ns for result, offset_ns in shifted)

    async def _deliver(self, whole: bool) -> None:
        if whole:
            for array, plan in self._plans.items():
                array.shutter.show_exposing(False)
                array.camera.state.set(DetectorState.SAVING)
                array.camera.coadds_done.set(plan.settings.coadds)
        await self.arrays[0].path.drain()
        for array in self.arrays:
            if self._stopping.is_set() and (self._streaming or not whole):
                array.path.reset()
                await array.path.drain()
        for exposure in self._exposures if whole else ():
            exposure.keep_calibrations()

    def on_event(self, array_name: str, message: Message) -> None:
        if isinstance(message, Frame) and self._together:
            self._together.images[array_name].append(message)
        elif isinstance(message, Saved) and message.destination == FILE and not self._streaming:
            for other in self.arrays[1:]:
                other.files.last.post(message.path)
        elif isinstance(message, Began) and self._progress:
            array = next(array for array in self.arrays if array.name == array_name)
            camera = array.camera
            array.shutter.show_exposing(message.label == INTEGRATING and self._plans[array].lit)
            if camera.state.value == DetectorState.WAITING:
                self._progress.began = time.monotonic()
            if news := _NEWS.get(message.label):
                camera.say(news)
            camera.state.set(_STATES.get(message.label, DetectorState.ACQUIRE))

    def _end_progress(self) -> None:
        if self._progress:
            self._progress.close()
        self._progress = None

    def finished(self, array: Array) -> None:
        """Acquire_RBV comes last, because clients read everything else when it falls."""
        self._end_progress()
        camera, troubled = array.camera, self.outcome in (Outcome.FAILED, Outcome.REFUSED)
        camera.remaining.set(0.0)
        camera.progress.set(100.0 if self.outcome is Outcome.DONE else 0.0)
        if self.problem:
            camera.say(self.problem, Alarm.MAJOR if troubled else Alarm.NONE)
        elif camera.message.value == "Acquiring":
            read = any(plan.images for plan in self._plans.values())
            camera.say(str(self.outcome) if read else "Exposed; the recipe reads no image")
        camera.rest(in_error=troubled or array.monitor.error)
        camera.preparing.set(0)
        camera.acquiring.set("Done")
