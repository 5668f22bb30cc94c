"""What one array is to do for one exposure: the controller's steps, and the router's commands."""

from dataclasses import dataclass
from typing import NamedTuple

from pixelserver.messages import Script
from sequencer.detectors.layout import ScanFormat

from .clocking import Clocking
from .settings import Settings
from .steps import Step


@dataclass(frozen=True)
class Response:
    """A detector's gain for each segment, in electrons per ADU, and the limits of one read.

    `curve`, if it is known, is the zero level and the two coefficients that correct a read.
    `reset_noise_e` is what all reads after one reset share.
    """

    gains: tuple[float, ...]
    read_noise_e: float
    saturation_adu: float
    curve: tuple[float, float, float] | None = None
    reset_noise_e: float = 0

    @property
    def gain(self) -> float:
        return sum(self.gains) / len(self.gains)


class Levels(NamedTuple):
    """The noise of stored pixels, in electrons, and the value at which they start to saturate."""

    noise_e: float | None
    saturation: float | None


@dataclass(frozen=True)
class Output:
    """One extension of a file. `script` makes its pixels the router's image.

    Only science pixels that are still in ADU have `levels`.
    """

    script: Script
    name: str = "SCI"
    unit: str = "adu"
    coadds: int = 1
    beam: str = "A"
    levels: Levels | None = None


@dataclass(frozen=True)
class ImagePlan:
    """One file's worth. `script` takes its scans, each of which has the format `scan`.

    `setup` comes before it, or before all the frames of a stream.
    """

    scan: ScanFormat
    script: Script
    outputs: tuple[Output, ...]
    setup: Script = ()


@dataclass(frozen=True)
class Plan:
    """One array's exposure: its controller's steps, and what becomes of the scans.

    `clocking` is the program that it was made for. The fields after `images` are a Schedule's.
    """

    settings: Settings
    clocking: Clocking
    response: Response
    steps: tuple[Step, ...] = ()
    images: tuple[ImagePlan, ...] = ()
    duration_ns: int = 0
    lead_ns: int = 0
    warnings: tuple[str, ...] = ()
    lit: bool = False
    delayed: bool = False
