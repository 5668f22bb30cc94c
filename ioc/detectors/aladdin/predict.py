"""The scans and resets that a run makes on an Aladdin."""

import numpy as np

from sequencer.detectors.layout import Layout, ScanFormat
from sequencer.detectors.table import Ints
from sequencer.waveform.tree import Piece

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
                addresses = np.concatenate([read.addresses for read in reads])
                averages = _averages(addresses)
                scan = ScanFormat(
                    shape=wiring.shape,
                    pixels=readout.pixels()[addresses[::averages]].ravel(),
                    first_cycle=piece.start + int(reads[0].cycles[0]),
                    averages=averages,
                    channels=wiring.channels,
                )
                layout.scans.append(scan)
                reads = []


def _averages(addresses: Ints) -> int:
    """How many times running each address is converted, if that is the same for all."""
    starts = np.flatnonzero(np.diff(addresses, prepend=-1, append=-1))
    runs = np.diff(starts)
    return int(runs[0]) if len(runs) > 1 and (runs == runs[0]).all() else 1
