"""What one array does for one exposure: the controller's steps, and the pixel server's stages."""

from dataclasses import dataclass
from typing import NamedTuple

from pixelserver.stages.stage import Stage
from sequencer.detectors.layout import ScanFormat

from .clocking import Clocking
from .recipes import Schedule
from .settings import Settings
from .steering import Course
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
    """One extension of a file. Only science pixels that are still in ADU have `levels`."""

    name: str = "SCI"
    unit: str = "adu"
    coadds: int = 1
    beam: str = "A"
    levels: Levels | None = None


@dataclass(frozen=True)
class ImagePlan:
    """One file's worth: scans of one format, which pass through `stages` to make `outputs`.

    Each coadd has `scans`, and goes to the next beam of `pattern`. If the exposure has ended
    before some beam had a coadd, the stages have `made` more outputs than the file has.
    """

    scan: ScanFormat
    stages: tuple[Stage, ...]
    outputs: tuple[Output, ...]
    scans: int = 1
    coadds: int = 1
    pattern: tuple[str, ...] = ("A",)
    made: tuple[Output, ...] = ()

    def index(self, output: Output) -> int:
        """Its place among the images that the stages make."""
        made = [(each.beam, each.name) for each in self.made or self.outputs]
        return made.index((output.beam, output.name))


@dataclass(frozen=True)
class Plan:
    """One array's exposure: its controller's steps, and what becomes of the scans.

    `clocking` is the program that it was made for. The fields after `images` are from its
    `schedule`. With a `course`, it can be changed while it is under way.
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
    course: Course | None = None
    schedule: Schedule | None = None
