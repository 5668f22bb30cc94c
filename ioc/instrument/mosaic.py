"""One picture of arrays that lie side by side, such as a raft's, from each one's last preview."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from ioc.signals.kinds import Real
from ioc.signals.signal import Group
from pixelserver.destinations.preview import binned

from .images import ImagePlugin, Preview
from .stats import display_limits

_MAX_SIDE, _GAP = 1024, 3


class Mosaic:
    """`previews` are by row and column. The gaps are 0, as is an array with no image yet."""

    def __init__(self, group: Group, previews: Mapping[tuple[int, int], Preview]) -> None:
        places = np.array(list(previews))
        self._first, counts = places.min(axis=0), np.ptp(places, axis=0) + 1
        largest = np.max([preview.shape for preview in previews.values()], axis=0)
        self._factor = math.ceil(max(counts * largest) / _MAX_SIDE)
        self._pitch = largest // self._factor + _GAP
        self._pixels = np.zeros(counts * self._pitch - _GAP, ">f4")
        self.plugin = ImagePlugin(group, self._pixels.size, "The mosaic")
        data, adu = self.plugin.data, Real(-1e30, 1e30, "adu", 2)
        self._upright = group.status("DisplayData", data.kind, data.value, "Mosaic, top row first")
        self._low = group.status("DisplayLow_RBV", adu, 0.0, "Lower zscale limit")
        self._high = group.status("DisplayHigh_RBV", adu, 1.0, "Upper zscale limit")
        self.plugin.blank(self._pixels.shape)
        self._upright.post(data.value)
        for place, preview in previews.items():
            preview.data.watch(partial(self._update, place, preview))

    def _update(self, place: tuple[int, int], preview: Preview) -> None:
        if not preview.version or self.plugin.enabled.value != "Enable":
            return
        (y, x), (height, width) = (place - self._first) * self._pitch, self._pitch - _GAP
        tile = binned(preview.image, self._factor)[:height, :width]
        self._pixels = pixels = self._pixels.copy()  # clients may still be sent the old one
        pixels[y : y + height, x : x + width] = 0
        pixels[y : y + len(tile), x : x + tile.shape[1]] = tile
        low, high = display_limits(pixels[::5, ::5], None)
        self._low.set(low)
        self._high.set(high)
        self._upright.post(pixels[::-1].reshape(-1))
        self.plugin.publish(pixels, preview.stamp.value, preview.unique_id.value, 1)
