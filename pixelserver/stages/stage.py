"""The interface of a stage, and what passes from one stage to the next."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pixelserver.arrays import Pixels
from pixelserver.messages import Message, Scan
from pixelserver.router.history import Span
from pixelserver.router.router import Router


@dataclass
class Read:
    """One scan on its way through the stages, each of which may give it other `words`.

    `coadd` counts within the image, and `index` within the coadd.
    """

    scan: Scan
    words: Pixels
    beam: str
    coadd: int
    index: int
    ends_coadd: bool

    @property
    def may_be_dropped(self) -> bool:
        """Whether the image may end before this coadd does, and then be made without it."""
        return self.coadd > 0 and self.scan.ends_coadd is not None


class Result(NamedTuple):
    """One beam's SCI, VAR or DQ, in the order of a scan. `span` gives the times of its reads."""

    beam: str
    name: str
    data: Pixels
    span: Span | None = None


class Bench(NamedTuple):
    """The router, for its buffers, maps, calibrations and destinations, and the image's beams."""

    router: Router
    beams: tuple[str, ...]
    exposure: str = ""


class Work:
    """A stage in action, on one image or on each frame of a stream in turn.

    It is not told how many reads will come, because an image may end early or late. If it is
    `as_planned`, it has no part in an image that the observer has altered.
    """

    as_planned = False

    def begin(self) -> None:
        """Comes before each image's first read."""

    def take(self, read: Read) -> Iterable[None]:
        """Long work is done as it is iterated, so that the server can answer in between."""
        return ()

    def finish(self, results: Iterator[Result]) -> Iterator[Result]:
        """Gives the image, from what the earlier stages made of it."""
        return results

    def close(self) -> None:
        """Comes after the last image, a failure or an abort."""


class Stage(Message):
    """One entry in a plan's list. Its fields are its settings, which travel to the pixel server."""

    def start(self, bench: Bench) -> Work:
        raise NotImplementedError
