"""What a detector asks of any controller for one exposure, and the schedule that it gets back."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sequencer.detectors.layout import ScanFormat

from .settings import SampleMode
from .steps import Interval, Step


@dataclass(frozen=True, kw_only=True)
class Integration:
    """Clear, gather charge for `time_ns`, and read once. A `dark` must see no light."""

    time_ns: int
    dark: bool


class Sampling(NamedTuple):
    """A mode, and the reads in each of its groups or in its ramp."""

    mode: SampleMode
    reads: int

    @property
    def frames_in_time(self) -> int:
        """How many reads must fit into the integration, which starts with the first of them.

        Fowler must fit all its pedestal reads in, and a ramp all its reads but the last.
        """
        return self.reads if self.mode is SampleMode.FOWLER else max(1, self.reads - 1)

    def intervals(self, time_ns: int, frame_ns: int) -> tuple[Interval, ...]:
        """From each read's start to the next one's. A group's reads are `frame_ns` apart."""
        later = self.reads - 1
        group = Interval(later, frame_ns)
        if self.mode is SampleMode.SINGLE:
            return (group,)
        if self.mode is SampleMode.FOWLER:
            return group, Interval(1, time_ns - later * frame_ns), group
        return (Interval(later, time_ns // later),)


@dataclass(frozen=True, kw_only=True)
class Reads:
    """Reset, and read again and again without destroying the charge.

    In Single sampling, `time_ns` runs from the reset to the first pixel. In the other modes it
    runs from the first read, which waits `pedestal_delay_ns` after the reset. If it is
    `announced`, the controller says when it starts to integrate and to read.
    """

    sampling: Sampling
    time_ns: int
    pedestal_delay_ns: int
    announced: bool


Recipe = Integration | Reads


class ReadTimes(NamedTuple):
    """From the reset to the first read's first pixel, and from one read of a group to the next."""

    first_s: float = 1
    frame_s: float = 0


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The steps of one coadd, and the times that they will really give.

    `scans` are the formats of the images that it reads, and `lead_ns` is the time to the first.
    With `lit`, a shutter is open as it integrates. With `delayed`, it waits so long before its
    readout that it can take no bias. `read_times` is None if the reset's time is not known.
    If its time can be changed while it is under way, `steered` has the steps for that.
    """

    steps: tuple[Step, ...]
    scans: tuple[ScanFormat, ...]
    time_ns: int
    lead_ns: int
    duration_ns: int
    read_times: ReadTimes | None = field(default_factory=ReadTimes)
    lit: bool = False
    delayed: bool = False
    steered: tuple[Step, ...] = ()
    warnings: tuple[str, ...] = ()
