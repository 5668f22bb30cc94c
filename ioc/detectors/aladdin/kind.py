"""What an Aladdin can do, and how it responds."""

from collections.abc import Collection
from dataclasses import replace

from ioc.detectors.clocking import Clocking
from ioc.detectors.kind import DetectorConfig
from ioc.detectors.scanned import ScannedKind
from ioc.detectors.subarrays import Rectangles
from ioc.exposure.plan import Response
from ioc.exposure.record import Conditions
from ioc.signals.refused import Refused
from pixelserver.arrays import Pixels
from sequencer import Program
from sequencer.detectors.aladdin import predict
from sequencer.detectors.aladdin.emulator import Aladdin
from sequencer.detectors.aladdin.spec import AladdinSpec
from sequencer.detectors.layout import Layout, ScanFormat
from sequencer.firmware.engine import Piece

from . import windows
from .cards import GeminiLayout


class AladdinKind(ScannedKind):
    name, noun = "aladdin", "an infrared array"
    spec_type, emulator = AladdinSpec, Aladdin
    can = replace(ScannedKind.can, subarrays=True)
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
        return Response((gain,), spec.read_noise_e, saturation_adu, curve, spec.reset_noise_e)

    def windowed(self, program: Program, rectangles: Rectangles) -> tuple[Program, Pixels | None]:
        wanted = windows.mask(rectangles, self.shape[0])
        return windows.program_for(program, wanted), wanted if rectangles else None
