"""The image groups: the last image, and a binned preview of the whole detector."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ioc.signals.kinds import ENABLE, PIXELS, Real, Waveform, Whole
from ioc.signals.signal import Group
from pixelserver.arrays import Pixels
from pixelserver.destinations.preview import MAX_SIDE


class Plugin:
    """What areaDetector's plugins have in common: the size and count of the images they get."""

    def __init__(self, group: Group, does: str) -> None:
        self.group = group
        status, transient = group.status, partial(group.setting, transient=True)
        self.width = status("ArraySize0_RBV", PIXELS, 0, "Width")
        self.height = status("ArraySize1_RBV", PIXELS, 0, "Height")
        sizes = Waveform(10, integer=True, unit="pixel")
        self.dimensions = status("Dimensions_RBV", sizes, np.zeros(10, int), "Width, height, 1")
        self.counter = transient("ArrayCounter", Whole(), 0, "Images taken in")
        self.unique_id = status("UniqueId_RBV", Whole(), 0, "The camera's count for this image")
        self.stamp = status("TimeStamp_RBV", Real(0, 1e11, "s", 6), 0, "Board time, since 1970 UTC")
        self.dropped = transient("DroppedArrays", Whole(), 0, "Streamed frames not shown")
        self.enabled = group.setting("EnableCallbacks", ENABLE, "Enable", f"{does} images here")

    def resize(self, height: int, width: int) -> None:
        if (height, width) != (self.height.value, self.width.value):
            self.dimensions.post(np.array([width, height, 1] + [0] * 7, np.int32))
        self.width.set(width)
        self.height.set(height)


class ImagePlugin(Plugin):
    def __init__(self, group: Group, length: int, what: str) -> None:
        self._length, self.version = length, 0
        self.image: Pixels = np.zeros(0, ">f4")
        kind = Waveform(length, unit="adu")
        self.data = group.status("ArrayData", kind, self.image, f"{what}, row 0 first")
        super().__init__(group, "Publish")

    def blank(self, shape: tuple[int, int]) -> None:
        """Clients need sizes before the first image."""
        self._post(np.zeros(shape, ">f4"))

    def publish(self, image: Pixels, start_s: float, unique_id: int, images: int) -> None:
        """Sizes come before the data, and the counter after, for clients that watch either.

        Updates are stamped as they are posted, as an archiver drops old ones. Only TimeStamp
        has the exposure's start.
        """
        if self.enabled.value == "Enable":
            self.unique_id.set(unique_id)
            self.stamp.set(start_s)
            self.version += 1
            self._post(image)
            self.dropped.set(self.dropped.value + max(0, images - 1))
            self.counter.set(self.counter.value + min(1, images))

    def _post(self, image: Pixels) -> None:
        image = image[: max(1, self._length // image.shape[1]), : self._length]
        self.resize(*image.shape)
        self.image = image
        self.data.post(image.reshape(-1))


class Preview(ImagePlugin):
    """The binned detector, with a copy for viewers that draw the first row at the top."""

    def __init__(self, group: Group, detector: Callable[[], tuple[int, int]]) -> None:
        super().__init__(group, MAX_SIDE**2, "Binned preview")
        self._detector = detector
        self._upright = group.status(
            "DisplayData", self.data.kind, self.data.value, "Binned preview, top row first"
        )
        self._spans = [
            group.status(f"Span{axis}_RBV", PIXELS, 0, f"Detector {what} that the preview spans")
            for axis, what in (("Y", "rows"), ("X", "columns"))
        ]

    @property
    def _factor(self) -> int:
        return math.ceil(max(self._detector()) / MAX_SIDE)

    @property
    def shape(self) -> tuple[int, int]:
        height, width = self._detector()
        return math.ceil(height / self._factor), math.ceil(width / self._factor)

    def _post(self, image: Pixels) -> None:
        """One that is not of the whole detector, such as a raw scan, spans its own pixels."""
        super()._post(image)
        whole = all(0 <= a - b <= 1 for a, b in zip(self.shape, image.shape, strict=True))
        for span, size in zip(self._spans, self.image.shape, strict=True):
            span.set(size * self._factor if whole else size)
        self._upright.post(self.image[::-1].reshape(-1))
