"""areaDetector's Capture, which saves the next few images."""

import asyncio

from ioc.signals.kinds import Choice, Whole
from ioc.signals.refused import Refused
from ioc.signals.signal import Group


class Capture:
    """Both Capture and Stream modes write a file for each image, as it comes."""

    def __init__(self, group: Group) -> None:
        modes, doc = Choice("Single", "Capture", "Stream"), "Save by AutoSave, or by Capture"
        self._mode = group.setting("FileWriteMode", modes, "Single", doc, self._change_mode)
        self._wanted = group.setting(
            "NumCapture", Whole(), 1, "Files to capture; 0 for no limit", live=True
        )
        self._count = group.status("NumCaptured_RBV", Whole(), 0, "Files in this capture")
        states, doc = Choice("Done", "Capture"), "Save the next NumCapture images"
        self._control = group.control("Capture", states, "Done", doc, self._put, lasting=True)
        self._state = group.status("Capture_RBV", Choice("Done", "Capturing"), "Done", doc)
        self._ended = asyncio.Event()
        self.waiting = 0  # of its files, those that are ordered but not yet written

    @property
    def single(self) -> bool:
        return self._mode.value == "Single"

    @property
    def armed(self) -> bool:
        return self._state.value == "Capturing"

    @property
    def has_room(self) -> bool:
        return self.armed and not 0 < self._wanted.value <= self._count.value + self.waiting

    def count(self) -> None:
        if self.armed:
            self._count.set(self._count.value + 1)
            if 0 < self._wanted.value <= self._count.value:
                self._end()

    def _change_mode(self, mode: str) -> None:
        if mode == "Single":
            self._end()

    async def _put(self, value: str) -> None:
        if value == "Done":
            self._end()
            return
        if self.single:
            raise Refused("Capture needs a FileWriteMode of Capture or Stream")
        if not self.armed:
            self._ended = asyncio.Event()
            self._count.set(0)
            self._control.post("Capture")
            self._state.set("Capturing")
        await self._ended.wait()

    def _end(self) -> None:
        self._state.set("Done")
        self._control.set("Done")
        self._ended.set()
