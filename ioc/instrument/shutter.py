"""The shutter's signals."""

from ioc.controllers.controller import Controller
from ioc.detectors.kind import DetectorKind
from ioc.exposure.settings import FrameType
from ioc.signals.kinds import Choice
from ioc.signals.refused import Refused
from ioc.signals.signal import Group

from .camera import Camera, DetectorState


def add_shutter(group: Group, kind: DetectorKind, camera: Camera, controller: Controller) -> None:
    async def hold(value: str) -> None:
        if value == "Open" and not kind.can.shutter:
            raise Refused(f"{kind.noun} has no shutter")
        await controller.hold_shutter(value == "Open")

    def show() -> None:
        dark = camera.frame_type.value == FrameType.BACKGROUND
        exposing = camera.state.value == DetectorState.ACQUIRE and not dark
        lit = exposing or held.value == "Open" or not kind.can.shutter
        status.set("Open" if lit else "Closed")

    doc = "Holds a CCD's shutter open"
    held = group.setting(
        "ShutterControl", Choice("Close", "Open"), "Close", doc, hold, transient=True
    )
    status = group.status(
        "ShutterStatus_RBV", Choice("Closed", "Open"), "Closed", "Whether light falls"
    )
    held.watch(show)
    camera.state.watch(show)
