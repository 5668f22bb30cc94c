"""What held while a plan was carried out. Header cards are made from this, and from nothing else.

The times are not here: the controller stamps them on each scan, and they travel with the pixels.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pixelserver.messages import Card

from .plan import Plan


@dataclass(frozen=True)
class Conditions:
    """A controller's own account of its state. `cards` say enough to repeat the readout.

    `program` is the text that files keep, and `ideal` says that an emulator left out all noise.
    """

    simulated: bool = False
    ideal: bool = False
    volts: Mapping[str, float] = field(default_factory=dict)
    reset_period_s: float = 0
    program: str = ""
    cards: tuple[Card, ...] = ()


@dataclass(frozen=True)
class Record:
    """`site_cards` are the configuration's, and those read from the PVs that it names.

    `exposure` is the id, which the images of raw commands lack. `reads_file` has its reads.
    """

    plan: Plan
    conditions: Conditions
    instrument: str
    array_number: int
    site_cards: tuple[Card, ...] = ()
    exposure: str = ""
    reads_file: str = ""
