"""Detectors that one main resets and another scans without destroying their charge."""

from dataclasses import replace

from ioc.exposure import sampling
from ioc.exposure.levels import ReadTimes
from ioc.exposure.plan import Plan, Response
from ioc.exposure.settings import SampleMode, Settings
from ioc.exposure.steps import INTEGRATING, READOUT, Loop, RunMain, Step
from ioc.signals.refused import Refused
from sequencer.detectors.layout import Layout

from .clocking import Clocking
from .kind import Abilities, DetectorKind, FrameReadout

_ANNOUNCED_COADD_S = 0.2  # shorter coadds would only make the state flicker


class ScannedKind(DetectorKind):
    """It has Single, Fowler and ramp sampling. A subclass gives `follow` and `response`."""

    can = Abilities(tuple(SampleMode), resets=True, beams=True, streaming=True)

    def read(self, clocking: Clocking) -> Layout:
        layout = clocking.finite(self.config.read_main)
        if len(layout.scans) != 1:
            raise Refused(f"main {self.config.read_main} reads {len(layout.scans)} images, not 1")
        return layout

    def frame(self, clocking: Clocking) -> FrameReadout:
        self.reset(clocking)
        read = self.read(clocking)
        return FrameReadout(clocking.ns(read.cycles) / 1e9, read.scans[0])

    def minimum_ns(self, clocking: Clocking, mode: SampleMode, reads: int) -> int:
        """Single counts from the reset to the first pixel, and the others from the first read.

        Fowler must fit all its pedestal reads in, and a ramp all its reads but the last.
        """
        read, reset = self.read(clocking), self.reset(clocking)
        if mode is SampleMode.SINGLE:
            return clocking.ns(reset.cycles - (reset.reset_cycle or 0) + read.scans[0].first_cycle)
        frames = reads if mode is SampleMode.FOWLER else max(1, reads - 1)
        return frames * clocking.ns(read.cycles)

    def plan(self, settings: Settings, clocking: Clocking, response: Response) -> Plan:
        """Each coadd is a reset, a first read `lead_ns` after its start, and the later reads."""
        self._check_time(settings, clocking)
        read, reset = self.read(clocking), self.reset(clocking)
        (scan,), frame_ns = read.scans, clocking.ns(read.cycles)
        time_ns, reads = settings.time_ns, settings.reads
        released_ns = clocking.ns(reset.reset_cycle or 0)
        lead_ns = max(clocking.ns(reset.cycles), round(settings.pedestal_delay_s * 1e9))
        long_enough = settings.coadds == 1 or settings.time_s >= _ANNOUNCED_COADD_S
        announced = long_enough and not settings.streaming
        integrating, readout = (INTEGRATING, READOUT) if announced else ("", "")
        first = RunMain(read.address, delay_ns=lead_ns, trigger="wait")
        rest_of_group = Loop(reads - 1, (RunMain(read.address),))
        later: tuple[Step, ...]
        if settings.mode is SampleMode.SINGLE:
            lead_ns = released_ns + time_ns - clocking.ns(scan.first_cycle)
            first, later = replace(first, delay_ns=lead_ns, label=readout), (rest_of_group,)
            reading_ns = reads * frame_ns
        elif settings.mode is SampleMode.FOWLER:
            # A delay counts from the last pedestal read, and the integration from the first.
            signal = RunMain(read.address, delay_ns=time_ns - (reads - 1) * frame_ns, label=readout)
            later = rest_of_group, signal, rest_of_group
            reading_ns = time_ns + reads * frame_ns
        else:
            spaced = RunMain(read.address, delay_ns=time_ns // (reads - 1))
            later = Loop(reads - 2, (spaced,)), replace(spaced, label=readout)
            reading_ns = time_ns + frame_ns
        coadd = RunMain(reset.address, begins_ns=released_ns, label=integrating), first, *later
        first_ns = lead_ns - released_ns + clocking.ns(scan.first_cycle)
        times = ReadTimes(first_ns / 1e9, frame_ns / 1e9)
        return Plan(
            settings,
            clocking,
            response,
            steps=(Loop(settings.coadds, coadd),),
            images=(sampling.coadded(scan, settings, response, times),),
            duration_ns=settings.coadds * (lead_ns + reading_ns),
            lead_ns=lead_ns,
        )

    def _check_time(self, settings: Settings, clocking: Clocking) -> None:
        shortest_ns = self.minimum_ns(clocking, settings.mode, settings.reads)
        if settings.mode is SampleMode.RAMP and settings.reads < 2:
            raise Refused("a ramp needs NumReads of 2 or more")
        if settings.time_ns < shortest_ns:
            raise Refused(
                f"AcquireTime {settings.time_s:g} s is too short for {settings.mode} sampling "
                f"with {settings.reads} reads: the minimum is {shortest_ns / 1e9:.9g} s"
            )
