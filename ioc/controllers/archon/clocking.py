"""An Archon's script as a timing program: it turns a recipe into parameters and their times."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from ioc.detectors.kind import DetectorKind
from ioc.exposure.clocking import Clocking, FrameReadout
from ioc.exposure.recipes import Integration, Reads, Recipe, Sampling, Schedule
from ioc.exposure.settings import SampleMode
from ioc.exposure.steps import RunScript
from ioc.signals.refused import REFUSALS, Refused
from sequencer.detectors.layout import ScanFormat

from .setup import Setup, Trigger
from .timing import Timing, timing_of

_NO_INT = (
    "the script does not raise INT just while it integrates, so the shutter's time is not known "
    "(`shutter: false` in the profile says that there is none)"
)
_FORCED_OPEN = "TRIGOUTFORCE and TRIGOUTLEVEL hold the shutter open, during the readout too"
_FORCED_SHUT = (
    "the file's TRIGOUTFORCE=1 and TRIGOUTLEVEL=0 hold the shutter shut, so no light would fall: "
    "take a Background, or override TRIGOUTFORCE with 0, or give the profile `shutter: false`"
)


def assembled(lines: int, columns: int, sample_bytes: int) -> ScanFormat:
    return ScanFormat(shape=(lines, columns), top_adu=(1 << 8 * sample_bytes) - 1)


@dataclass(frozen=True, eq=False)
class ArchonClocking(Clocking):
    """A setup, for one detector."""

    setup: Setup
    kind: DetectorKind

    def suit_detector(self) -> None:
        """Refuses a detector that cannot be read so. A generic one takes the frame's shape."""
        shape = None
        with suppress(*REFUSALS):
            shape = self.setup.geometry.shape
        self.kind.suit(self.setup.profile.nondestructive, shape)

    @cached_property
    def _scan(self) -> ScanFormat:
        geometry = self.setup.geometry
        return assembled(*geometry.shape, geometry.sample_bytes)

    @cached_property
    def _fowler(self) -> Setup:
        """The setup that starts a Fowler image, which has steps of its own for grouped reads."""
        profile = self.setup.profile
        if not profile.fowler:
            return self.setup
        grouped = profile.model_copy(update={"start": profile.fowler, "fowler": profile.start})
        return replace(self.setup, profile=grouped)

    def _for(self, mode: SampleMode) -> Setup:
        return self._fowler if mode is SampleMode.FOWLER else self.setup

    def frame(self) -> FrameReadout:
        if not self.setup.acf.entries:
            raise Refused("the Archon's configuration has not been read")
        frame_ns = timing_of(self.setup).frame_ns
        timing_of(self._fowler)
        self.suit_detector()
        return FrameReadout(frame_ns / 1e9, self._scan)

    def minimum_ns(self, sampling: Sampling) -> int:
        timing = timing_of(self._for(sampling.mode))
        if sampling.mode is SampleMode.SINGLE:
            return timing.spacing_ns
        return (sampling.frames_in_time - 1) * timing.closest_ns + timing.spacing_ns

    def schedule(self, recipe: Recipe) -> Schedule:
        setup = self._for(recipe.sampling.mode) if isinstance(recipe, Reads) else self.setup
        timing = timing_of(setup)
        warnings = timing.warnings
        if isinstance(recipe, Reads):
            step = _reads(recipe, setup, timing)
        else:
            step = _exposure(recipe, setup, timing)
            if step.shut is False and not step.lit:
                warnings += (_FORCED_OPEN if setup.trigger is Trigger.OPEN else _NO_INT,)
        reading_ns = sum(reads * apart_ns for reads, apart_ns in step.intervals) + timing.frame_ns
        return Schedule(
            steps=(step,),
            steered=(step,),
            scans=(self._scan,),
            time_ns=step.time_ns,
            lead_ns=step.lead_ns + (step.time_ns if step.unused else 0),
            duration_ns=step.lead_ns + reading_ns,
            read_times=None,
            lit=step.lit and step.time_ns > 0,
            delayed=timing.bias_is_dark,
            warnings=warnings,
        )


def _exposure(recipe: Integration, setup: Setup, timing: Timing) -> RunScript:
    """A bias is forced shut only if it would otherwise see light."""
    profile = setup.profile
    units = timing.units_for(recipe.time_ns)
    if profile.time_unit_s:
        units = round(recipe.time_ns / 1e9 / profile.time_unit_s)
    time, multiplier = timing.split(units)
    time_ns = round(timing.time_ns(time * multiplier), -3)
    shut = recipe.dark
    if not time:
        shut |= timing.flashes or setup.trigger is not Trigger.FOLLOWS_INT
    if profile.shutter and not shut and setup.trigger is Trigger.SHUT:
        raise Refused(_FORCED_SHUT)
    follows = setup.trigger is Trigger.FOLLOWS_INT and (timing.lights or not time)
    dark_ns = time_ns + timing.wait_ns if time else timing.bias_dark_ns
    return RunScript(
        setup.commands(profile.start, time, multiplier),
        lead_ns=timing.before_ns + dark_ns if time else timing.bias_lead_ns,
        time_ns=time_ns,
        dark_ns=dark_ns,
        shut=shut if profile.shutter else None,
        lit=profile.shutter and follows and not shut,
        stamped=time > 0 and (timing.stamped if multiplier == 1 else timing.stamped_multiplied),
    )


def _reads(recipe: Reads, setup: Setup, timing: Timing) -> RunScript:
    """The first read also resets, so Single sampling takes two and uses the second.

    The script's timer runs between all its reads, or only between its two groups if it has them.
    """
    mode, reads = sampling = recipe.sampling
    if mode is SampleMode.SINGLE:
        if reads > 1:
            raise Refused("this script takes one read in Single sampling")
        sampling = Sampling(SampleMode.FOWLER, 1)
    if timing.grouped_ns and mode is not SampleMode.FOWLER:
        raise Refused("this script reads in two groups, which suits only Fowler sampling")
    close_ns = timing.grouped_ns or recipe.time_ns // sampling.frames_in_time
    timed_ns = recipe.time_ns - (sampling.frames_in_time - 1) * close_ns
    time, multiplier = timing.split(timing.units_for(timed_ns - timing.spacing_ns))
    timed_ns = timing.spacing_ns + timing.time_ns(time * multiplier)
    close_ns = timing.grouped_ns or timed_ns
    time_ns = timed_ns + (sampling.frames_in_time - 1) * close_ns
    intervals = sampling.intervals(time_ns, close_ns)
    frames = 1 + sum(interval.reads for interval in intervals)
    return RunScript(
        setup.commands(setup.profile.start, time, multiplier, frames),
        lead_ns=timing.bias_lead_ns,
        time_ns=time_ns,
        intervals=intervals,
        unused=int(mode is SampleMode.SINGLE),
    )
