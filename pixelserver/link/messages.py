"""The requests and replies on the links. docs/links.md says how they are used."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pixelserver.messages import Frame, Message, Script, Value
from pixelserver.pipeline import Options


@dataclass(frozen=True)
class Done(Message):
    """A request has been carried out."""

    value: Value = 0


@dataclass(frozen=True)
class Refused(Message):
    text: str


@dataclass(frozen=True)
class Ping(Message):
    """Answered at once, whatever else is going on."""


@dataclass(frozen=True)
class Reset(Message):
    """Drop all work. Scans are numbered from 0 again, under this epoch."""

    epoch: int


# To a board


@dataclass(frozen=True)
class SetupBoard(Message):
    """`scans` is the pixel server's endpoint. `detector` and `fast` matter only to an emulator."""

    scans: str
    detector: dict[str, Any]
    fast: bool


@dataclass(frozen=True)
class Write(Message):
    """Answered with the count of register writes so far."""

    words: dict[int, int]
    period_ns: int


@dataclass(frozen=True)
class Read(Message):
    """Answered with a Write that holds every register."""


@dataclass(frozen=True)
class Biases(Message):
    volts: dict[str, float]


@dataclass(frozen=True)
class Shutter(Message):
    open: bool


@dataclass(frozen=True)
class Background(Message):
    """While idle, start `address` every `cadence_ns`; 0 turns that off."""

    address: int
    cadence_ns: int


@dataclass(frozen=True)
class ScanMask(Message):
    """Resets the scan trigger, which is set again once `inputs & select == level`."""

    select: int
    level: int
    outputs: int = 0


@dataclass(frozen=True)
class Sync(Message):
    """Answered with the board's time. `hold` stops background resets until the next job."""

    hold: bool = False


@dataclass(frozen=True)
class Play(Message):
    """Start the main at `address`, no sooner than `delay_ns` after the last Play's start.

    `gap_ns` is the least time after the last Play's end. With `expose_ns`, the main's endless
    call lasts that long and is then stepped; with no address, the board just waits that long.
    `lit` opens the shutter meanwhile. `begins_ns` says how far into the main an integration
    begins. `label`, if any, is sent back in a Began. `blank` gives the value and size of a
    scan to send instead, with no clocking.
    """

    address: int | None
    delay_ns: int = 0
    gap_ns: int = 0
    expose_ns: int | None = None
    lit: bool = False
    begins_ns: int | None = None
    trigger: Literal["none", "wait", "consume"] = "none"
    label: str = ""
    blank: tuple[int, int] | None = None


@dataclass(frozen=True)
class Loop(Message):
    count: int
    body: tuple["Play | Loop", ...]


@dataclass(frozen=True)
class Job(Message):
    """Steps to run from `at_ns`, or from now if that is later and it is not `exact`.

    Finish cancels an `optional` job that still waits for its time. A `manual` job is one of a
    user's own sequence, which background resets should not cut into.
    """

    steps: tuple[Play | Loop, ...]
    at_ns: int = 0
    exact: bool = False
    optional: bool = False
    manual: bool = False
    stream: bool = False


@dataclass(frozen=True)
class Pulse(Message):
    """STEP or STOP. Answered with whether an endless call heard it."""

    stop: bool


@dataclass(frozen=True)
class Finish(Message):
    """End a `stream` job after its present frame."""


@dataclass(frozen=True, eq=False)
class Light(Message):
    """For an emulator: the scene, and whether the detector is ideal."""

    scene: str
    flux: float
    ideal: bool
    image: np.ndarray | None = None


@dataclass(frozen=True)
class Seed(Message):
    """For an emulator."""

    seed: tuple[int, ...]


@dataclass(frozen=True)
class Inputs(Message):
    """For an emulator: the levels on the external trigger inputs."""

    bits: int


# From a board


@dataclass(frozen=True)
class Finished(Message):
    """Answers a Job. `scans` counts all those of this epoch; times are 0 if nothing ran."""

    scans: int
    start_ns: int
    first_scan_ns: int
    fault: str = ""


UNTRIGGERED, TRIGGERED = "untriggered", "triggered"


@dataclass(frozen=True)
class Began(Message):
    """`label` is a Play's, or marks the start or the end of a wait for the scan trigger."""

    label: str
    time_ns: int


@dataclass(frozen=True)
class Looping(Message):
    """An endless call now waits for a pulse."""

    scans: int


@dataclass(frozen=True)
class BoardStatus(Message):
    """Answers a Ping."""

    resets: int
    outputs: int


# To a pixel server


@dataclass(frozen=True)
class SetupPixels(Message):
    """Answered with the data folder."""

    options: Options


@dataclass(frozen=True, eq=False)
class Geometry(Message):
    """An infrared array's decode map, or a CCD's row widths."""

    slot: int
    places: np.ndarray | None = None
    widths: tuple[int, ...] = ()


@dataclass(frozen=True)
class Submit(Message):
    """Commands for the router, and for destinations by name."""

    image: Script
    outputs: dict[str, Script]


@dataclass(frozen=True)
class Drain(Message):
    """Answered once `scans` have come in this epoch and nothing more can be done."""

    scans: int


@dataclass(frozen=True)
class CheckFolder(Message):
    """Answered with the folder's full path if `size` bytes can be written there."""

    folder: str
    size: int = 0


@dataclass(frozen=True)
class LoadCalibration(Message):
    """Of several SCI extensions, the one with EXTVER `version` is taken."""

    name: str
    path: str
    shape: tuple[int, ...]
    version: int


@dataclass(frozen=True, eq=False)
class Joined(Frame):
    """Another array's image, for the JOIN of these destinations."""

    destinations: tuple[str, ...]
