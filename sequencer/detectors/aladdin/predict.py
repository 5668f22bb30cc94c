"""The scans and resets that a run makes on an Aladdin."""

import numpy as np

from sequencer.detectors.layout import Layout, ScanFormat
from sequencer.firmware.engine import Piece

from .readout import AladdinReadout, Read, Reset
from .spec import AladdinWiring


def follow(wiring: AladdinWiring, pieces: list[Piece], layout: Layout) -> None:
    readout = AladdinReadout(wiring)
    reads: list[Read] = []
    for piece in pieces:
        for step in readout.follow(piece.node):
            if isinstance(step, Read):
                reads.append(step)
            elif isinstance(step, Reset):
                if step.addresses == slice(None) or step.addresses.start == 0:
                    layout.reset_cycle = piece.start + step.cycle
            elif reads:
                pixels = readout.pixels()[np.concatenate([read.addresses for read in reads])]
                first_cycle = piece.start + int(reads[0].cycles[0])
                layout.scans.append(
                    ScanFormat(shape=wiring.shape, pixels=pixels.ravel(), first_cycle=first_cycle)
                )
                reads = []
