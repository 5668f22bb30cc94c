"""The camera group's settings and status."""

import math
from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum
from typing import Any

from ioc.controllers.controller import Controller
from ioc.detectors.kind import DetectorKind
from ioc.exposure.routing import parse_destinations
from ioc.exposure.settings import FrameType, SampleMode, parse_pattern
from ioc.exposure.subarrays import Readout
from ioc.signals.kinds import (
    FLAG,
    KELVIN,
    LONG_SECONDS,
    PIXELS,
    SECONDS,
    SWITCH,
    Choice,
    Name,
    Real,
    Text,
    Whole,
)
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Alarm, Group
from pixelserver.destinations.dhs import check_label

from .notices import Holds, Notices
from .window import Window


class DetectorState(StrEnum):
    """areaDetector's, all of which ophyd-async expects."""

    IDLE = "Idle"
    ACQUIRE = "Acquire"
    READOUT = "Readout"
    CORRECT = "Correct"
    SAVING = "Saving"
    ABORTING = "Aborting"
    ERROR = "Error"
    WAITING = "Waiting"
    INITIALIZING = "Initializing"
    DISCONNECTED = "Disconnected"
    ABORTED = "Aborted"


ACQUIRING = Choice("Done", "Acquiring")
_STATES, _MODES = Choice(*DetectorState), Choice(*SampleMode)
_IMAGE_MODES = Choice("Single", "Multiple", "Continuous")
_FRAME_TYPES = Choice(*FrameType, "DblCorrelation")
_PERCENT, _EXACT_SECONDS = Real(0, 100, "%", 0), Real(0, 1e12, "s", 6)
NICI_MODES = {"arc_s": SampleMode.SINGLE, "arc_d": SampleMode.FOWLER}


def only(*allowed: Any, why: str = "this detector") -> Callable[[Any], None]:
    """For a standard setting of which only some values can be honoured."""

    def spelt(value: Any) -> str:
        return FLAG.show(value) if isinstance(value, bool) else str(value)

    def check(value: Any) -> None:
        if value not in allowed:
            names = " or ".join(map(spelt, allowed))
            raise Refused(f"{why} can only do {names}, not {spelt(value)}")

    return check


def _check_destinations(text: str) -> None:
    parse_destinations(text)


class Camera:
    """areaDetector's `cam1:`, with the settings of sampling."""

    def __init__(
        self, group: Group, kind: DetectorKind, controller: Controller, notices: Notices
    ) -> None:
        self._kind = kind
        self._controller = controller
        self._notices = notices
        can = kind.can
        why = f"{kind.noun}, on this controller," if controller.can else kind.noun
        setting, status = group.setting, group.status

        def unless(able: bool, value: Any) -> Callable[[Any], None] | None:
            return None if able else only(value, why=why)

        self.time = setting("AcquireTime", SECONDS, 1.0, "Integration time of each coadd")
        self.period = setting(
            "AcquirePeriod", SECONDS, 0.0, "Least time between image starts", live=True
        )
        self.coadds = setting("NumExposures", Whole(1, 1_000_000), 1, "Coadds in each image")
        self.images = setting(
            "NumImages", Whole(0), 1, "Images in a series; 0 for no limit", live=True
        )
        doc = "One, NumImages or until stopped"
        self.image_mode = setting("ImageMode", _IMAGE_MODES, "Multiple", doc, live=True)
        usual = SampleMode.FOWLER if SampleMode.FOWLER in can.modes else can.modes[0]
        doc, check = "How the array is sampled", only(*can.modes, why=why)
        self.mode = setting("SampleMode", _MODES, usual, doc, check)
        doc = "Reads in each group, or in a ramp"
        self.reads = setting("NumReads", Whole(1, 10_000), 1, doc, unless(len(can.modes) > 1, 1))
        doc = "Time from reset to first read"
        self.pedestal_delay = setting("PedestalDelay", SECONDS, 0.0, doc, unless(can.resets, 0))
        doc = "Buffer of each coadd, as in A B B A"
        self.pattern = setting("CoaddPattern", Text(256), "A", doc, self._check_pattern)
        doc = "Where images go"
        self.destinations = setting(
            "Destinations", Text(), "FF QUICKLOOK", doc, _check_destinations
        )
        self.sequence = setting("Sequence", Name(), "", "DHS data label", check_label)
        mapped = unless(can.streaming, False)
        self.streaming = setting("Streaming", FLAG, False, "Run a series into one cube", mapped)
        doc = "Save undecoded pixels with their map"
        self.raw = setting("RawOutput", FLAG, False, doc, mapped)
        doc = "Or keep as the dark, or as the flat"
        check = only(*FrameType, why="FrameType (SampleMode gives CDS)")
        self.frame_type = setting("FrameType", _FRAME_TYPES, "Normal", doc, check, transient=True)
        doc = "Keep every raw read in a file"
        self.save_reads = setting("SaveReads", FLAG, False, doc, unless(kind.segments == 1, False))
        self.callbacks = setting("ArrayCallbacks", SWITCH, True, "Publish images", live=True)
        self.window = Window(group, controller)
        self.state = status("DetectorState_RBV", _STATES, "Initializing", "What the array is doing")
        self.acquiring = status("Acquire_RBV", ACQUIRING, "Done", "Whether a series is under way")
        group.follower("AcquireBusy", self.acquiring, "Acquiring, until files are closed")
        self.preparing = status("Preparing_RBV", Whole(0, 1), 0, "1 while an exposure is set up")
        self.integrating = status("Integrating_RBV", FLAG, False, "No once the telescope may move")
        self.new_time = status("ChangeTime_RBV", LONG_SECONDS, 0.0, "What ChangeTime last came to")
        self.paused = status("Pause_RBV", FLAG, False, "Whether the exposure is paused")
        self.message = status("StatusMessage_RBV", Text(), "", "Progress, warnings and refusals")
        self.counter = setting("ArrayCounter", Whole(), 0, "Images made", transient=True, live=True)
        self.counter_readback = group.signals[f"{self.counter.name}_RBV"]
        self.images_done = status("NumImagesCounter_RBV", Whole(), 0, "Images done in this series")
        self.coadds_done = status("NumExposuresCounter_RBV", Whole(), 0, "Coadds done in the image")
        self.remaining = status("TimeRemaining_RBV", LONG_SECONDS, 0.0, "Time left in this image")
        self.progress = status("Progress_RBV", _PERCENT, 0.0, "Share of this image done")
        self.frame_time = status("FrameTime_RBV", _EXACT_SECONDS, 0.0, "Time to read one frame")
        self.minimum = status("MinAcquireTime_RBV", _EXACT_SECONDS, 0.0, "Shortest AcquireTime")
        height = status("ArraySizeY_RBV", PIXELS, 0, "Image height")
        self.shape = height, status("ArraySizeX_RBV", PIXELS, 0, "Image width")
        self.kelvin = status("Kelvin_RBV", KELVIN, 0.0, "The detector's temperature")
        emulated = controller.host.config.temperature
        if isinstance(emulated, float) and controller.simulated:
            self.kelvin.set(emulated)
        else:
            self.kelvin.set(0.0, Alarm.INVALID)
        self._clocking = controller.clocking  # the last whose frame has been worked out
        self._unusable = ""  # why the program cannot be used
        self.message.watch(self._on_message)
        controller.on_change.append(self._show_frame)
        self.mode.watch(self._show_minimum)
        self.reads.watch(self._show_minimum)

    def say(self, text: str, alarm: Alarm = Alarm.NONE, holds: Holds | None = None) -> None:
        """With `holds`, it is a condition, which is cleared when that gives False."""
        self._notices.post(self.message, text, alarm, holds)

    def _on_message(self) -> None:
        """A refused Acquire shows as Error for as long as its message stands."""
        shows_error = self.state.value == DetectorState.ERROR and self.acquiring.value == "Done"
        if shows_error and not self.message.value:
            self.rest(bool(self._controller.host.in_error()))

    @property
    def is_exposing(self) -> bool:
        return self.state.value in (DetectorState.ACQUIRE, DetectorState.READOUT)

    def rest(self, in_error: bool) -> None:
        """Shows that it is not acquiring."""
        if in_error:
            self.state.set(DetectorState.ERROR, Alarm.MAJOR)
        else:
            self.state.set(DetectorState.IDLE)

    def series_length(self) -> int | None:
        """None if it goes on until it is stopped."""
        return {"Single": 1, "Multiple": self.images.value or None}.get(self.image_mode.value)

    def _check_pattern(self, text: str) -> None:
        if len(set(parse_pattern(text))) > 1 and not self._kind.can.beams:
            raise Refused(f"{self._kind.noun} has only one coadd buffer")

    def _show_frame(self) -> None:
        """A segment has no size but that which a program gives it."""
        kind, self._clocking = self._kind, self._controller.clocking
        height, width = kind.shape if kind.segments == 1 else (0, 0)
        try:
            seconds, scan = kind.frame(self._clocking)
            if scan:
                height, width = scan.shape
            self.frame_time.set(seconds, Alarm.INVALID if math.isnan(seconds) else Alarm.NONE)
            self._unusable = ""
        except REFUSALS as error:
            self.frame_time.set(0.0, Alarm.INVALID)
            self._unusable = str(error)
            text = f"Acquire cannot use this program: {error}"
            self.say(text, Alarm.MINOR, holds=lambda: bool(self._unusable))
        if mismatch := self._controller.mismatch:
            self.say(mismatch, Alarm.MINOR, holds=lambda: bool(self._controller.mismatch))
        self._notices.review()
        for signal, number in zip(self.shape, (height, width), strict=True):
            signal.set(number)
        self.window.show(height, width)
        self._show_minimum()

    def minimum_ns(self, mode: str, reads: int, window: tuple[str, int] | None = None) -> int:
        """The shortest AcquireTime under other settings. `window` is subarrays and averages."""
        clocking = self._controller.clocking
        if window:
            subarrays, averages = window
            readout = Readout(self._kind.subarrays(subarrays), averages)
            if readout != self._controller.asked:
                clocking = self._controller.with_readout(readout)
        return self._kind.minimum_ns(clocking, SampleMode(mode), reads)

    def _show_minimum(self) -> None:
        shortest_ns, mode = 0, SampleMode(self.mode.value)
        with suppress(*REFUSALS):
            shortest_ns = self._kind.minimum_ns(self._clocking, mode, self.reads.value)
        self.minimum.set(shortest_ns / 1e9, self.frame_time.alarm)
