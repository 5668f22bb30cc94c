"""areaDetector's Capture, which saves the next few images."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from ioc.signals.kinds import Choice, Whole
from ioc.signals.refused import Refused
from ioc.signals.signal import Group


@dataclass(eq=False)
class Tally:
    """One capture's images. `waiting` files have been ordered, but are not yet written."""

    images: int = 0
    waiting: int = 0
    ended: asyncio.Event = field(default_factory=asyncio.Event)


class Capture:
    """Both Capture and Stream modes write a file for each image, as it comes.

    `prepare` readies the folder, as the exposure under way may not have expected to need it.
    """

    def __init__(self, group: Group, prepare: Callable[[], Awaitable[None]]) -> None:
        self._prepare = prepare
        modes, doc = Choice("Single", "Capture", "Stream"), "Save by AutoSave, or by Capture"
        self._mode = group.setting("FileWriteMode", modes, "Single", doc, self._change_mode)
        self._wanted = group.setting(
            "NumCapture", Whole(), 1, "Images to capture; 0 for no limit", live=True
        )
        self._count = group.status("NumCaptured_RBV", Whole(), 0, "Images in this capture")
        states, doc = Choice("Done", "Capture"), "Save the next NumCapture images"
        self._control = group.control("Capture", states, "Done", doc, self._put, lasting=True)
        self._state = group.status("Capture_RBV", Choice("Done", "Capturing"), "Done", doc)
        self.tally = Tally()
        self._wanted.watch(self.review)

    @property
    def single(self) -> bool:
        return self._mode.value == "Single"

    @property
    def armed(self) -> bool:
        return self._state.value == "Capturing"

    @property
    def room(self) -> int | None:
        """How many more images it takes. None if there is no limit."""
        if not self.armed:
            return 0
        if not self._wanted.value:
            return None
        return max(0, self._wanted.value - self.tally.images - self.tally.waiting)

    def count(self) -> None:
        """For a file that no exposure has a claim on."""
        if self.armed:
            self.tally.images += 1
            self.review()

    def review(self) -> None:
        """Shows the count, and ends once it has all its images and their files are closed."""
        self._count.set(self.tally.images)
        if self.armed and self.room == 0 and not self.tally.waiting:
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
        if self.armed:
            await self.tally.ended.wait()
            return
        tally = self.tally = Tally()
        self._count.set(0)
        self._control.post("Capture")
        self._state.set("Capturing")
        try:
            await self._prepare()
        except Exception:
            if tally is self.tally:
                self._end()
            raise
        await tally.ended.wait()

    def _end(self) -> None:
        self._state.set("Done")
        self._control.set("Done")
        self.tally.ended.set()
