"""The clock that jobs are scheduled by, which a step of the system clock does not move."""

import time
from collections.abc import Sequence


class SteadyClock:
    """Starts at UTC, and then counts by the monotonic clock."""

    def __init__(self) -> None:
        self._origin_ns = _monotonic_zero_ns()

    def now_ns(self) -> int:
        return self._origin_ns + time.monotonic_ns()

    def stepped_ns(self) -> int:
        """What to add to one of its times for a date: the system clock's steps, to 1 ms."""
        return round(_monotonic_zero_ns() - self._origin_ns, -6)


def _monotonic_zero_ns() -> int:
    """The UTC at which the monotonic clock read 0, by the least interrupted of a few readings."""
    readings = [(time.monotonic_ns(), time.time_ns(), time.monotonic_ns()) for _ in range(3)]
    before_ns, utc_ns, after_ns = min(readings, key=lambda reading: reading[2] - reading[0])
    return utc_ns - (before_ns + after_ns) // 2


def offsets_ns(times_ns: Sequence[int], steps_ns: Sequence[int], fast: bool) -> list[int]:
    """What to add to each steady clock's time for the first's, given readings made together.

    Clocks that started on either side of a step agree only in their dates. While a step has reached
    some hosts and not others, it is the dates that disagree. `fast` clocks run apart in any case.
    """
    dates_ns = [time_ns + step_ns for time_ns, step_ns in zip(times_ns, steps_ns, strict=True)]
    if fast or max(dates_ns) - min(dates_ns) <= max(times_ns) - min(times_ns):
        return [step_ns - steps_ns[0] for step_ns in steps_ns]
    return [0] * len(steps_ns)
