"""What an Aladdin can do, and how it responds."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

from ioc.detectors.kind import DetectorConfig
from ioc.detectors.scanned import ScannedKind
from ioc.exposure.clocking import Clocking, traced
from ioc.exposure.plan import Response
from ioc.exposure.record import Conditions
from ioc.exposure.subarrays import Readout, Rectangles
from ioc.signals.refused import REFUSALS, Refused
from pixelserver.arrays import Pixels
from sequencer.detectors.layout import Layout, ScanFormat
from sequencer.waveform.tree import Piece

from . import predict, windows
from .cards import GeminiLayout
from .emulator import Aladdin
from .spec import AladdinSpec


class AladdinKind(ScannedKind):
    name, noun = "aladdin", "an infrared array"
    spec_type, emulator = AladdinSpec, Aladdin
    can = replace(ScannedKind.can, subarrays=True, averages=True)
    follows_lines = True
    spec: AladdinSpec

    def __init__(self, config: DetectorConfig) -> None:
        super().__init__(config)
        self.model, self.layout = "Aladdin III", GeminiLayout(config, self.spec)

    def check(self, biases: Collection[str]) -> None:
        for name in self.spec.well_biases:
            if name not in biases:
                raise Refused(f"there is no bias named {name}")

    def follow(self, pieces: list[Piece], layout: Layout) -> None:
        predict.follow(self.spec.wiring, pieces, layout)

    def response(
        self, clocking: Clocking, scan: ScanFormat | None, conditions: Conditions
    ) -> Response:
        """The biases set the well's depth."""
        spec, gain = self.spec, self.spec.gain_e_per_adu
        full_e = spec.well_e(conditions.volts)
        if not conditions.ideal:
            full_e = spec.measured_e(full_e)
        saturation_adu = spec.saturation_adu(full_e / gain, conditions.ideal)
        curve = spec.bias_adu, spec.gamma_per_e * gain, spec.eta_per_e2 * gain**2
        if conditions.ideal:
            curve = spec.bias_adu, 0, 0
        noise_e = spec.read_noise_e / math.sqrt(scan.averages if scan else 1)
        return Response((gain,), noise_e, saturation_adu, curve, spec.reset_noise_e)

    def window(self, rectangles: Rectangles) -> tuple[Pixels, Pixels]:
        wanted = windows.mask(rectangles, self.shape[0])
        return wanted, windows.blocks(wanted)

    def mismatch(self, clocking: Clocking) -> str:
        with suppress(*REFUSALS):
            if (scan := clocking.frame().scan) and not scan.read_mask.any():
                w = self.spec.wiring
                lines = w.row_sync, *w.row_phases, w.row_deselect, w.column_sync, *w.column_phases
                clocks = ", ".join(map(traced(clocking).line_name, lines))
                return f"the program selects no pixel of this {self.model} by its clocks {clocks}"
        return ""

    def readout(self, clocking: Clocking) -> Readout:
        scan = clocking.frame().scan
        if not (scan and (read := windows.rectangles_read(clocking.asked.rectangles, scan))):
            raise Refused("what it reads is not a few rectangles")
        return Readout(() if read == ((0, 0, *self.shape),) else read, scan.averages)

    def bias_volts(self, volts: Mapping[str, float]) -> float | None:
        return self.spec.bias_volts(volts)

    def biased_to(self, bias_volts: float, volts: Mapping[str, float]) -> dict[str, float]:
        low, high = self.spec.well_biases
        return {high: round(volts[low] + bias_volts, 9)}
