"""What the pipeline is told, and what it reports."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np

from .refusal import Refusal

MOST_SHOWN_WHOLE = 1 << 23  # pixels: of a larger frame, the quick look shows one tap
MAX_SCRIPTS = 100_000  # that may wait for the router, or for one destination
PEER = "PEER"  # for SENDTO: the IOC
READS = "READS"  # in place of a destination, for an exposure's raw reads
FOUND = "found"  # in place of a destination, for a file that was salvaged, rescued or sought
ID_KEYWORD = "EXPID"  # the card that holds an exposure's id

Value = bool | int | float | str
Card = tuple[str, Value, str]
"""A header card: keyword, value, comment."""


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
class Message:
    """Each is a frozen dataclass whose fields are JSON values, or arrays at the top level.

    A keyword-only field is one that a later command set added. It is not sent while it is None.
    """

    __pydantic_config__: ClassVar[Any] = {"arbitrary_types_allowed": True, "extra": "forbid"}

    def __init_subclass__(cls) -> None:
        TYPES[cls.__name__] = dataclass(cls, frozen=True)


TYPES: dict[str, type[Message]] = {}
"""Every message that this process has imported, by its name on the wire."""


class Command(Message):
    """One IMAGE or destination command."""

    verb: str
    args: tuple[Value, ...] = ()
    cards: tuple[Card, ...] = ()


class Repeat(Message):
    count: int
    body: tuple["Command | Repeat", ...]


Script = tuple[Command | Repeat, ...]


def do(verb: str, *args: Value, cards: Iterable[Card] = ()) -> Command:
    return Command(verb, args, tuple(cards))


def wire_count(count: int | None) -> int:
    """Format 1 has no word for an endless count, so that goes as one which is never reached."""
    return 1 << 60 if count is None else count


def unroll(script: Iterable[Command | Repeat]) -> Iterator[Command]:
    for step in script:
        if isinstance(step, Command):
            yield step
        elif step.body:
            for _ in range(step.count):
                yield from unroll(step.body)


class Options(Message):
    """`patient` makes the router wait for a slow destination, as it may in emulated time.

    `pixels` is a full frame's; `inverted_bits` are those that the ADC sends inverted.
    """

    pixels: int
    image_shape: tuple[int, int]
    inverted_bits: int = 0
    buffers: int = 32
    patient: bool = False
    stale_s: float = 1.0
    write_timeout_s: float = 30.0


class Scan(Message):
    """One scan's words. `exposure_ns` is when its integration began; all times are UTC.

    Behind a shutter, its charge gathered for `dark_ns`, of which the shutter was open for `lit_ns`.
    Where no shutter's time gives its exposure time, `timer_ns` may.
    `exposure` is its job's, if known. In a job that can be steered, the plan's counts may not hold,
    so it says whether it `ends_coadd`, and is its image's `last`. The last one also says if the
    exposure was `altered`. One of no words ends the image, and drops any coadd that is not whole.
    """

    epoch: int
    number: int
    exposure_ns: int
    start_ns: int
    end_ns: int
    words: np.ndarray
    lit_ns: int | None = field(default=None, kw_only=True)
    dark_ns: int | None = field(default=None, kw_only=True)
    timer_ns: int | None = field(default=None, kw_only=True)
    last: bool | None = field(default=None, kw_only=True)
    ends_coadd: bool | None = field(default=None, kw_only=True)
    altered: bool | None = field(default=None, kw_only=True)
    exposure: str | None = field(default=None, kw_only=True)

    @classmethod
    def ending(cls, epoch: int, number: int, exposure: str | None = None) -> Self:
        """The one of no words."""
        return cls(epoch, number, 0, 0, 0, np.empty(0, np.uint16), last=True, exposure=exposure)


class Frame(Message):
    """An image on its way out: raw (1-D), decoded (2-D) or a stack of CCD segments (3-D).

    Its times are the start of its integration, of its first scan, and the end of its last.
    A time of 0 is not known. `lit_ns`, `dark_ns` and `timer_ns` are the sums of its scans', and
    `cards` are those noted for all of them.
    """

    data: np.ndarray
    exposure_ns: int
    start_ns: int
    end_ns: int
    lit_ns: int | None = field(default=None, kw_only=True)
    dark_ns: int | None = field(default=None, kw_only=True)
    timer_ns: int | None = field(default=None, kw_only=True)
    cards: tuple[Card, ...] | None = field(default=None, kw_only=True)


class RawRead(Frame):
    """One decoded read of an exposure. Its `coadd`, and its `index` in that, count from 0."""

    exposure: str
    coadd: int
    index: int


class Report(Message):
    """Text for the client. A warning is something that an observer should notice."""

    text: str
    warning: bool = False


class Failure(Message):
    """An instrument-level error. It may be that of a `destination`, and of one `exposure`."""

    text: str
    destination: str | None = field(default=None, kw_only=True)
    exposure: str | None = field(default=None, kw_only=True)


class Saved(Message):
    """A file is complete, synced and under this name. `number` is -1 outside the numbering."""

    destination: str
    path: str
    number: int = -1
    exposure: str | None = field(default=None, kw_only=True)


class Sent(Message):
    """A receiver has taken the whole of an exposure's file, unless there was a `problem`."""

    destination: str
    receiver: str
    problem: str = ""
    exposure: str | None = field(default=None, kw_only=True)


class Unsaved(Message):
    """How many images are kept because they could not be written, and of which exposures."""

    count: int
    exposures: tuple[str, ...] | None = field(default=None, kw_only=True)


class Shown(Message):
    """For the displays. It stands for `images` new images: none if only the segment changed."""

    image: np.ndarray
    preview: np.ndarray
    time_ns: int
    images: int
    header: str
    exposure: str | None = field(default=None, kw_only=True)


Event = Report | Failure | Saved | Sent | Unsaved | Shown | Frame


class PipelineError(Refusal):
    """Stops the pipeline until it is reset."""
