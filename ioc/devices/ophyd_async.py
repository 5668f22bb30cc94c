"""An array as an ophyd-async device: `Array("NICI:A1:", name="nici")`."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from typing import Any

from ophyd_async.core import AsyncStatus, SignalRW, StandardReadable
from ophyd_async.core import StandardReadableFormat as Format
from ophyd_async.epics.adcore import ADBaseIO, ADImageMode
from ophyd_async.epics.core import epics_signal_r, epics_signal_rw, epics_signal_rw_rbv

from . import outcome


class Array(StandardReadable):
    """Each trigger takes NumImages images. Its event lists their files, and the last one's mean.

    `pointers` names the repeat pointers to offer, each as `array.ReadRows`.
    With `pixels`, the event also refers to the images in its files, for Tiled.
    """

    def __init__(
        self, prefix: str, name: str = "", pointers: Sequence[str] = (), pixels: bool = False
    ) -> None:
        cam = f"{prefix}cam1:"
        self.cam = ADBaseIO(cam)
        self.message = epics_signal_r(str, f"{cam}StatusMessage_RBV")
        self.images_done = epics_signal_r(int, f"{cam}NumImagesCounter_RBV")
        self.last_file = epics_signal_r(str, f"{prefix}fits1:FullFileName_RBV")
        with self.add_children_as_readables(Format.HINTED_UNCACHED_SIGNAL):
            self.mean = epics_signal_r(float, f"{prefix}stats1:MeanValue_RBV")
        with self.add_children_as_readables(Format.CONFIG_SIGNAL):
            self.sample_mode = epics_signal_rw_rbv(str, f"{cam}SampleMode")
            self.num_reads = epics_signal_rw_rbv(int, f"{cam}NumReads")
            self.coadds = epics_signal_rw_rbv(int, f"{cam}NumExposures")
            self.frame_type = epics_signal_rw_rbv(str, f"{cam}FrameType")
        self.add_readables([self.cam.acquire_time], Format.CONFIG_SIGNAL)
        for pointer in pointers:
            pv = f"{prefix}seq1:Ptr:{pointer}"
            signal: SignalRW[int] = epics_signal_rw(int, f"{pv}_RBV", pv)
            setattr(self, pointer, signal)
        self._taken = outcome.Taken(pixels)
        self._trigger: asyncio.Task[None] | None = None
        self._exposing = False
        super().__init__(name=name)

    @AsyncStatus.wrap
    async def stage(self) -> None:
        await self.cam.image_mode.set(ADImageMode.MULTIPLE)
        await super().stage()

    @AsyncStatus.wrap
    async def unstage(self) -> None:
        """A plan that is interrupted leaves no exposure running."""
        if self._exposing:
            await self.cam.acquire.set(False)
        self._taken.interrupted = False
        await super().unstage()

    async def pause(self) -> None:
        """Ends the exposure under way, as bluesky triggers again when the plan resumes.

        Its status succeeds, because a failure would be thrown into the plan.
        """
        if self._trigger and not self._trigger.done():
            self._taken.interrupted = True
            if self._exposing:
                await self.cam.acquire.set(False, timeout=None)
            await asyncio.wait([self._trigger])

    async def resume(self) -> None:
        """bluesky pauses only a device that also has this."""

    def trigger(self) -> AsyncStatus[None]:
        self._taken.begin()
        self._trigger = asyncio.create_task(self._expose())
        return AsyncStatus(self._trigger)

    async def _expose(self) -> None:
        """ophyd-async hides a refused put, so the outcome is read back."""
        if await self.cam.acquire.get_value():
            raise outcome.ExposureFailed(f"{self.cam.acquire.source} is already acquiring")
        before, seen = await self.last_file.get_value(), list[str]()

        def note(readings: dict[str, Any]) -> None:
            seen.extend(reading["value"] for reading in readings.values())

        self.last_file.subscribe_reading(note)
        try:
            await self.last_file.get_value()  # which waits until the subscription is in place
            if self._taken.interrupted:
                return
            self._exposing = True
            await self.cam.acquire.set(True, timeout=None)
            self._exposing = False
            seen.append(await self.last_file.get_value(cached=False))
        finally:
            self.last_file.clear_sub(note)
        if self._taken.interrupted:
            return
        self._taken.files = [path for path in dict.fromkeys(seen) if path != before]
        state, message = await self.cam.detector_state.get_value(), await self.message.get_value()
        done, wanted = await self.images_done.get_value(), await self.cam.num_images.get_value()
        outcome.check(state.value, message, done, wanted, self._taken.files)
        height = await self.cam.array_size_y.get_value()
        width = await self.cam.array_size_x.get_value()
        self._taken.finish((height, width))

    async def read(self) -> dict[str, Any]:
        return await super().read() | self._taken.read(self.name)

    async def describe(self) -> dict[str, Any]:
        return await super().describe() | self._taken.describe(self.name, self.last_file.source)

    async def collect_asset_docs(self) -> AsyncIterator[tuple[str, Any]]:
        for asset in self._taken.pop_assets():
            yield asset
