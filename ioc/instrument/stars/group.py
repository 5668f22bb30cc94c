"""The star group: the place, size and brightness of a star in the last image."""

import asyncio
import math
import re
from collections.abc import Callable

import numpy as np

from ioc.signals.kinds import FLAG, Real, T, Text, Whole
from ioc.signals.signal import Alarm, Group, Setting
from ioc.signals.tasks import spawn
from pixelserver.arrays import Pixels
from pixelserver.fits.sections import cut
from pixelserver.messages import Shown

from .measure import NoStar, Star, measure
from .placement import axes

_PLACE = Real(-1, 1e6, "pixel", 2)
_ADU = Real(-1e30, 1e30, "adu", 1)
_CARD = re.compile(r"^(DATASEC|DETSEC|SATLEVEL) *= (.*)", re.M)


def on_detector(shown: Shown, read: Pixels | None, near: tuple[float, float] | None) -> Star | str:
    """The star, or why there is none. `near` and the centroid are in detector pixels."""
    cards = dict(_CARD.findall(shown.header))
    datasec = cards.get("DATASEC", "")
    image = cut(shown.image, datasec)
    if read is not None and read.shape == shown.image.shape:
        image = np.where(cut(read, datasec), image, np.float32("nan"))
    x, y = axes(image.shape, datasec, cards.get("DETSEC", ""))
    if near:
        near = x.in_image(near[0]), y.in_image(near[1])
        if not (-1 < near[0] < image.shape[1] and -1 < near[1] < image.shape[0]):
            return "X and Y lie outside the image or segment shown"
    try:
        saturation = float(cards.get("SATLEVEL", math.inf))
    except ValueError:  # a user's own card
        saturation = math.inf
    if not saturation > 0:
        saturation = math.inf
    star = measure(image, near, saturation, binning=(abs(x.step), abs(y.step)))
    if isinstance(star, NoStar):
        return star.value
    return star._replace(x=x.on_detector(star.x), y=y.on_detector(star.y))


class Stars:
    """Measures a star in a thread. Of images that come faster than that, the newest is taken."""

    def __init__(self, group: Group, busy: Callable[[], object]) -> None:
        self._busy = busy
        self._x, self._y = (
            group.setting(name, _PLACE, -1.0, f"{what} to look near; -1: the brightest", live=True)
            for name, what in (("X", "Column"), ("Y", "Row"))
        )
        self._enabled = group.setting(
            "Enable", FLAG, True, "Measure a star in each image", live=True
        )
        self._figures = [
            group.status("CentroidX_RBV", _PLACE, math.nan, "The star's detector column, from 0"),
            group.status("CentroidY_RBV", _PLACE, math.nan, "The star's detector row, from 0"),
            group.status("FWHM_RBV", _PLACE, math.nan, "Its full width at half maximum"),
            group.status("Peak_RBV", _ADU, math.nan, "Its height above the sky"),
            group.status("Flux_RBV", _ADU, math.nan, "All its light, less the sky"),
        ]
        for signal in self._figures:
            signal.alarm = Alarm.INVALID
        self._message = group.status("Message_RBV", Text(), "No image", "Why there is no star")
        self._id = group.status("UniqueId_RBV", Whole(), 0, "The camera's count for this image")
        self._last: tuple[Shown, Pixels | None, int] | None = None
        self._stale = False
        self._working: asyncio.Task[None] | None = None
        self._measures_again(self._x)
        self._measures_again(self._y)
        self._measures_again(self._enabled)

    def _measures_again(self, setting: Setting[T]) -> None:
        """A put completes with the new figures, unless images are coming in."""

        async def apply(value: T) -> None:
            setting.post(value)
            self._start()
            if not self._busy():
                await self.settled()

        setting.apply = apply

    def measure(self, shown: Shown, read: Pixels | None, unique_id: int) -> None:
        self._last = shown, read, unique_id
        self._start()

    def _start(self) -> None:
        self._stale = True
        if self._working is None or self._working.done():
            self._working = spawn(self._work())

    async def settled(self) -> None:
        """Waits until the figures are those of the last image."""
        if self._working and not self._working.done():
            await asyncio.wait([self._working])

    async def _work(self) -> None:
        while self._stale and self._last:
            self._stale = False
            shown, read, unique_id = self._last
            near = self._x.value, self._y.value
            star: Star | str = "Not enabled"
            if self._enabled.value:
                wanted = near if min(near) > -1 else None
                star = await asyncio.to_thread(on_detector, shown, read, wanted)
            if isinstance(star, Star):
                for signal, value in zip(self._figures, star, strict=True):
                    signal.post(value)
                self._message.set("")
            else:
                for signal in self._figures:
                    signal.post(math.nan, Alarm.INVALID)
                self._message.set(star)
            self._id.set(unique_id)
