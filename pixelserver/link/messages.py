"""What every link carries, and a pixel server's requests. See docs/reference/links.md."""

from dataclasses import field

import numpy as np

from pixelserver.destinations.description import File, Reads
from pixelserver.messages import Card, Command, Frame, Message, Options, Script, Value
from pixelserver.stages.reduction import Reduction

COMMAND_SET = 4
"""A pixel server's answer to a Ping, and a board's to its Setup. The first release's answer 0."""
CHECKSUM_KEY = "pixels"
"""From command set 3, a `Calibrated` header has a checksum of its beam's images under this key."""
INCOMPLETE = "its scans did not all come"
"""The refusal of a Collect, if the pipeline has not failed."""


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
    """Opens an exposure's parcel, and says how each image is made. From command set 4.

    A stream has no parcel: its frames go straight to the files that `streams` gives by destination.
    """

    exposure: str
    reductions: tuple[Reduction, ...]
    streams: dict[str, File]
    reads: Reads | None = None


class SyncReads(Message):
    """Answered with any problem, once the exposure's reads so far are on the disk."""

    exposure: str


class CloseReads(Message):
    """Publishes the exposure's reads, with these further cards. Answered with any problem."""

    exposure: str
    cards: tuple[Card, ...]


class Collect(Message):
    """Answered with Collected once the parcel has so many `images`. No Reset drops them.

    The controller has sent `scans` in this epoch. If that is None, it waits until a Reset.
    """

    exposure: str
    images: int
    scans: int | None


class Collected(Message):
    """The start of the first integration and the end of the last scan, or 0 if not known."""

    start_ns: int
    end_ns: int


class Make(Message):
    """Has a destination make a file of a parcel's images, whatever Reset follows.

    Answered with Done, whose value says what went wrong, if anything did.
    """

    exposure: str
    destination: str
    file: File


class WriteLast(Message):
    """Has FF write its last image again, between two Makes. Answered as Make is."""

    opening: Command


class Forward(Message):
    """Sends a parcel's images, as the Parts of array `source`, to the pixel server at `writer`."""

    exposure: str
    source: int
    writer: str


class Fetch(Message):
    """Answered with one Frame of a parcel, for an IOC that must carry it to the writer itself."""

    exposure: str
    index: int


class Part(Frame):
    """Another array's image, for this parcel. A pixel server takes it from its peers too."""

    exposure: str
    source: int
    index: int


class Release(Message):
    """Forgets a parcel. Files that are being made of it are finished."""

    exposure: str


class Seek(Message):
    """Sends a Saved for each of this exposure's files in `folders`, which came after `since_ns`.

    Answered with whether some process is still writing there.
    """

    exposure: str
    folders: tuple[str, ...]
    since_ns: int


class Rescue(Message):
    """Writes the kept images wherever it can, as the pixel server is about to end."""


class Beat(Message):
    """A board's heartbeat on the link for scans. Its last scan was the `scans`-th of `epoch`."""

    epoch: int
    scans: int


class Expect(Message):
    """The board has sent a Beat. Answered once that link is known to work."""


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
    """Before command set 4: an image for the JOIN of these destinations."""

    destinations: tuple[str, ...]
