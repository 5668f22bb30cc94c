"""Detectors that are reset, and then read many times without losing their charge."""

from ioc.exposure.settings import SampleMode

from .kind import Abilities, DetectorKind


class ScannedKind(DetectorKind):
    """It has Single, Fowler and ramp sampling. A subclass gives `follow` and `response`."""

    nondestructive = True
    can = Abilities(tuple(SampleMode), resets=True, beams=True, streaming=True)
