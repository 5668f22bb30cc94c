"""What a CCD can do, and how it is exposed: by the first recipe that its program suits."""

import re
from collections.abc import Collection

from ioc.detectors.clocking import Clocking
from ioc.detectors.kind import Abilities, DetectorConfig, DetectorKind, FrameReadout, RecipeStep
from ioc.exposure import sampling
from ioc.exposure.levels import ReadTimes
from ioc.exposure.plan import Plan, Response
from ioc.exposure.record import Conditions
from ioc.exposure.settings import FrameType, Settings
from ioc.exposure.steps import INTEGRATING, READOUT, ExposeAtRest, ExposeInMain, Loop, RunMain, Step
from ioc.signals.refused import Refused
from sequencer.detectors.ccd import predict
from sequencer.detectors.ccd.emulator import Ccd
from sequencer.detectors.ccd.spec import CcdSpec
from sequencer.detectors.ccd.video import INVERTED_BITS
from sequencer.detectors.layout import Layout, ScanFormat
from sequencer.detectors.table import MAX_WORDS
from sequencer.diagnostics import unknown
from sequencer.firmware.engine import Piece

from .cards import LsstLayout, ramp_ns, saturations_adu, slot_of


class CcdKind(DetectorKind):
    name, noun = "ccd", "a CCD"
    spec_type, emulator = CcdSpec, Ccd
    can = Abilities(shutter=True)
    segments, inverted_bits = 16, INVERTED_BITS
    spec: CcdSpec

    def __init__(self, config: DetectorConfig) -> None:
        super().__init__(config)
        self.model, self.layout = f"{self.spec.vendor} CCD", LsstLayout(self.spec, config.slot)
        self.most_pixels = MAX_WORDS // self.segments  # the program sets the overscan

    def place(self, array_number: int) -> tuple[int, int] | None:
        match = re.fullmatch(r"S(\d)(\d)", slot_of(self.config.slot, array_number))
        return (int(match[1]), int(match[2])) if match else None

    def check(self, biases: Collection[str]) -> None:
        if {sum(step.expose for step in steps) for steps in self.config.recipes} != {1}:
            raise Refused("a CCD needs recipes, each with exactly one step that exposes")

    def follow(self, pieces: list[Piece], layout: Layout) -> None:
        predict.follow(self.spec.wiring, pieces, layout)

    def _recipe(
        self, clocking: Clocking, dark: bool = False
    ) -> list[tuple[RecipeStep, Layout | None]]:
        """In the `dark`, a main gives way to any whose name is its own with Dark added."""
        mains = clocking.program.mains
        for steps in self.config.recipes:
            if all(step.run in mains for step in steps if step.run):
                if dark:
                    steps = [_dark_variant(step, mains) for step in steps]
                return [(s, clocking.finite(s.run, s.expose) if s.run else None) for s in steps]
        missing = next(s.run for s in self.config.recipes[0] if s.run and s.run not in mains)
        raise Refused(f"no recipe suits this program: {unknown('main', missing, mains)}")

    def mismatch(self, clocking: Clocking) -> str:
        wiring, name = self.spec.wiring, clocking.line_name
        groups = []
        for kind, phases in predict.stuck_phases(wiring, clocking.runs()):
            groups.append(f"{kind} clocks ({', '.join(map(name, phases))}, in that order)")
        if not groups:
            return ""
        return (
            f"the program does not move this {self.model}'s charge out by its {' or '.join(groups)}"
        )

    def frame(self, clocking: Clocking) -> FrameReadout:
        reads = [layout for _, layout in self._recipe(clocking) if layout and layout.scans]
        seconds = sum(clocking.ns(read.cycles) for read in reads) / 1e9
        return FrameReadout(seconds, reads[0].scans[0] if reads else None)

    def response(
        self, clocking: Clocking, scan: ScanFormat | None, conditions: Conditions
    ) -> Response:
        """The program's ramp time sets the gain and the noise."""
        spec, ramp = self.spec, ramp_ns(self.spec, clocking, scan)
        gains = spec.gains(ramp, conditions.ideal)
        saturation_adu = min(saturations_adu(spec, clocking, scan, conditions.ideal))
        return Response(tuple(gains), spec.noise_e(ramp), saturation_adu)

    def plan(self, settings: Settings, clocking: Clocking, response: Response) -> Plan:
        """The shutter is the program's SHU line, and an outside one too if that is configured."""
        steps: list[Step] = []
        scans: list[ScanFormat] = []
        duration_ns = lead_ns = 0
        background = settings.frame_type is FrameType.BACKGROUND
        dark = background or not settings.time_ns
        recipe = self._recipe(clocking, dark)
        for step, layout in recipe:
            if step.expose:
                lit = self.config.external_shutter and not dark
                steps.append(_exposing(layout, settings.time_ns, lit))
            elif layout:
                steps.append(RunMain(layout.address, label=READOUT if layout.scans else ""))
            if layout:
                if layout.lit_cycles and background:
                    raise Refused(f"{step.run} raises SHU, and there is no main {step.run}Dark")
                if layout.scans and not scans:
                    lead_ns = duration_ns
                scans += layout.scans
                duration_ns += clocking.ns(layout.cycles)
            if step.expose:
                duration_ns += settings.time_ns
        opens = self.config.external_shutter or any(main and main.lit_cycles for _, main in recipe)
        warnings = () if dark or opens else ("the program never raises SHU, so no light falls",)
        if settings.coadds == 1:
            images = tuple(sampling.as_read(scan, settings, response) for scan in scans)
        elif len(scans) == 1:
            images = (sampling.coadded(scans[0], settings, response, ReadTimes()),)
        else:
            raise Refused(f"coadds need a recipe that reads one image, not {len(scans)}")
        loop = Loop(settings.coadds, tuple(steps))
        total_ns = settings.coadds * duration_ns
        lit = opens and not dark
        return Plan(settings, clocking, response, (loop,), images, total_ns, lead_ns, warnings, lit)


def _dark_variant(step: RecipeStep, mains: Collection[str]) -> RecipeStep:
    variant = f"{step.run}Dark"
    return step.model_copy(update={"run": variant}) if step.run and variant in mains else step


def _exposing(main: Layout | None, time_ns: int, lit: bool) -> Step:
    if main is None:
        return ExposeAtRest(time_ns, lit, begins_ns=0, label=INTEGRATING)
    return ExposeInMain(main.address, time_ns, lit, begins_ns=0, label=INTEGRATING)
