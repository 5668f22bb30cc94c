"""The timed steps that a controller carries out."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from .steering import Course

READOUT, INTEGRATING = "readout", "integrating"
Trigger = Literal["none", "wait", "consume"]


@dataclass(frozen=True, kw_only=True)
class Timed:
    """A step that starts no sooner than `delay_ns` after the last one's start, and `gap_ns` after
    its end. It may also `wait` for the scan trigger, or wait for it and then `consume` it.

    An integration begins `begins_ns` into it. Its `label`, if any, comes back as it starts.
    In a job with a course, one step of each coadd is `timed`: the coadd's time is up when that read
    starts, or when that exposure ends. A ramp repeats it for all its reads but the first.
    """

    delay_ns: int = 0
    gap_ns: int = 0
    trigger: Trigger = "none"
    begins_ns: int | None = None
    label: str = ""
    timed: bool = False


@dataclass(frozen=True)
class RunMain(Timed):
    """An endless call in it waits for a user's STEP or STOP."""

    address: int


@dataclass(frozen=True)
class ExposeInMain(Timed):
    """Runs a main, and steps out of its endless call after `duration_ns`."""

    address: int
    duration_ns: int
    lit: bool


@dataclass(frozen=True)
class ExposeAtRest(Timed):
    """Lets time pass with no clocking."""

    duration_ns: int
    lit: bool


@dataclass(frozen=True)
class BlankScan:
    """Sends a scan of one value, with no clocking."""

    value: int
    words: int


class Interval(NamedTuple):
    """So many more reads, each of which starts `apart_ns` after the one before."""

    reads: int
    apart_ns: int


@dataclass(frozen=True)
class RunScript:
    """Sends commands to a controller that runs a script of its own, and takes the frames.

    The first is due after `lead_ns`, and the others at these `intervals`. Some first are `unused`.
    It integrates for `time_ns`, which the controller measures too if it is `stamped`. A CCD has
    gathered charge for `dark_ns` when it is read. `shut` says whether its shutter is forced shut,
    and is None if it has none. With `lit`, the shutter is open just while it integrates.
    """

    commands: tuple[str, ...]
    lead_ns: int
    time_ns: int
    dark_ns: int | None = None
    shut: bool | None = None
    lit: bool = False
    stamped: bool = False
    intervals: tuple[Interval, ...] = ()
    unused: int = 0


@dataclass(frozen=True)
class FetchStored:
    """Takes the frame that a controller already holds, which its clocking describes."""


@dataclass(frozen=True)
class Loop:
    """A `count` of None is endless."""

    count: int | None
    body: tuple["Step", ...]


Step = RunMain | ExposeInMain | ExposeAtRest | BlankScan | RunScript | FetchStored | Loop


@dataclass(frozen=True)
class Job:
    """Steps to run from `at_ns`, or from now if that is later and it is not `exact`.

    A stop cancels an `optional` job that still waits for its time, and ends a `stream` after its
    present frame. A `manual` job is one of a user's own, which background resets must not cut into.
    Its scans carry the id of its `exposure`. With `more`, another job is likely to follow at once.
    With a `course`, it may be steered, and `coadd` has the steps of each coadd for that.
    """

    steps: tuple[Step, ...]
    at_ns: int = 0
    exact: bool = False
    optional: bool = False
    manual: bool = False
    stream: bool = False
    exposure: str | None = None
    more: bool = False
    course: Course | None = None
    coadd: tuple[Step, ...] = ()
