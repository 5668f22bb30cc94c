"""The shutter's signals."""

from functools import partial

from ioc.controllers.controller import Controller
from ioc.exposure.settings import FrameType
from ioc.signals.kinds import Choice
from ioc.signals.refused import Refused
from ioc.signals.signal import Group

from .camera import Camera


class Shutter:
    def __init__(self, group: Group, camera: Camera, controller: Controller) -> None:
        self._camera, self._controller, self._kind = camera, controller, controller.host.kind
        states, doc = Choice("Close", "Open"), "Holds a CCD's shutter open"
        self._held = group.setting(
            "ShutterControl", states, "Close", doc, self._hold, transient=True
        )
        states, doc = Choice("Closed", "Open"), "Whether light falls"
        self._status = group.status("ShutterStatus_RBV", states, "Closed", doc)
        self._by_hand = self._exposing = False
        self._show()

    @property
    def held_open(self) -> bool:
        return self._held.value == "Open"

    @property
    def _dark(self) -> bool:
        return self._camera.frame_type.value == FrameType.BACKGROUND

    async def _hold(self, value: str) -> None:
        if value == "Open" and not self._kind.can.shutter:
            raise Refused(f"{self._kind.noun} has no shutter")
        if value == "Open" and self._dark and self._camera.acquiring.value != "Done":
            raise Refused("a Background is being taken, which must stay dark")
        if value == "Close" and self._exposing and not self.held_open:
            raise Refused("the exposure holds the shutter open: use Pause or ReadNow")
        await self._controller.hold_shutter(value == "Open", partial(self._moved, value == "Open"))

    def _moved(self, by_hand: bool) -> None:
        self._by_hand = by_hand
        self._show()

    def show_exposing(self, exposing: bool) -> None:
        self._exposing = exposing
        self._show()

    def _show(self) -> None:
        lit = self._exposing or self._by_hand or not self._kind.can.shutter
        self._status.set("Open" if lit else "Closed")
