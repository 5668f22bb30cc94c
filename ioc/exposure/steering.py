"""The rules by which an observer changes the exposure under way. Every controller follows them."""

from enum import StrEnum
from typing import NamedTuple

from ioc.signals.refused import Refused
from pixelserver.messages import Message

NOT_INTEGRATING = "the detector is not integrating"
"""The refusal of a pause while a CCD is cleared, or between its coadds. It may work later."""


class Action(StrEnum):
    READ_NOW = "ReadNow"
    PAUSE = "Pause"
    RESUME = "Resume"
    RETIME = "ChangeTime"


class Steer(Message):
    """`total_ns` is ChangeTime's, over all coadds. With `trial`, it only says if it would work."""

    action: Action
    total_ns: int = 0
    trial: bool = False


class Course(Message):
    """An exposure as it was planned: so many `coadds`, each of `time_ns`, and at least `least_ns`.

    A ramp's reads are `spacing_ns` apart. A coadd ends with `last_scans` once its time is up.
    """

    time_ns: int
    coadds: int = 1
    least_ns: int = 0
    spacing_ns: int = 0
    last_scans: int = 1


class Actual(Message):
    """An exposure as it was taken, or as it now will be. `paused_ns` is the sum of its pauses."""

    time_ns: int
    coadds: int
    pauses: int = 0
    paused_ns: int = 0


class Mark(NamedTuple):
    """What a scan tells the pixel server of its place, as the plan's counts may no longer hold."""

    ends_coadd: bool
    last: bool
    altered: bool


class Steering:
    """What is wanted of one exposure, and how far it has got. Times are by the controller's clock.

    All coadds have one length. So the time changes only in an exposure of a single coadd, and
    otherwise their number does. `cannot` says why a coadd cannot take an action, if it cannot.
    """

    def __init__(self, course: Course) -> None:
        self.course = course
        self.time_ns = course.time_ns
        self.coadds = course.coadds
        self.done = 0
        self.is_over = False
        self.paused_at_ns: int | None = None
        self.resumed_ns = 0
        self.cannot: dict[Action, str] = {}
        self._zero_ns: int | None = None  # of this coadd's timer, moved on by each pause
        self._scans_left: int | None = None  # once this coadd's time is up
        self._is_read_now = False
        self._pauses = 0
        self._paused_ns = 0
        self._whole_pauses = 0, 0  # those of the coadds that are done
        self.was_retimed = False

    @property
    def actual(self) -> Actual:
        return Actual(self.time_ns, self.coadds, self._pauses, self._paused_ns)

    @property
    def is_altered(self) -> bool:
        return self.was_retimed or self.actual != Actual(self.course.time_ns, self.course.coadds)

    @property
    def wants_coadd(self) -> bool:
        """False if the coadd under way is to be dropped, or there is to be no other."""
        return self.done < self.coadds

    @property
    def is_timing(self) -> bool:
        return self._zero_ns is not None and self._scans_left is None

    def start_timer(self, zero_ns: int) -> None:
        """Only a coadd's first call counts."""
        if self._zero_ns is None:
            self._zero_ns = zero_ns

    def elapsed_ns(self, now_ns: int) -> int:
        if self._zero_ns is None:
            return 0
        return max(0, (now_ns if self.paused_at_ns is None else self.paused_at_ns) - self._zero_ns)

    @property
    def due_ns(self) -> int | None:
        """When this coadd's time is up. None while it is paused."""
        if self._zero_ns is None or self.paused_at_ns is not None:
            return None
        return self._zero_ns + self.time_ns

    def end_timer(self, measured_ns: int | None = None) -> None:
        """The last reads begin. What was measured counts only if the time has been changed."""
        self._scans_left = self.course.last_scans
        if measured_ns is not None and (self.was_retimed or self.time_ns != self.course.time_ns):
            self.time_ns = measured_ns

    def mark(self) -> Mark:
        """For the scan that is now sent."""
        if self._scans_left is not None:
            self._scans_left -= 1
        ends_coadd = self._scans_left == 0
        if ends_coadd:
            self._scans_left = self._zero_ns = None
            self.done += 1
            self._whole_pauses = self._pauses, self._paused_ns
            self.is_over = not self.wants_coadd
        return Mark(ends_coadd, self.is_over, self.is_altered)

    def apply(self, steer: Steer, now_ns: int) -> None:
        """Raises Refused, having changed nothing."""
        if steer.action is Action.READ_NOW:
            self._read_now(now_ns)
        elif steer.action is Action.RESUME:
            self._resume(now_ns)
        elif self._is_read_now or self.is_over:
            raise Refused("the exposure is being read out")
        elif steer.action is Action.PAUSE:
            self._pause(now_ns)
        elif self.course.coadds > 1:
            self._change_coadds(steer.total_ns)
        else:
            self._change_time(steer.total_ns, now_ns)

    def _require(self, action: Action) -> None:
        if reason := self.cannot.get(action):
            raise Refused(reason)

    def _read_now(self, now_ns: int) -> None:
        """A ramp goes on to its next read. A later coadd that is not whole is dropped."""
        if self.is_over or self._is_read_now:
            return
        if self._scans_left is not None:
            self.coadds = self.done + 1
        elif self.done:
            self.coadds = self.done
            self._resume(now_ns)
            self._pauses, self._paused_ns = self._whole_pauses
        else:
            self._require(Action.READ_NOW)
            time_ns = self.elapsed_ns(now_ns)
            if spacing_ns := self.course.spacing_ns:
                time_ns = (time_ns // spacing_ns + 1) * spacing_ns
            self.time_ns = min(self.time_ns, max(time_ns, self.course.least_ns))
            self.coadds = 1
        self._is_read_now = True
        self._resume(now_ns)

    def _pause(self, now_ns: int) -> None:
        self._require(Action.PAUSE)
        if not self.is_timing or self.elapsed_ns(now_ns) >= self.time_ns:
            raise Refused(NOT_INTEGRATING)
        if self.paused_at_ns is None:
            self.paused_at_ns = now_ns
            self._pauses += 1

    def _resume(self, now_ns: int) -> None:
        if self.paused_at_ns is not None and self._zero_ns is not None:
            self._zero_ns += now_ns - self.paused_at_ns
            self._paused_ns += now_ns - self.paused_at_ns
            self.paused_at_ns = None
            self.resumed_ns = now_ns

    def _change_coadds(self, total_ns: int) -> None:
        each_ns = self.course.time_ns
        if not each_ns:
            raise Refused("coadds of no time cannot make up another total")
        coadds = round(total_ns / each_ns)
        if coadds <= self.done:
            least_s = (self.done + 1) * each_ns / 1e9
            raise Refused(f"the coadds so far make {least_s:g} s: use ReadNow to end it")
        self.coadds = coadds

    def _change_time(self, time_ns: int, now_ns: int) -> None:
        course = self.course
        self._require(Action.RETIME)
        if self._scans_left is not None:
            raise Refused("the exposure is being read out")
        if course.spacing_ns:
            time_ns = round(time_ns / course.spacing_ns) * course.spacing_ns
        if time_ns < course.least_ns:
            raise Refused(f"its reads need {course.least_ns / 1e9:.9g} s at least")
        if time_ns <= (elapsed_ns := self.elapsed_ns(now_ns)):
            raise Refused(f"{elapsed_ns / 1e9:.1f} s have passed: use ReadNow to end it")
        self.was_retimed |= time_ns != self.time_ns
        self.time_ns = time_ns
