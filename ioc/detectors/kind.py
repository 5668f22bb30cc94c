"""The interface of a kind of detector."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic import Field, SerializeAsAny

from ioc.exposure.cards import FitsLayout
from ioc.exposure.plan import Plan, Response
from ioc.exposure.record import Conditions
from ioc.exposure.settings import SampleMode, Settings
from ioc.signals.refused import Refused
from pixelserver.arrays import Pixels
from sequencer import Program
from sequencer.detectors.detector import Detector
from sequencer.detectors.layout import Layout, ScanFormat
from sequencer.detectors.spec import DetectorSpec, Strict
from sequencer.waveform.tree import Piece

from .clocking import Clocking
from .subarrays import Readout, Rectangles, parse_rectangles


class RecipeStep(Strict):
    """Runs a main. With `expose`, its endless call, or else a plain wait, lasts AcquireTime."""

    run: str | None = None
    expose: bool = False


class DetectorConfig(Strict):
    """The keys of an array's configuration that concern its detector."""

    detector: SerializeAsAny[DetectorSpec]
    channel: str = Field("", pattern=r"^[A-Z]?$")
    filter: str = ""
    slot: str = ""
    arcsec_per_pixel: float = Field(0.018, gt=0)
    recipes: list[list[RecipeStep]] = []
    external_shutter: bool = True
    read_main: str = "Read"
    reset_main: str = "Reset"
    background_reset_s: float = Field(1.0, ge=0, le=3600)


@dataclass(frozen=True)
class Abilities:
    """Settings that a kind cannot honour refuse every value but their first.

    `resets` covers background resets and the pedestal delay, `beams` is more than one coadd
    buffer, and `streaming` includes raw output.
    """

    modes: tuple[SampleMode, ...] = (SampleMode.SINGLE,)
    shutter: bool = False
    resets: bool = False
    beams: bool = False
    subarrays: bool = False
    averages: bool = False
    streaming: bool = False


class FrameReadout(NamedTuple):
    """How long a frame takes to read, and its scan, if Acquire would read one."""

    seconds: float
    scan: ScanFormat | None


class DetectorKind(ABC):
    """All that differs between kinds of detector. Its methods are pure, and raise Refused.

    `name` is the configuration's `kind`, and `noun` is what refusals call it. `emulator` makes
    the emulated detector from a spec. `inverted_bits` are those that its ADC sends inverted.
    """

    name: str
    noun = "this detector"
    spec_type: type[DetectorSpec]
    emulator: Callable[[Any], Detector]
    can = Abilities()
    segments = 1
    views = 0  # the parts of an image that image1:Segment chooses from, if not its segments
    inverted_bits = 0

    def __init__(self, config: DetectorConfig) -> None:
        self.config, self.shape = config, config.detector.shape
        self.spec: Any = config.detector
        self.model, self.layout = self.name, FitsLayout()
        self.most_pixels = math.prod(self.shape)  # in an image, or in one segment

    def follow(self, pieces: list[Piece], layout: Layout) -> None:
        """For a REB: adds to a layout the scans, and any reset, that a run's pieces make."""
        raise Refused(f"{self.noun} cannot be clocked by a REB")

    @abstractmethod
    def frame(self, clocking: Clocking) -> FrameReadout:
        """Refuses a program that Acquire could not use."""

    @abstractmethod
    def plan(self, settings: Settings, clocking: Clocking, response: Response) -> Plan: ...

    @abstractmethod
    def response(
        self, clocking: Clocking, scan: ScanFormat | None, conditions: Conditions
    ) -> Response: ...

    def place(self, array_number: int) -> tuple[int, int] | None:
        """Its row and column in a mosaic of several arrays, if it is part of one."""
        return None

    def check(self, biases: Collection[str]) -> None:
        """Refuses a configuration that lacks what this kind needs."""

    def mismatch(self, clocking: Clocking) -> str:
        """Says which clocks fail it, if the program seems to be for another detector."""
        return ""

    def minimum_ns(self, clocking: Clocking, mode: SampleMode, reads: int) -> int:
        """The shortest integration that leaves time for the reads."""
        return 0

    def reset(self, clocking: Clocking) -> Layout:
        """The main that resets it."""
        layout = clocking.finite(self.config.reset_main)
        if layout.scans:
            raise Refused(f"main {self.config.reset_main} must not read an image")
        return layout

    def read(self, clocking: Clocking) -> Layout:
        """The main that makes one scan, for CLOCK SCAN."""
        raise Refused(f"{self.noun} is not scanned by CLOCK commands")

    def subarrays(self, text: str) -> Rectangles:
        """The rectangles that a Subarrays setting gives; none for the full frame."""
        if not self.can.subarrays and text.lower() not in ("", "full"):
            raise Refused(
                f"{self.noun}'s window is set by its program's pointers, such as ReadRows"
            )
        return parse_rectangles(text, self.shape[0])

    def windowed(self, program: Program, readout: Readout) -> tuple[Program, Pixels | None]:
        """The program for this readout, and a mask of the pixels that are wanted."""
        return program, None

    def readout(self, clocking: Clocking) -> Readout:
        """What its scans really read, which pointers may have changed."""
        return Readout()

    def bias_volts(self, volts: Mapping[str, float]) -> float | None:
        """The reverse bias of its diodes, if it has one."""
        return None

    def biased_to(self, bias_volts: float, volts: Mapping[str, float]) -> dict[str, float]:
        """The voltages to change, for that reverse bias."""
        raise Refused(f"{self.noun} has no reverse bias")
