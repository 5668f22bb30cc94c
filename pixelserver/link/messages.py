"""What every link carries, and a pixel server's requests. See docs/reference/links.md."""

from dataclasses import field

import numpy as np

from pixelserver.destinations.description import File
from pixelserver.messages import Card, Frame, Message, Options, Script, Value
from pixelserver.stages.reduction import Reduction

COMMAND_SET = 4
"""A pixel server's answer to a Ping, and a board's to its Setup. The first release's answer 0."""
CHECKSUM_KEY = "pixels"
"""From command set 3, a `Calibrated` header has a checksum of its beam's images under this key."""


class Done(Message):
    """A request has been carried out."""

    value: Value = 0


class Refused(Message):
    text: str


class Setup(Message):
    """A request that makes its sender the one IOC that is served."""


class Ping(Message):
    """Answered at once, whatever else is going on."""


class Reset(Message):
    """Drop all work. Scans are numbered from 0 again, under this epoch."""

    epoch: int


# To a pixel server


class SetupPixels(Setup):
    """Answered with the data folder."""

    options: Options


class Announce(Message):
    """The IOC is of command set 4 or later. Until it says so, events lack that set's fields."""


class Stream(Message):
    """For each place in a CCD's conversion, its segment's in a file; and the inverted bits.

    A board says it, and the IOC passes it on. With no order, it is as format 1 has it.
    """

    order: tuple[int, ...] = ()
    inverted_bits: int = 0


class Geometry(Message):
    """An infrared array's decode map, or a CCD's row widths.

    `averaging` is how many times running each conversion is made, and its count of words.
    `assembled` is the shape of a scan that comes as an image.
    """

    slot: int
    places: np.ndarray | None = None
    widths: tuple[int, ...] = ()
    averaging: tuple[int, int] | None = field(default=None, kw_only=True)
    assembled: tuple[int, int] | None = field(default=None, kw_only=True)


class Deliver(Message):
    """An exposure: how each image is made, and each destination's files. From command set 4."""

    reductions: tuple[Reduction, ...]
    files: dict[str, tuple[File, ...]]


class Submit(Message):
    """Commands for the router, and for destinations by name."""

    image: Script
    outputs: dict[str, Script]


class Drain(Message):
    """Answered once `scans` have come in this epoch and nothing more can be done."""

    scans: int


class CheckFolder(Message):
    """Answered with the folder's full path if `size` bytes can be written there."""

    folder: str
    size: int = 0


class MakeFolder(Message):
    """Makes it, as far as `depth` allows: see areaDetector's CreateDirectory."""

    folder: str
    depth: int


class Leftovers(Message):
    """Answered with words for the work that waits, and with `buffers` for those that are filled."""

    buffers: bool


class LoadCalibration(Message):
    """Of several, the images with EXTVER `version` are taken. Answered with their checksum."""

    name: str
    path: str
    shape: tuple[int, ...]
    version: int


class ReadCalibration(Message):
    """Keeps each of one array's images in the file as the calibration `NAME BEAM EXTNAME`."""

    name: str
    path: str
    shape: tuple[int, ...]
    array: int


class Calibrated(Message):
    """Answers a ReadCalibration, with each beam's header.

    `errors` says that every beam has VAR and DQ. `filled` is 0 where no pixel seems to be read.
    """

    headers: dict[str, dict[str, Value]]
    errors: bool
    filled: np.ndarray


class Notes(Message):
    """Cards that are true of this scan and the later ones, for the images of raw commands."""

    scan: int
    cards: tuple[Card, ...]


class Joined(Frame):
    """Another array's image, for the JOIN of these destinations."""

    destinations: tuple[str, ...]
