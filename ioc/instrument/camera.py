"""The camera group's settings and status."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from ioc.controllers.reb.loader import Sequencer
from ioc.detectors import subarrays
from ioc.detectors.clocking import Clocking
from ioc.exposure import routing as destinations
from ioc.exposure import sampling as modes
from ioc.signals.kinds import ENABLE, NO_YES, SECONDS, Choice, Name, Real, Text, Whole
from ioc.signals.signal import Alarm, Group
from sequencer.detectors.layout import CcdImage
from sequencer.detectors.spec import AladdinSpec

STATES = Choice(
    *("Idle", "Acquire", "Readout", "Correct", "Saving", "Aborting", "Error", "Waiting"),
    *("Initializing", "Disconnected", "Aborted"),
)
FRAME_TYPES = Choice("Normal", "Background", "FlatField", "DblCorrelation")
LONG_SECONDS = Real(0, 1e12, "s", 4)
PIXELS = Whole(unit="pixel")
NICI_MODES = {"arc_s": "Single", "arc_d": "Fowler"}
_RECTANGLE = {"MinX": "first column", "MinY": "first row", "SizeX": "width", "SizeY": "height"}


def only(*allowed: Any, why: str = "this detector") -> Callable[[Any], None]:
    """For a standard setting of which only some values can be honoured."""

    def check(value: Any) -> None:
        if value not in allowed:
            raise ValueError(f"{why} can only do {' or '.join(map(str, allowed))}, not {value}")

    return check


def parse_pattern(text: str) -> tuple[str, ...]:
    """`A B B A`, `a,b,b,a` or `ABBA`."""
    letters = re.sub(r"[\s,{}]", "", text).upper() or "A"
    if not re.fullmatch(r"[A-H]{1,64}", letters):
        raise ValueError("a coadd pattern is up to 64 of the letters A to H, as in `A B B A`")
    return tuple(letters)


def check_label(label: str) -> None:
    if not re.fullmatch(r"([A-Za-z0-9_][A-Za-z0-9_.+:-]{0,199})?", label):
        raise ValueError("a data label names a file: use letters, digits and _ . + : -")


class Camera:
    def __init__(self, group: Group, sequencer: Sequencer) -> None:
        self._sequencer = sequencer
        spec = sequencer.wanted.config.detector
        self.infrared = infrared = isinstance(spec, AladdinSpec)
        self._size = spec.wiring.shape[0]
        setting, status = group.setting, group.status

        def ccd_only(value: Any) -> Callable[[Any], None] | None:
            return None if infrared else only(value, why="a CCD")

        self.time = setting("AcquireTime", SECONDS, 1.0, "Integration time of each coadd")
        self.period = setting("AcquirePeriod", SECONDS, 0.0, "Least time between image starts")
        self.coadds = setting("NumExposures", Whole(1, 1_000_000), 1, "Coadds in each image")
        self.images = setting("NumImages", Whole(1), 1, "Images in a series")
        self.image_mode = setting(
            "ImageMode",
            Choice("Single", "Multiple", "Continuous"),
            "Multiple",
            "One, NumImages or until stopped",
        )
        self.mode = setting(
            "SampleMode",
            Choice("Single", "Fowler", "Ramp"),
            "Fowler" if infrared else "Single",
            "How the array is sampled",
            ccd_only("Single"),
        )
        self.reads = setting(
            "NumReads", Whole(1, 10_000), 1, "Reads in each group, or in a ramp", ccd_only(1)
        )
        self.pedestal_delay = setting(
            "PedestalDelay", SECONDS, 0.0, "Time from reset to first read", ccd_only(0)
        )
        self.pattern = setting(
            "CoaddPattern",
            Text(256),
            "A",
            "Buffer of each coadd, as in A B B A",
            self._check_pattern,
        )
        self.destinations = setting(
            "Destinations", Text(), "FF QUICKLOOK", "Where images go", destinations.check
        )
        self.sequence = setting("Sequence", Name(), "", "DHS data label", check_label)
        self.streaming = setting(
            "Streaming", NO_YES, "No", "Run a series into one cube", ccd_only("No")
        )
        self.raw = setting(
            "RawOutput", NO_YES, "No", "Save undecoded pixels with their map", ccd_only("No")
        )
        self.frame_type = setting(
            "FrameType",
            FRAME_TYPES,
            "Normal",
            "Or keep as the dark, or as the flat",
            only(*FRAME_TYPES.names[:3], why="FrameType (SampleMode gives CDS)"),
            transient=True,
        )
        self.callbacks = setting("ArrayCallbacks", ENABLE, "Enable", "Publish images")
        self.subarrays = setting(
            "Subarrays", Text(), "full", "x y w h, x y w h; or full", self._set_subarrays
        )
        transient = partial(setting, transient=True)
        self._first = [
            transient(name, PIXELS, 0, f"First subarray's {what}", partial(self._move_first, n))
            for n, (name, what) in enumerate(_RECTANGLE.items())
        ]
        self.state = status("DetectorState_RBV", STATES, "Initializing", "What the array is doing")
        self.message = status("StatusMessage_RBV", Text(), "", "Progress, warnings and refusals")
        self.counter = setting("ArrayCounter", Whole(), 0, "Images made", transient=True)
        self.counter_readback = group.signals[f"{self.counter.name}_RBV"]
        self.images_done = status("NumImagesCounter_RBV", Whole(), 0, "Images done in this series")
        self.coadds_done = status(
            "NumExposuresCounter_RBV", Whole(), 0, "Coadds done in this image"
        )
        self.remaining = status("TimeRemaining_RBV", LONG_SECONDS, 0.0, "Time left in this image")
        self.progress = status(
            "Progress_RBV", Real(0, 100, "%", 0), 0.0, "Share of this image done"
        )
        self.frame_time = status(
            "FrameTime_RBV", Real(0, 1e9, "s", 6), 0.0, "Time to read one frame"
        )
        self.minimum = status(
            "MinAcquireTime_RBV", Real(0, 1e12, "s", 6), 0.0, "Shortest AcquireTime"
        )
        self.shape = [
            status(f"ArraySize{axis}_RBV", PIXELS, 0, f"Image {what}")
            for axis, what in (("Y", "height"), ("X", "width"))
        ]
        self._clocking = sequencer.wanted
        sequencer.on_change.append(self._show_frame)
        self.mode.watch(self._show_minimum)
        self.reads.watch(self._show_minimum)

    def say(self, text: str, alarm: Alarm = Alarm.NONE) -> None:
        self.message.post(text, alarm)

    def _check_pattern(self, text: str) -> None:
        if len(set(parse_pattern(text))) > 1 and not self.infrared:
            raise ValueError("a CCD has only one coadd buffer")

    async def _set_subarrays(self, text: str) -> str:
        if not self.infrared and text.lower() not in ("", "full"):
            raise ValueError("a CCD's window is set by its program's pointers, such as ReadRows")
        await self._sequencer.set_subarrays(subarrays.parse(text, self._size))
        return subarrays.describe(self._sequencer.wanted.rectangles)

    async def _move_first(self, index: int, value: int) -> None:
        """As in areaDetector, moving the corner shrinks a rectangle that would reach outside."""
        numbers = [setting.value for setting in self._first]
        if value != numbers[index]:
            numbers[index] = value
            if index < 2:
                numbers[index + 2] = min(numbers[index + 2], self._size - value)
            rectangles = (subarrays.Rectangle(*numbers), *self._sequencer.wanted.rectangles[1:])
            await self.subarrays.put(subarrays.describe(rectangles))

    def _show_frame(self, clocking: Clocking) -> None:
        self._clocking, shape = clocking, (self._size, self._size) if self.infrared else (0, 0)
        try:
            seconds, image = clocking.frame()
            shape = image.shape if isinstance(image, CcdImage) else shape
            self.frame_time.set(seconds)
        except ValueError as error:
            self.frame_time.set(0.0, Alarm.INVALID)
            self.say(f"Acquire cannot use this program: {error}", Alarm.MINOR)
        for signal, size in zip(self.shape, shape, strict=True):
            signal.set(size)
        first = clocking.rectangles[0] if clocking.rectangles else (0, 0, *shape[::-1])
        for setting, number in zip(self._first, first, strict=True):
            setting.set(number)
        self.subarrays.set(subarrays.describe(clocking.rectangles))
        self._show_minimum()

    def _show_minimum(self) -> None:
        shortest_ns = 0
        if self.infrared:
            with suppress(ValueError):
                shortest_ns = modes.minimum_ns(self._clocking, self.mode.value, self.reads.value)
        self.minimum.set(shortest_ns / 1e9, self.frame_time.alarm)
