"""What any controller says of a job. A board sends Finished and Began as they are."""

from dataclasses import field

from ioc.exposure.steering import Actual
from pixelserver.messages import Message


class Finished(Message):
    """Answers a Job. `scans` counts all those of this epoch; times are 0 if nothing ran.

    `actual` says how the exposure was taken, if the observer altered it.
    """

    scans: int
    start_ns: int
    first_scan_ns: int
    fault: str = ""
    actual: Actual | None = field(default=None, kw_only=True)


class EndlessCall(Message):
    """A run has entered an endless call, and waits for a pulse."""


class Beaten(Message):
    """A board has sent a heartbeat on the link for scans."""


UNTRIGGERED = "untriggered"
TRIGGERED = "triggered"


class Began(Message):
    """A step has started.

    `label` is a step's, or marks the start or the end of a wait for the scan trigger.
    """

    label: str
    time_ns: int
