"""What a detector on an Archon can do, and how its profile exposes it."""

import math
from dataclasses import replace
from typing import Any

from ioc.detectors.kind import Abilities, DetectorConfig, DetectorKind, FrameReadout
from ioc.exposure import sampling
from ioc.exposure.levels import ReadTimes
from ioc.exposure.plan import Plan, Response
from ioc.exposure.record import Conditions
from ioc.exposure.settings import FrameType, SampleMode, Settings
from ioc.exposure.steps import Loop, RunScript
from ioc.signals.refused import Refused
from pixelserver.messages import MOST_SHOWN_WHOLE
from sequencer.detectors.layout import ScanFormat

from .cards import ArchonLayout
from .setup import Setup, Timing, from_file
from .spec import ArchonSpec

MAX_TAPS = 72
_NO_FRAME = "the script does not seem to complete a frame with this profile and these parameters"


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
            self.shape = self.in_file.geometry.shape

    def frame(self, clocking: Any) -> FrameReadout:
        if clocking is None:
            raise Refused("the Archon's configuration has not been read")
        timing = clocking.timing
        return FrameReadout(timing.frame_ns / 1e9 if timing else math.nan, clocking.scan)

    def response(self, clocking: Any, scan: ScanFormat | None, conditions: Conditions) -> Response:
        top = (1 << 8 * clocking.geometry.sample_bytes) - 1
        return Response((self.spec.gain_e_per_adu,), self.spec.read_noise_e, top)

    def minimum_ns(self, clocking: Any, mode: SampleMode, reads: int) -> int:
        timing = clocking and clocking.timing
        return int(timing.spacing_ns * _gaps(mode, reads)) if timing else 0

    def plan(self, settings: Settings, clocking: Any, response: Response) -> Plan:
        """The script's timer has a unit, so the plan's settings have the time that results."""
        setup: Setup = clocking
        timing = setup.timing or Timing(0, 0)
        warnings = [] if setup.timing else [_NO_FRAME]
        sample = self._reads if setup.profile.nondestructive else self._exposure
        step, time_ns = sample(settings, setup, timing)
        if abs(time_ns - settings.time_ns) > 1e6:
            warnings.append(f"the script's timer makes AcquireTime {time_ns / 1e9:.9g} s")
        if settings.mode is SampleMode.RAMP and not self.spec.measured:
            warnings.append("the ramp's VAR and DQ assume a gain and a noise: configure your own")
        settings = replace(settings, time_s=time_ns / 1e9)
        image = sampling.as_read(setup.scan, settings, response)
        if settings.coadds > 1 or settings.mode is not SampleMode.SINGLE:
            image = sampling.coadded(setup.scan, settings, response, ReadTimes())
        each_ns = step.lead_ns + (step.frames - 1) * step.spacing_ns + timing.frame_ns
        steps, total_ns = (Loop(settings.coadds, (step,)),), settings.coadds * each_ns
        extras = step.lead_ns, tuple(warnings), bool(step.lit and time_ns)
        return Plan(settings, setup, response, steps, (image,), total_ns, *extras)

    def _exposure(self, settings: Settings, setup: Setup, timing: Timing) -> tuple[RunScript, int]:
        unit_s = setup.profile.time_unit_s
        units = math.prod(setup.split(round(settings.time_s / unit_s)))
        time_ns = round(units * unit_s * 1e9)
        lit = settings.frame_type is not FrameType.BACKGROUND
        return RunScript(
            setup.commands(setup.profile.start, units), timing.lead_ns + time_ns, lit
        ), time_ns

    def _reads(self, settings: Settings, setup: Setup, timing: Timing) -> tuple[RunScript, int]:
        """The script spaces all its reads alike, and the first of them also resets."""
        mode, reads = settings.mode, settings.reads
        if not timing.unit_ns:
            raise Refused(_NO_FRAME)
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
        units = round((settings.time_ns / gaps - timing.spacing_ns) / timing.unit_ns)
        spacing_ns = timing.spacing_ns + math.prod(setup.split(units)) * timing.unit_ns
        frames = reads if mode is SampleMode.RAMP else 2 * reads
        commands = setup.commands(setup.profile.start, units, frames)
        unused = int(mode is SampleMode.SINGLE)
        return RunScript(
            commands, timing.lead_ns, None, frames, unused, spacing_ns
        ), gaps * spacing_ns


def _gaps(mode: SampleMode, reads: int) -> int:
    """How many spacings between reads make up the integration time."""
    return {SampleMode.FOWLER: reads, SampleMode.RAMP: max(1, reads - 1)}.get(mode, 1)
