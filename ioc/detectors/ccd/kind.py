"""What a CCD can do, and how it responds."""

import re

from ioc.detectors.kind import Abilities, DetectorConfig, DetectorKind
from ioc.exposure.clocking import Clocking, traced
from ioc.exposure.plan import Response
from ioc.exposure.record import Conditions
from sequencer.detectors.layout import Layout, ScanFormat
from sequencer.detectors.table import MAX_WORDS
from sequencer.waveform.tree import Piece

from . import predict
from .cards import LsstLayout, ramp_ns, saturations_adu, slot_of
from .emulator import Ccd
from .spec import CcdSpec
from .video import INVERTED_BITS


class CcdKind(DetectorKind):
    name, noun = "ccd", "a CCD"
    spec_type, emulator = CcdSpec, Ccd
    can = Abilities(shutter=True)
    segments, inverted_bits = 16, INVERTED_BITS
    follows_lines = True
    spec: CcdSpec

    def __init__(self, config: DetectorConfig) -> None:
        super().__init__(config)
        self.model, self.layout = f"{self.spec.vendor} CCD", LsstLayout(self.spec, config.slot)
        self.most_pixels = MAX_WORDS // self.segments  # the program sets the overscan

    def place(self, array_number: int) -> tuple[int, int] | None:
        match = re.fullmatch(r"S(\d)(\d)", slot_of(self.config.slot, array_number))
        return (int(match[1]), int(match[2])) if match else None

    def follow(self, pieces: list[Piece], layout: Layout) -> None:
        predict.follow(self.spec.wiring, pieces, layout)

    def mismatch(self, clocking: Clocking) -> str:
        name = traced(clocking).line_name
        groups = []
        for kind, phases in predict.stuck_phases(self.spec.wiring, traced(clocking).runs()):
            groups.append(f"{kind} clocks ({', '.join(map(name, phases))}, in that order)")
        if not groups:
            return ""
        return (
            f"the program does not move this {self.model}'s charge out by its {' or '.join(groups)}"
        )

    def response(
        self, clocking: Clocking, scan: ScanFormat | None, conditions: Conditions
    ) -> Response:
        """The program's ramp time sets the gain and the noise."""
        spec, ramp = self.spec, ramp_ns(self.spec, clocking, scan)
        gains = spec.gains(ramp, conditions.ideal)
        saturation_adu = min(saturations_adu(spec, clocking, scan, conditions.ideal))
        return Response(tuple(gains), spec.noise_e(ramp), saturation_adu)
