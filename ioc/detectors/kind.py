"""The interface of a kind of detector."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from pydantic import Field, SerializeAsAny

from ioc.compat.kinds import EarlierKind
from ioc.exposure import sampling
from ioc.exposure.cards import FitsLayout
from ioc.exposure.clocking import Clocking, FrameReadout, traced
from ioc.exposure.plan import ImagePlan, Plan, Response
from ioc.exposure.recipes import Integration, Reads, Recipe, Sampling, Schedule
from ioc.exposure.record import Conditions
from ioc.exposure.settings import Change, FrameType, SampleMode, Settings
from ioc.exposure.steering import Actual, Course
from ioc.exposure.steps import Loop
from ioc.exposure.subarrays import Readout, Rectangles, parse_rectangles
from ioc.signals.refused import Refused
from pixelserver.arrays import Pixels
from sequencer.detectors.detector import Detector
from sequencer.detectors.layout import Layout, ScanFormat
from sequencer.detectors.spec import DetectorSpec, Strict
from sequencer.waveform.tree import Piece

__all__ = ["Abilities", "DetectorConfig", "DetectorKind", "FrameReadout"]
_ANNOUNCED_COADD_S = 0.2  # shorter coadds would only make the state flicker


class DetectorConfig(Strict):
    """The keys of an array's configuration that concern its detector."""

    detector: SerializeAsAny[DetectorSpec]
    channel: str = Field("", pattern=r"^[A-Z]?$")
    filter: str = ""
    slot: str = ""
    arcsec_per_pixel: float = Field(0.018, gt=0)


@dataclass(frozen=True)
class Abilities:
    """What a detector or a controller can do. Settings for the rest take only their first value.

    `resets` covers background resets and the pedestal delay, `beams` is more than one coadd
    buffer, and `streaming` includes raw output.
    """

    modes: tuple[SampleMode, ...] = (SampleMode.SINGLE,)
    shutter: bool = False
    resets: bool = False
    beams: bool = False
    subarrays: bool = False
    averages: bool = False
    streaming: bool = False

    def within(self, other: "Abilities") -> "Abilities":
        """What both can do."""
        flags = (field.name for field in fields(self) if field.name != "modes")
        both = {name: getattr(self, name) and getattr(other, name) for name in flags}
        return Abilities(tuple(mode for mode in self.modes if mode in other.modes), **both)


class DetectorKind(EarlierKind, ABC):
    """All that differs between kinds of detector. It knows no controller, and raises Refused.

    `name` is the configuration's `kind`, and `noun` is what refusals call it. `emulator` makes
    the emulated detector from a spec. `inverted_bits` are those that its ADC sends inverted.
    A `nondestructive` one keeps its charge when it is read. One that `follows_lines` can only be
    understood from its clock lines, and not from a frame that a controller has assembled.
    """

    name: str
    noun = "this detector"
    spec_type: type[DetectorSpec]
    emulator: Callable[[Any], Detector]
    can = Abilities()
    nondestructive = False
    follows_lines = False
    segments = 1
    views = 0  # the parts of an image that image1:Segment chooses from, if not its segments
    inverted_bits = 0

    @classmethod
    def check_class(cls) -> None:
        """Refuses a site's kind that lacks a member, or whose members contradict each other."""
        missing = [*cls.__abstractmethods__]
        if not hasattr(cls, "spec_type"):
            missing.append("spec_type")
        elif cls.spec_type.shape is DetectorSpec.shape:
            missing.append("spec_type.shape")
        if missing:
            raise Refused(f"the kind {cls.name} lacks `{'`, `'.join(sorted(missing))}`")
        samples = set(cls.can.modes) - {SampleMode.SINGLE}
        if samples and not cls.nondestructive and cls.plan is DetectorKind.plan:
            raise Refused(f"the kind {cls.name} is not `nondestructive`, so it can only do Single")

    def __init__(self, config: DetectorConfig) -> None:
        self.config = config
        self.spec: Any = config.detector
        self.shape = config.detector.shape
        self.model = self.name
        self.layout = FitsLayout()
        self.most_pixels = math.prod(self.shape)  # in an image, or in one segment

    @abstractmethod
    def response(
        self, clocking: Clocking, scan: ScanFormat | None, conditions: Conditions
    ) -> Response:
        """Its gain, noise and saturation when it is read so."""

    def follow(self, pieces: list[Piece], layout: Layout) -> None:
        """Adds to a layout the scans, and any reset, that a run's clock lines make."""
        raise Refused(f"{self.noun} has no model of its clock lines")

    def suit(self, nondestructive: bool, shape: tuple[int, int] | None) -> None:
        """Refuses frames that a controller assembles, unless they are its images."""
        if self.follows_lines:
            raise Refused(f"its controller assembles the frames, but {self.noun}'s are decoded")
        if nondestructive != self.nondestructive:
            reads = "non-destructive" if self.nondestructive else "destructive"
            raise Refused(f"{self.noun}'s reads are {reads}, but the program's are not")
        if shape not in (None, self.shape):
            sizes = ("x".join(map(str, each[::-1])) for each in (self.shape, shape or ()))
            raise Refused("{} is {}, but the program's frame is {}".format(self.noun, *sizes))

    def reset(self, clocking: Clocking) -> Layout:
        """The routine that resets it."""
        return traced(clocking).configured_reset()

    def read(self, clocking: Clocking) -> Layout:
        """The routine that makes one scan."""
        return traced(clocking).configured_read()

    def frame(self, clocking: Clocking) -> FrameReadout:
        return clocking.frame()

    def minimum_ns(self, clocking: Clocking, mode: SampleMode, reads: int) -> int:
        return clocking.minimum_ns(Sampling(mode, reads)) if self.nondestructive else 0

    def plan(self, settings: Settings, clocking: Clocking, response: Response) -> Plan:
        """A timer has a unit, so the plan's settings have the time that will really result."""
        schedule = clocking.schedule(self._recipe(settings, clocking))
        warnings = schedule.warnings
        if schedule.time_ns != settings.time_ns:
            if abs(schedule.time_ns - settings.time_ns) > max(1e6, 1e-4 * settings.time_ns):
                warnings += (f"the timer makes AcquireTime {schedule.time_ns / 1e9:.9g} s",)
            settings = replace(settings, time_s=schedule.time_ns / 1e9)
        return Plan(
            settings,
            clocking,
            response,
            steps=(Loop(settings.coadds, schedule.steps),),
            images=self._images(settings, schedule, response),
            duration_ns=settings.coadds * schedule.duration_ns,
            lead_ns=schedule.lead_ns,
            warnings=warnings,
            lit=schedule.lit,
            delayed=schedule.delayed,
            course=self._course(settings, clocking, schedule),
            schedule=schedule,
        )

    def _course(self, settings: Settings, clocking: Clocking, schedule: Schedule) -> Course | None:
        if settings.streaming or not schedule.steered:
            return None
        course = Course(settings.time_ns, settings.coadds)
        if not self.nondestructive:
            return course
        if settings.mode is SampleMode.RAMP:
            spacing_ns = settings.time_ns // (settings.reads - 1)
            return replace(course, least_ns=spacing_ns, spacing_ns=spacing_ns)
        least_ns = self.minimum_ns(clocking, settings.mode, settings.reads)
        return replace(course, least_ns=least_ns, last_scans=settings.reads)

    def as_taken(self, plan: Plan, actual: Actual) -> Plan:
        """The plan that would have given an exposure which was changed. Nothing corrects it."""
        assert plan.course and plan.schedule
        asked, (image,) = plan.settings, plan.images
        spacing_ns = plan.course.spacing_ns
        settings = replace(
            asked,
            time_s=actual.time_ns / 1e9,
            reads=round(actual.time_ns / spacing_ns) + 1 if spacing_ns else asked.reads,
            coadds=actual.coadds,
            pattern=asked.pattern[: actual.coadds],
            dark=None,
            flat=None,
            change=Change(
                asked.time_s * asked.coadds, asked.coadds, actual.pauses, actual.paused_ns / 1e9
            ),
        )
        (taken,) = self._images(settings, plan.schedule, plan.response)
        return replace(plan, settings=settings, images=(replace(taken, made=image.outputs),))

    def _recipe(self, settings: Settings, clocking: Clocking) -> Recipe:
        if not self.nondestructive:
            dark = settings.frame_type is FrameType.BACKGROUND
            return Integration(time_ns=settings.time_ns, dark=dark)
        shortest_ns = self.minimum_ns(clocking, settings.mode, settings.reads)
        if settings.mode is SampleMode.RAMP and settings.reads < 2:
            raise Refused("a ramp needs NumReads of 2 or more")
        if settings.time_ns < shortest_ns:
            raise Refused(
                f"AcquireTime {settings.time_s:g} s is too short for {settings.mode} sampling "
                f"with {settings.reads} reads: the minimum is {shortest_ns / 1e9:.9g} s"
            )
        long_enough = settings.coadds == 1 or settings.time_s >= _ANNOUNCED_COADD_S
        return Reads(
            sampling=Sampling(settings.mode, settings.reads),
            time_ns=settings.time_ns,
            pedestal_delay_ns=round(settings.pedestal_delay_s * 1e9),
            announced=long_enough and not settings.streaming,
        )

    def _images(
        self, settings: Settings, schedule: Schedule, response: Response
    ) -> tuple[ImagePlan, ...]:
        scans = schedule.scans
        if settings.coadds == 1 and not self.nondestructive:
            return tuple(sampling.as_read(scan, settings, response) for scan in scans)
        if len(scans) != 1:
            raise Refused(f"coadds need a recipe that reads one image, not {len(scans)}")
        return (sampling.coadded(scans[0], settings, response, schedule.read_times),)

    def place(self, array_number: int) -> tuple[int, int] | None:
        """Its row and column in a mosaic of several arrays, if it is part of one."""
        return None

    def check(self, biases: Collection[str]) -> None:
        """Refuses a configuration that lacks what this kind needs."""

    def mismatch(self, clocking: Clocking) -> str:
        """Says which clocks fail it, if the program seems to be for another detector."""
        return ""

    def subarrays(self, text: str) -> Rectangles:
        """The rectangles that a Subarrays setting gives; none for the full frame."""
        if not self.can.subarrays and text.lower() not in ("", "full"):
            raise Refused(
                f"{self.noun}'s window is set by its program's pointers, such as ReadRows"
            )
        return parse_rectangles(text, self.shape[0])

    def window(self, rectangles: Rectangles) -> tuple[Pixels, Pixels] | None:
        """Masks of the pixels that are wanted, and of the blocks that must be clocked for them."""
        return None

    def readout(self, clocking: Clocking) -> Readout:
        """What its scans really read, which pointers may have changed."""
        return Readout()

    def bias_volts(self, volts: Mapping[str, float]) -> float | None:
        """The reverse bias of its diodes, if it has one."""
        return None

    def biased_to(self, bias_volts: float, volts: Mapping[str, float]) -> dict[str, float]:
        """The voltages to change, for that reverse bias."""
        raise Refused(f"{self.noun} has no reverse bias")
