"""A kind of detector in one file: a square of photodiodes, read one after another.

Line 0 empties them all as it rises, and each rise of line 12 converts the next one.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ioc.detectors.scanned import ScannedKind
from ioc.exposure.clocking import Clocking
from ioc.exposure.plan import Response
from ioc.exposure.record import Conditions
from ioc.signals.refused import Refused
from sequencer.detectors.detector import Capture, Detector
from sequencer.detectors.layout import Layout, ScanFormat
from sequencer.detectors.noise import Floats
from sequencer.detectors.spec import DetectorSpec
from sequencer.waveform.tree import Call, Jump, Piece, Played

RESET = 0
CONVERT = 12


class DiodeSpec(DetectorSpec):
    """The keys under `detector:`."""

    side: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.side, self.side


def slices(node: Call | Jump) -> Iterator[tuple[int, int]]:
    """Each slice's cycles and word. A large detector would work its loops out in closed form."""
    for _ in range(node.count):
        if isinstance(node, Call):
            yield from node.slices
        else:
            for child in node.body:
                yield from slices(child)


def rises(node: Jump, line: int) -> list[int]:
    """The cycles at which a line goes high."""
    found = []
    cycle = 0
    before = 0
    for cycles, word in slices(node):
        if (word & ~before) >> line & 1:
            found.append(cycle)
        cycle += cycles
        before = word
    return found


class Diodes(Detector):
    """The emulator, which runs in the board's process and sees only the clock lines."""

    def __init__(self, spec: DiodeSpec) -> None:
        self.spec = spec
        self.reset_ns = 0

    def illuminate(self, scene: Floats, ideal: bool, now_ns: int) -> None:
        self.flux = scene.ravel()
        self.noise_e = 0 if ideal else self.spec.read_noise_e

    def seed(self, seed: Sequence[int]) -> None:
        self.random = np.random.default_rng(seed)

    def play(
        self, node: Played, start_ns: int, period_ns: int, lit_ns: int = 0
    ) -> Iterator[Capture]:
        if resets := rises(node, RESET):
            self.reset_ns = start_ns + resets[-1] * period_ns
        if cycles := rises(node, CONVERT)[: self.flux.size]:
            times_ns = start_ns + np.array(cycles) * period_ns
            electrons = self.flux[: len(cycles)] * (times_ns - self.reset_ns) / 1e9
            adu = self.random.normal(electrons, self.noise_e) / self.spec.gain_e_per_adu
            words = np.rint(adu).clip(0, 65535).astype(np.uint16)
            yield Capture(words, int(times_ns[0]), int(times_ns[-1]))


class DiodeKind(ScannedKind):
    """What the IOC needs. Single, Fowler and ramp sampling come with ScannedKind."""

    name = "diodes"
    spec_type = DiodeSpec
    emulator = Diodes

    def follow(self, pieces: list[Piece], layout: Layout) -> None:
        """Says when a main resets the diodes, and which diode each word of its scan is."""
        for piece in pieces:
            if resets := rises(piece.node, RESET):
                layout.reset_cycle = piece.start + resets[-1]
            if cycles := rises(piece.node, CONVERT):
                if len(cycles) != self.most_pixels:
                    raise Refused(f"it reads {len(cycles)} diodes, of {self.most_pixels}")
                pixels = np.arange(len(cycles), dtype=np.int32)
                first = piece.start + cycles[0]
                layout.scans.append(ScanFormat(shape=self.shape, pixels=pixels, first_cycle=first))

    def response(
        self, clocking: Clocking, scan: ScanFormat | None, conditions: Conditions
    ) -> Response:
        return Response(
            gains=(self.spec.gain_e_per_adu,),
            read_noise_e=self.spec.read_noise_e,
            saturation_adu=65535,
        )
