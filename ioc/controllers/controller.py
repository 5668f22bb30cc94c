"""The interface of a controller: the electronics that clock one array and send its scans."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

from typing_extensions import TypeVar

from ioc.config.schema import ArrayConfig, Config
from ioc.detectors.kind import Abilities, DetectorKind
from ioc.exposure.clocking import Clocking
from ioc.exposure.record import Conditions
from ioc.exposure.steering import Actual, Steer
from ioc.exposure.steps import Job
from ioc.exposure.subarrays import Readout
from ioc.link.children import Children
from ioc.link.client import Link
from ioc.link.events import Events
from ioc.signals.refused import Refused
from ioc.signals.signal import Group
from pixelserver.link.messages import Stream

from .events import Finished
from .offers import Offers

T = TypeVar("T")
C = TypeVar("C", bound=Clocking, default=Clocking)


@dataclass(frozen=True)
class Host:
    """What an array gives its controller.

    `busy` names the operation under way, and `in_error` gives the instrument's error, if any.
    """

    name: str
    site: Config
    kind: DetectorKind
    group: Group
    children: Children
    events: Events
    busy: Callable[[], str]
    in_error: Callable[[], str]

    @property
    def config(self) -> ArrayConfig:
        return self.site.arrays[self.name]

    @property
    def number(self) -> int:
        return list(self.site.arrays).index(self.name) + 1


class Receiver(NamedTuple):
    """The pixel server that takes the scans. It is `new` if it has just been set up."""

    endpoint: str
    command_set: int
    new: bool
    link: Link


class Controller(ABC, Generic[C]):
    """Runs jobs on one array's electronics, and sends Began and Failure events.

    It declares its own signals in the host's group. `scans` counts those that it has sent since
    the last abort, and `stream` says how their words come. It calls `on_change` when its
    `clocking` has changed. `offers` holds what only some controllers can do.
    """

    name: str
    firmware: str
    simulated: bool
    can: Abilities | None = None  # if it cannot do all that a detector may
    beats = False  # whether it sends heartbeats on the link for scans
    faulty = "controller"  # what a job's fault is blamed on

    def __init__(self, host: Host) -> None:
        self.host = host
        self.scans = 0
        self.stream = Stream()
        self.on_change: list[Callable[[], None]] = []
        self.offers = Offers[C]()

    @property
    def connected(self) -> bool:
        return True

    def require(self, offer: T | None, noun: str) -> T:
        """Gives one of its `offers`, or refuses for the lack of it."""
        if offer is None:
            raise Refused(f"the controller of {self.host.name} has no {noun}")
        return offer

    @property
    @abstractmethod
    def clocking(self) -> C:
        """The program that the next exposure would use, frozen, for the detector's kind to read."""

    @property
    def mismatch(self) -> str:
        """Why the program seems to be for another detector, if it does."""
        return ""

    @abstractmethod
    def conditions(self, clocking: C) -> Conditions:
        """The voltages, cards and program that a file records for an exposure with it."""

    @abstractmethod
    async def connect(self, receiver: Receiver) -> None:
        """Reaches the hardware, at the start and at each Recover. `abort` and `restore` follow."""

    async def restore(self) -> None:
        """Gives the hardware whatever it may have lost."""

    async def load(self, clocking: C) -> None:
        """Returns once the hardware holds this clocking."""

    @abstractmethod
    async def time_ns(self, hold: bool = False) -> int:
        """The time by its steady clock, which is that of a Job and of its Finished.

        With `hold`, it stays idle until the next job, which may start then.
        """

    async def stepped_ns(self) -> int:
        """What to add to such a time to get its date."""
        return 0

    @abstractmethod
    def start(self, job: Job) -> asyncio.Task[Finished]:
        """Sends the job at once. One that cannot be run finishes with that as its fault."""

    def sent(self, finished: Finished) -> Awaitable[int]:
        """Gives the job's `scans` once they have left, or refuses. Call it as the job ends."""
        return asyncio.sleep(0, finished.scans)

    async def steer(self, steer: Steer) -> Actual | None:
        """Changes the job under way, and gives what it now will be; or None if it has ended."""
        raise Refused(f"the controller of {self.host.name} cannot change an exposure")

    def stop(self) -> None:
        """Ends a job at the next point where nothing is lost."""

    @abstractmethod
    def abort(self, epoch: int) -> Awaitable[object]:
        """Drops all work at once. Later scans carry this epoch, and count from 0."""

    async def stop_script(self) -> None:
        """For a user's Abort: stops what the hardware does by itself, even if no job started it."""

    @abstractmethod
    async def close(self) -> None: ...

    async def settle(self) -> None:
        """Waits until changes to the clocking have been worked out and, if idle, loaded."""

    def release(self) -> None:
        """An operation has ended, so changes that were held back may now be loaded."""

    def saved(self) -> dict[str, Any]:
        """What users have put besides its settings, by signal name, in the order to put again."""
        return {}

    def configured(self) -> dict[str, Any]:
        """What the configuration and the program now give its signals, by name."""
        return {}

    def show_segment(self, segment: int) -> None:
        """The segment that is displayed, for readbacks that differ between segments."""

    @property
    def asked(self) -> Readout:
        return Readout()

    def with_readout(self, readout: Readout) -> C:
        """The clocking that would give it."""
        if readout != Readout():
            raise Refused(f"the controller of {self.host.name} reads only whole frames, once")
        return self.clocking

    async def set_readout(self, readout: Readout) -> None:
        self.with_readout(readout)

    async def hold_shutter(self, open: bool, done: Callable[[], None]) -> None:
        """Calls `done` once the shutter has moved, which may be after the present job."""
        if open:
            raise Refused(f"the controller of {self.host.name} cannot hold the shutter open")
