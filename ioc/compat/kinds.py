"""Kinds of detector that were written for the second release."""

from typing import TypeVar

from ioc.exposure.subarrays import Readout
from pixelserver.arrays import Pixels

Program = TypeVar("Program")  # a REB's, which no detector may import


class EarlierKind:
    """The members that such a kind inherited, and that no later one needs."""

    def windowed(self, program: Program, readout: Readout) -> tuple[Program, Pixels | None]:
        """The program for a readout, and a mask of its pixels, if the kind makes them itself."""
        return program, None


def has_windowed(kind: EarlierKind) -> bool:
    return type(kind).windowed is not EarlierKind.windowed
