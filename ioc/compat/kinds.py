"""Kinds of detector that were written for the second release."""

from ioc.exposure.subarrays import Readout
from pixelserver.arrays import Pixels
from sequencer import Program


def has_windowed(kind: object) -> bool:
    """Whether the kind makes the program for a readout itself."""
    return hasattr(kind, "windowed")


def windowed(kind: object, program: Program, readout: Readout) -> tuple[Program, Pixels | None]:
    """The program for a readout, and a mask of its pixels, if the kind makes them itself."""
    own = getattr(kind, "windowed", None)
    return own(program, readout) if own else (program, None)
