"""What an observer asks of one exposure. It is frozen at the start, so no put can reach into it."""

import re
from dataclasses import dataclass, field
from enum import StrEnum

from ioc.signals.refused import Refused
from pixelserver.messages import Card

from .calibration import Calibration


class SampleMode(StrEnum):
    SINGLE = "Single"
    FOWLER = "Fowler"
    RAMP = "Ramp"


class FrameType(StrEnum):
    """A Background is also kept as the dark, and a FlatField as the flat."""

    NORMAL = "Normal"
    BACKGROUND = "Background"
    FLAT_FIELD = "FlatField"


class Correction(StrEnum):
    NONE = "None"
    DARK = "Dark"
    DARK_FLAT = "DarkFlat"


@dataclass(frozen=True)
class Labels:
    """What goes into the header and changes no pixel. `images` is None in an endless series."""

    texts: tuple[Card, ...] = ()
    data_label: str = ""
    file_stem: str = ""
    images: int | None = 1
    observer_cards: tuple[Card, ...] = ()


@dataclass(frozen=True)
class Change:
    """The total time and the coadds that were asked for, and the pauses that were not."""

    asked_s: float
    asked_coadds: int
    pauses: int
    paused_s: float


@dataclass(frozen=True)
class Settings:
    """`pattern` names the buffer of each coadd in turn.

    `dark` and `flat` correct the image, and `serial` numbers the calibration that it may become.
    A scan that is taken `by_hand` follows no mode or time of ours. If the observer changed the
    exposure under way, these settings say how it was taken, and `change` says what was asked.
    """

    mode: SampleMode = SampleMode.SINGLE
    time_s: float = 0
    reads: int = 1
    coadds: int = 1
    pedestal_delay_s: float = 0
    pattern: tuple[str, ...] = ("A",)
    frame_type: FrameType = FrameType.NORMAL
    dark: Calibration | None = None
    flat: Calibration | None = None
    serial: int = 0
    by_hand: bool = False
    streaming: bool = False
    linearize: bool = False
    linearity_file: str = ""
    linearity_serial: int = 0
    save_reads: bool = False
    change: Change | None = None
    labels: Labels = field(default_factory=Labels)

    @property
    def time_ns(self) -> int:
        return round(self.time_s * 1e9)

    @property
    def kept_as(self) -> str | None:
        """The calibration that the image becomes."""
        return {FrameType.BACKGROUND: "dark", FrameType.FLAT_FIELD: "flat"}.get(self.frame_type)

    @property
    def calibrations(self) -> list[Calibration]:
        return [calibration for calibration in (self.dark, self.flat) if calibration]

    @property
    def correction(self) -> Correction:
        return list(Correction)[len(self.calibrations)]


def parse_pattern(text: str) -> tuple[str, ...]:
    """`A B B A`, `a,b,b,a` or `ABBA`."""
    letters = re.sub(r"[\s,{}]", "", text).upper() or "A"
    if not re.fullmatch(r"[A-H]{1,64}", letters):
        raise Refused("a coadd pattern is up to 64 of the letters A to H, as in `A B B A`")
    return tuple(letters)
