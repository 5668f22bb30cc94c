"""What a detector on an Archon can do, and how its profile exposes it."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from ioc.detectors.kind import Abilities, DetectorConfig, DetectorKind, FrameReadout
from ioc.exposure import sampling
from ioc.exposure.levels import ReadTimes
from ioc.exposure.plan import Plan, Response
from ioc.exposure.record import Conditions
from ioc.exposure.settings import FrameType, SampleMode, Settings
from ioc.exposure.steps import FetchStored, Loop, RunScript
from ioc.signals.refused import REFUSALS, Refused
from pixelserver.messages import MOST_SHOWN_WHOLE
from sequencer.detectors.layout import ScanFormat

from .cards import ArchonLayout
from .setup import Setup, Trigger, from_file
from .spec import ArchonSpec
from .timing import Timing, timing_of

MAX_TAPS = 72
_NO_INT = (
    "the script does not raise INT as it integrates, so the shutter's state is not known "
    "(`shutter: false` in the profile says that there is none)"
)
_FORCED_OPEN = "TRIGOUTFORCE and TRIGOUTLEVEL hold the shutter open, during the readout too"
_FORCED_SHUT = (
    "the file's TRIGOUTFORCE=1 and TRIGOUTLEVEL=0 hold the shutter shut, so no light would fall: "
    "take a Background, or override TRIGOUTFORCE with 0, or give the profile `shutter: false`"
)


class ArchonKind(DetectorKind):
    """Its clocking is a Setup, or None until one is read. `in_file` is the configured ACF's."""

    name, noun, spec_type = "archon", "this Archon's detector", ArchonSpec
    views = MAX_TAPS
    spec: ArchonSpec

    def __init__(self, config: DetectorConfig) -> None:
        super().__init__(config)
        archon = self.spec.archon
        self.model, self.layout = "Detector on an Archon", ArchonLayout(self.spec)
        self.can = Abilities(shutter=True)
        if archon.profile.nondestructive:
            self.can = Abilities(tuple(SampleMode), beams=True)
        self.in_file = from_file(archon) if archon.acf else None
        self.most_pixels = 2 * MOST_SHOWN_WHOLE
        if self.in_file:
            self.take_shape(self.in_file)

    def take_shape(self, setup: Setup) -> None:
        with suppress(*REFUSALS):
            self.shape = setup.geometry.shape

    def frame(self, clocking: Any) -> FrameReadout:
        if clocking is None:
            raise Refused("the Archon's configuration has not been read")
        return FrameReadout(timing_of(clocking).frame_ns / 1e9, clocking.scan)

    def response(self, clocking: Any, scan: ScanFormat | None, conditions: Conditions) -> Response:
        return self._response(clocking.geometry.sample_bytes)

    def _response(self, sample_bytes: int) -> Response:
        top = (1 << 8 * sample_bytes) - 1
        saturation_adu = min(self.spec.saturation_adu or top, top)
        return Response((self.spec.gain_e_per_adu,), self.spec.read_noise_e, saturation_adu)

    def plan_stored(
        self, settings: Settings, frame: object, lines: int, columns: int, sample_bytes: int
    ) -> Plan:
        """Saves a frame that the controller holds, as it is."""
        response = self._response(sample_bytes)
        image = sampling.as_read(ScanFormat(shape=(lines, columns)), settings, response)
        return Plan(settings, frame, response, steps=(FetchStored(),), images=(image,))

    def minimum_ns(self, clocking: Any, mode: SampleMode, reads: int) -> int:
        return timing_of(clocking).spacing_ns * _gaps(mode, reads) if clocking else 0

    def plan(self, settings: Settings, clocking: Any, response: Response) -> Plan:
        """The script's timer has a unit, so the plan's settings have the time that results."""
        setup: Setup = clocking
        timing = timing_of(setup)
        warnings = list(timing.warnings)
        if setup.profile.nondestructive:
            step = _reads(settings, setup, timing)
        else:
            step = _exposure(settings, setup, timing)
            if step.shut is False and not step.lit:
                warnings.append(_FORCED_OPEN if setup.trigger is Trigger.OPEN else _NO_INT)
        if abs(step.time_ns - settings.time_ns) > max(1e6, 1e-4 * settings.time_ns):
            warnings.append(f"the script's timer makes AcquireTime {step.time_ns / 1e9:.9g} s")
        if settings.mode is SampleMode.RAMP and not self.spec.measured:
            warnings.append("the ramp's VAR and DQ assume a gain and a noise: configure your own")
        digits = 9 if setup.profile.nondestructive else 6
        settings = replace(settings, time_s=round(step.time_ns / 1e9, digits))
        image = sampling.as_read(setup.scan, settings, response)
        if settings.coadds > 1 or settings.mode is not SampleMode.SINGLE:
            image = sampling.coadded(setup.scan, settings, response, ReadTimes())
        each_ns = step.lead_ns + (step.frames - 1) * step.spacing_ns + timing.frame_ns
        return Plan(
            settings,
            setup,
            response,
            steps=(Loop(settings.coadds, (step,)),),
            images=(image,),
            duration_ns=settings.coadds * each_ns,
            lead_ns=step.lead_ns,
            warnings=tuple(warnings),
            lit=step.lit and step.time_ns > 0,
        )


def _exposure(settings: Settings, setup: Setup, timing: Timing) -> RunScript:
    """A bias is forced shut only if it would otherwise see light."""
    profile = setup.profile
    units = timing.units_for(settings.time_ns)
    if profile.time_unit_s:
        units = round(settings.time_s / profile.time_unit_s)
    time, multiplier = timing.split(units)
    time_ns = timing.time_ns(time * multiplier)
    shut = settings.frame_type is FrameType.BACKGROUND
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


def _reads(settings: Settings, setup: Setup, timing: Timing) -> RunScript:
    """The script spaces all its reads alike, and the first of them also resets."""
    mode, reads = settings.mode, settings.reads
    if mode is SampleMode.RAMP and reads < 2:
        raise Refused("a ramp needs NumReads of 2 or more")
    if mode is SampleMode.SINGLE and reads > 1:
        raise Refused("this script takes one read in Single sampling")
    gaps = _gaps(mode, reads)
    if settings.time_ns < gaps * timing.spacing_ns:
        raise Refused(
            f"AcquireTime {settings.time_s:g} s is too short for {mode} sampling "
            f"with {reads} reads: the minimum is {gaps * timing.spacing_ns / 1e9:.9g} s"
        )
    time, multiplier = timing.split(timing.units_for(settings.time_ns / gaps - timing.spacing_ns))
    spacing_ns = timing.spacing_ns + timing.time_ns(time * multiplier)
    frames = reads if mode is SampleMode.RAMP else 2 * reads
    return RunScript(
        setup.commands(setup.profile.start, time, multiplier, frames),
        lead_ns=timing.bias_lead_ns,
        time_ns=gaps * spacing_ns,
        frames=frames,
        unused=int(mode is SampleMode.SINGLE),
        spacing_ns=spacing_ns,
    )


def _gaps(mode: SampleMode, reads: int) -> int:
    """How many spacings between reads make up the integration time."""
    return {SampleMode.FOWLER: reads, SampleMode.RAMP: max(1, reads - 1)}.get(mode, 1)
