"""The statistics group: figures of the last image, and limits to display its preview with."""

import asyncio
import math
import re

import numpy as np
from astropy.visualization import ZScaleInterval

from ioc.signals.kinds import Real, Whole
from ioc.signals.signal import Alarm, Group
from ioc.signals.tasks import spawn
from pixelserver.arrays import Pixels
from pixelserver.destinations.preview import MAX_SIDE, binned
from pixelserver.fits.sections import cut
from pixelserver.messages import Shown

from .stars.group import Stars

_ADU = Real(-1e30, 1e30, "adu", 2)
_DATASEC = re.compile(r"^DATASEC = (.*)", re.M)
FIGURES = {
    "MeanValue": "Mean",
    "Sigma": "Standard deviation",
    "MinValue": "Least",
    "MaxValue": "Greatest",
    "Total": "Sum",
}


def figures(image: Pixels, read: Pixels | None, section: str = "") -> list[float]:
    """FIGURES, of the pixels in `section` that were `read` and have a value; or else NaNs."""
    values = cut(image, section).astype(np.float64).reshape(-1)
    if read is not None and read.shape == image.shape:
        values = values[cut(read, section).reshape(-1)]
    if not math.isfinite(total := values.sum()):
        values = values[np.isfinite(values)]
        total = values.sum()
    if not values.size:
        return [math.nan] * len(FIGURES)
    mean, least, most = total / values.size, values.min(), values.max()
    values -= mean
    sigma = math.sqrt(values @ values / values.size)
    return [float(figure) for figure in (mean, sigma, least, most, total)]


def display_limits(preview: Pixels, read: Pixels | None) -> tuple[float, float]:
    """IRAF's zscale, as in DS9. What was not read is 0, and bins partly read are left out."""
    shown = (preview != 0) & np.isfinite(preview)
    if read is not None:
        whole = binned(read, math.ceil(max(read.shape) / MAX_SIDE)) == 1
        if whole.shape == preview.shape:
            shown = whole & np.isfinite(preview)
    low, high = ZScaleInterval().get_limits(preview[shown]) if shown.any() else (0, 0)
    if high - low <= 1e-6 * abs(high):  # an even image, which would leave no range to draw in
        margin = max(0.5, 1e-3 * abs(high))
        low, high = low - margin, high + margin
    return float(low), float(high)


class Stats:
    """`read` marks the pixels of an image that the clocking reads; None means all of them.
    `masks` keeps it for each exposure that is not yet delivered.

    Prescan and overscan, which lie outside the header's DATASEC, are left out of the figures.
    The work is done in a thread. Of images that come faster than that, the newest is taken.
    Each image is passed on to `stars`, and `settled` waits for that too.
    """

    def __init__(self, group: Group, stars: Stars) -> None:
        self._stars = stars
        self.read: Pixels | None = None
        self.masks: dict[str, Pixels | None] = {}
        self._figures = [
            group.status(f"{name}_RBV", _ADU, math.nan, f"{what} of the pixels read")
            for name, what in FIGURES.items()
        ]
        for signal in self._figures:
            signal.alarm = Alarm.INVALID
        self._low = group.status("DisplayLow_RBV", _ADU, 0.0, "Lower zscale limit of image2")
        self._high = group.status("DisplayHigh_RBV", _ADU, 1.0, "Upper zscale limit of image2")
        self._id = group.status("UniqueId_RBV", Whole(), 0, "The camera's count for this image")
        self._next: tuple[Shown, Pixels | None, int] | None = None
        self._working: asyncio.Task[None] | None = None

    def measure(self, shown: Shown, unique_id: int) -> None:
        read = self.masks.get(shown.exposure or "", self.read)
        self._stars.measure(shown, read, unique_id)
        self._next = shown, read, unique_id
        if self._working is None or self._working.done():
            self._working = spawn(self._work())

    async def settled(self) -> None:
        """Waits until the figures are those of the last image."""
        if self._working and not self._working.done():
            await asyncio.wait([self._working])
        await self._stars.settled()

    async def _work(self) -> None:
        while self._next:
            (shown, read, unique_id), self._next = self._next, None
            datasec = _DATASEC.search(shown.header)
            measured, (low, high) = await asyncio.gather(
                asyncio.to_thread(figures, shown.image, read, datasec[1] if datasec else ""),
                asyncio.to_thread(display_limits, shown.preview, read),
            )
            for signal, value in zip(self._figures, measured, strict=True):
                signal.post(value, Alarm.INVALID if math.isnan(value) else Alarm.NONE)
            self._low.set(low)
            self._high.set(high)
            self._id.set(unique_id)
