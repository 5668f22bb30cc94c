"""A board's requests and replies, in format 1. docs/reference/links.md says how they are used."""

from dataclasses import field
from typing import Any, Literal

import numpy as np

from ioc.exposure.steering import Course
from pixelserver.link.messages import Setup
from pixelserver.messages import Message

# To a board


class SetupBoard(Setup):
    """Makes a board ready for one IOC.

    `scans` is the pixel server's endpoint. `detector` and `fast` matter only to an emulator.
    """

    scans: str
    detector: dict[str, Any]
    fast: bool


class Describe(Message):
    """Asks how a board sends its words.

    Command set 2. From now on, scans are to have `lit_ns` and `dark_ns`.

    Answered with a Stream, or with Done for format 1's. An emulator becomes this type of `stream`.
    With `beats`, of command set 4, it sends a Beat on the link for scans now and at each Ping.
    """

    stream: str
    beats: bool | None = field(default=None, kw_only=True)


class Write(Message):
    """Registers to write. Answered with the count of register writes so far."""

    words: dict[int, int]
    period_ns: int


class Read(Message):
    """Asks for the board's memory. Answered with a Write that holds every register."""


class Biases(Message):
    volts: dict[str, float]


class Shutter(Message):
    open: bool


class Background(Message):
    """While idle, start `address` every `cadence_ns`; 0 turns that off."""

    address: int
    cadence_ns: int


class ScanMask(Message):
    """Resets the scan trigger, which is set again once `inputs & select == level`."""

    select: int
    level: int
    outputs: int = 0


class Sync(Message):
    """Asks for the board's time. `hold` stops background resets until the next job."""

    hold: bool = False


class Stepped(Message):
    """Asks how far the system clock has been stepped.

    Command set 3. Answered with what to add to a time of Sync or Finished to get its date.
    """


class Play(Message):
    """Any step but a loop: `format1` says which fields make which."""

    address: int | None
    delay_ns: int = 0
    gap_ns: int = 0
    expose_ns: int | None = None
    lit: bool = False
    begins_ns: int | None = None
    trigger: Literal["none", "wait", "consume"] = "none"
    label: str = ""
    blank: tuple[int, int] | None = None
    timed: bool | None = field(default=None, kw_only=True)


class Loop(Message):
    count: int
    body: tuple["Play | Loop", ...]


class Job(Message):
    """As the Job of `ioc.exposure.steps`. With a `course`, its steps are those of one coadd."""

    steps: tuple[Play | Loop, ...]
    at_ns: int = 0
    exact: bool = False
    optional: bool = False
    manual: bool = False
    stream: bool = False
    exposure: str | None = field(default=None, kw_only=True)
    course: Course | None = field(default=None, kw_only=True)


class Pulse(Message):
    """STEP or STOP. Answered with whether an endless call heard it."""

    stop: bool


class Finish(Message):
    """End a `stream` job after its present frame."""


class Light(Message):
    """For an emulator: the scene, and whether the detector is ideal."""

    scene: str
    flux: float
    ideal: bool
    image: np.ndarray | None = None


class Seed(Message):
    """For an emulator."""

    seed: tuple[int, ...]


class Inputs(Message):
    """For an emulator: the levels on the external trigger inputs."""

    bits: int


# From a board


class Looping(Message):
    """An endless call now waits for a pulse."""

    scans: int


class BoardStatus(Message):
    """Answers a Ping. `lag_ns` is how late an emulator was with its last step."""

    resets: int
    outputs: int
    lag_ns: int | None = field(default=None, kw_only=True)
