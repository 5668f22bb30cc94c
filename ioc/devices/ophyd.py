"""An array as an ophyd device: `Array("NICI:A1:", name="nici")`."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from ophyd import ADComponent, CamBase, DetectorBase, EpicsSignal, EpicsSignalRO, ImagePlugin
from ophyd.areadetector.base import EpicsSignalWithRBV
from ophyd.areadetector.plugins import FilePlugin
from ophyd.device import Staged
from ophyd.status import DeviceStatus

from . import outcome

_HALT_S = 120  # for the files of images that were read before a pause


class Camera(CamBase):  # type: ignore[misc]
    sample_mode = ADComponent(EpicsSignalWithRBV, "SampleMode", string=True, kind="config")
    num_reads = ADComponent(EpicsSignalWithRBV, "NumReads", kind="config")
    digital_averages = ADComponent(EpicsSignalWithRBV, "DigitalAverages", kind="config")
    subarrays = ADComponent(EpicsSignalWithRBV, "Subarrays", string=True, kind="config")


class Files(FilePlugin):  # type: ignore[misc]
    create_directory = ADComponent(EpicsSignalWithRBV, "CreateDirectory", kind="config")
    object = ADComponent(EpicsSignalWithRBV, "Object", string=True, kind="config")


class Array(DetectorBase):  # type: ignore[misc]
    """Each trigger takes NumImages images. Its event lists their files, and the last one's mean.

    With `pixels`, the event also refers to the images in those files, for Tiled.
    """

    _default_read_attrs = ("mean",)
    cam = ADComponent(Camera, "cam1:")
    image = ADComponent(ImagePlugin, "image1:")
    fits = ADComponent(Files, "fits1:")
    mean = ADComponent(EpicsSignalRO, "stats1:MeanValue_RBV", kind="hinted")

    def __init__(self, *args: Any, pixels: bool = False, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.stage_sigs.update({"cam.acquire": 0, "cam.image_mode": 1, "fits.auto_save": 1})
        self._status: Any = None
        self._taken = outcome.Taken(pixels)
        self._before = None
        self._watching = False

    def pointer(self, name: str) -> Any:
        """A sequencer pointer, for a plan to move."""
        pv = f"{self.prefix}seq1:Ptr:{name}"
        return EpicsSignal(f"{pv}_RBV", write_pv=pv, name=f"{self.name}_{name}")

    def stage(self) -> Any:
        if self._staged is Staged.partially:  # the IOC was down when the last plan ended
            self.unstage()
        if not self._watching:
            self._watching = True
            self.fits.full_file_name.subscribe(self._on_file, run=False)
            self.cam.acquire.subscribe(self._on_acquire, run=False)
            self.cam.acquire.subscribe(self._on_connection, event_type="meta", run=False)
        return super().stage()

    def unstage(self) -> Any:
        """A plan that is interrupted leaves no exposure running."""
        if self._status and self.cam.acquire.connected:
            self._status = None
            self.cam.acquire.put(0)
        self._taken.interrupted = False
        return super().unstage()

    def pause(self) -> None:
        """Ends the exposure under way, as bluesky triggers again when the plan resumes.

        Its status succeeds, because a failure would be thrown into the plan.
        """
        if status := self._status:
            self._taken.interrupted = True
            self.cam.acquire.put(0)
            with suppress(outcome.ExposureFailed):  # which the plan gets from the status
                status.wait(_HALT_S)

    def trigger(self) -> Any:
        if self.cam.acquire.get(use_monitor=False):
            raise outcome.ExposureFailed(f"{self.prefix} is already acquiring")
        self._taken.begin()
        self._status = DeviceStatus(self)
        self._before = self.fits.full_file_name.get(use_monitor=False)
        status = self._status
        self.cam.acquire.put(1)
        return status

    def _on_file(self, value: str, **_: Any) -> None:
        if self._status and value != self._before:
            self._taken.files.append(value)

    def _on_connection(self, connected: bool, **_: Any) -> None:
        if self._status and not connected:
            status, self._status = self._status, None
            status.set_exception(outcome.ExposureFailed(f"{self.prefix} has disconnected"))

    def _on_acquire(self, value: int, old_value: int, **_: Any) -> None:
        if not self._status or (old_value, value) != (1, 0):
            return
        status, self._status, cam = self._status, None, self.cam
        if self._taken.interrupted:
            status.set_finished()
            return
        try:
            state, message = (
                s.get(as_string=True, use_monitor=False)
                for s in (cam.detector_state, cam.status_message)
            )
            done, wanted = (
                s.get(use_monitor=False) for s in (cam.num_images_counter, cam.num_images)
            )
            outcome.check(state, message, done, wanted, self._taken.files)
            size = cam.array_size
            height, width = (
                s.get(use_monitor=False) for s in (size.array_size_y, size.array_size_x)
            )
        except Exception as error:
            status.set_exception(error)
        else:
            self._taken.finish((height, width))
            status.set_finished()

    def read(self) -> Any:
        return super().read() | self._taken.read(self.name)

    def describe(self) -> Any:
        source = f"PV:{self.fits.full_file_name.pvname}"
        return super().describe() | self._taken.describe(self.name, source)

    def collect_asset_docs(self) -> Iterator[tuple[str, Any]]:
        return iter(self._taken.pop_assets())
