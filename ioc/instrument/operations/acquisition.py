"""A series of exposures, on one array or on several together."""

import asyncio
import time
from collections.abc import Callable, Sequence
from itertools import count
from typing import TYPE_CHECKING

from ioc.exposure.delivery import Delivery, Shot
from ioc.signals.signal import Alarm
from pixelserver.link import messages as m
from pixelserver.messages import Frame, Message, Saved

from .operation import Operation

if TYPE_CHECKING:
    from ioc.instrument.array import Array

_NO_END = 1 << 60
_TICK_S = 0.1
_STATES = {"readout": "Readout", m.UNTRIGGERED: "Waiting"}
_NEWS = {m.UNTRIGGERED: "Waiting for the scan trigger of CLOCK SSCM", m.TRIGGERED: "Acquiring"}


class Acquisition(Operation):
    """The first array's settings decide the series; each array's own decide its exposures.

    Settings are read afresh before each exposure, so a change never reaches one under way.
    """

    description = "an acquisition"

    def __init__(self, arrays: Sequence["Array"], for_gemini: bool = False) -> None:
        super().__init__(arrays)
        camera = arrays[0].camera
        self._images = {"Single": 1, "Multiple": camera.images.value}.get(
            camera.image_mode.value, 0
        )
        self._streaming, self._to_dhs = camera.streaming.value == "Yes", for_gemini
        if for_gemini:
            self._images, self._streaming = 1, False
        self._stopping = False
        self._ticker: asyncio.TimerHandle | None = None
        self._began = 0.0
        self._frames: dict[str, list[Frame]] = {}
        self.on_skew: Callable[[float], None] = lambda skew: None

    def begin(self) -> None:
        for array in self.arrays:
            array.require_free()
        self._shots, self._deliveries = self._plan()
        super().begin()
        for array in self.arrays:
            array.camera.images_done.set(0)
            array.controls.preparing.set(1)
            array.camera.state.set("Acquire")
            array.camera.say("Acquiring")
            array.show_acquiring(True)

    def _plan(self) -> tuple[list[Shot], list[Delivery]]:
        shots = [array.plan(self._streaming) for array in self.arrays]
        if self._streaming:
            return shots, [
                Delivery([shot], self._images, self._images or _NO_END) for shot in shots
            ]
        return shots, [Delivery(shots, self._images, dhs=self._to_dhs)]

    def stop(self) -> None:
        self._stopping = True
        for array in self.arrays:
            array.links.board.send(m.Finish())

    async def run(self) -> str:
        lead, at_ns = self.arrays[0], 0
        for number in range(self._images) if self._images else count():
            if number:
                for array in self.arrays:
                    await array.sequencer.settle()
                if self._stopping or lead.monitor.error:
                    return "stopped"
                self._shots, self._deliveries = self._plan()
            await self.prepare(self._shots, self._deliveries)
            self._started.set()
            start_ns = await self._expose(at_ns, optional=number > 0)
            if self._streaming or not start_ns:
                break
            at_ns = start_ns + round(lead.camera.period.value * 1e9)
        return "stopped" if self._stopping else "done"

    async def _expose(self, at_ns: int, optional: bool) -> int:
        """Gives the time of the start, or 0 if a stop came first."""
        shots, together = self._shots, len(self.arrays) > 1
        lead_ns = max(shot.exposure.lead_ns for shot in shots)
        if together:
            clocks = [array.links.board.call(m.Sync(hold=True), m.Done) for array in self.arrays]
            at_ns = max(at_ns, *(int(clock.value) for clock in await asyncio.gather(*clocks)))
        frames = (self._images or _NO_END) if self._streaming else 1
        jobs = [
            m.Job(
                (m.Loop(frames, shot.exposure.steps),),
                at_ns + (lead_ns - shot.exposure.lead_ns if together else 0),
                exact=together,
                optional=optional,
                stream=self._streaming,
            )
            for shot in shots
        ]
        # The boards start first, as the scripts take a while to send and scans can wait for them.
        running = [s.array.links.run(job) for s, job in zip(shots, jobs, strict=True)]
        self._began = time.monotonic()
        for delivery in self._deliveries:
            delivery.submit()
        for array in self.arrays:
            waits = optional and array.camera.period.value
            array.camera.state.set("Waiting" if waits else "Acquire")
            array.camera.coadds_done.set(0)
            array.controls.preparing.set(0)
            array.sequencer.state.set("Running")
        self._tick()
        if self._stopping:
            self.stop()
        results = await asyncio.gather(*running)
        for result in results:
            self.check_fault(result)
        whole = all(result.start_ns for result in results)
        if together and whole:
            starts = [result.first_scan_ns for result in results]
            self.on_skew((max(starts) - min(starts)) / 1e9)
        await self._deliver(whole)
        return min(result.start_ns for result in results)

    async def _deliver(self, whole: bool) -> None:
        self._stop_ticking()
        for shot in self._shots if whole else ():
            shot.array.camera.state.set("Saving")
            shot.array.camera.coadds_done.set(shot.parameters.coadds)
        # The others' images go to the first array's file, in the order of its extensions.
        lead, *others = self.arrays
        for array in others:
            await array.drain()
            for frame in self._frames.pop(array.name, ()):
                joined = m.Joined(**vars(frame), destinations=self._deliveries[0].stores)
                lead.links.pixels.send(joined)
        await lead.drain()
        for shot in self._shots:
            if self._stopping and (self._streaming or not whole):
                shot.array.reset_pipeline()
                await shot.array.drain()
            if whole and shot.exposure.pictures:
                source = f"image {shot.array.camera.counter.value}"
                shot.array.calibration.taken(shot.parameters.frame_type, source)

    def on_event(self, array: "Array", message: Message) -> None:
        if isinstance(message, Frame):
            self._frames.setdefault(array.name, []).append(message)
        elif isinstance(message, Saved) and not self._streaming:
            for other in self.arrays[1:]:
                other.files.last.post(message.path)
        elif isinstance(message, m.Began) and self._ticker:
            if array.camera.state.value == "Waiting":
                self._began = time.monotonic()
            if news := _NEWS.get(message.label):
                array.camera.say(news)
            array.camera.state.set(_STATES.get(message.label, "Acquire"))

    def _tick(self) -> None:
        self._stop_ticking()
        for shot in self._shots:
            camera, coadds = shot.array.camera, shot.parameters.coadds
            total = shot.exposure.duration_ns / 1e9
            elapsed = 0.0 if camera.state.value == "Waiting" else time.monotonic() - self._began
            if self._streaming and self._images:
                total *= self._images
            elif self._streaming:
                elapsed %= total
            share = min(1.0, elapsed / total) if total else 1.0
            camera.remaining.set(total * (1 - share))
            camera.progress.set(100 * share)
            camera.coadds_done.set(0 if self._streaming else min(coadds - 1, int(share * coadds)))
        self._ticker = asyncio.get_running_loop().call_later(_TICK_S, self._tick)

    def _stop_ticking(self) -> None:
        if self._ticker:
            self._ticker.cancel()
        self._ticker = None

    def finished(self, array: "Array") -> None:
        """Acquire_RBV comes last, because clients read everything else when it falls."""
        self._stop_ticking()
        camera = array.camera
        camera.remaining.set(0.0)
        camera.progress.set(100.0 * (self.outcome == "done"))
        troubled = self.outcome in ("failed", "refused")
        if self.problem:
            camera.say(self.problem, Alarm.MAJOR if troubled else Alarm.NONE)
        elif camera.message.value == "Acquiring":
            read = any(shot.exposure.pictures for shot in self._shots)
            camera.say(self.outcome.title() if read else "Exposed; the recipe reads no image")
        array.show_state(troubled)
        array.controls.preparing.set(0)
        array.show_acquiring(False)
