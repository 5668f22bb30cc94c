"""Tells a frozen board or pixel server from one that a busy host holds up."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

PING_S = 0.2
_IDLE_PINGS, _MOST_PINGS = 7, 300


def is_working(pid: int, thread: str = "") -> bool:
    """Whether a thread whose name starts so is running, or waits for a core or the disk."""
    for stat in Path(f"/proc/{pid}/task").glob("*/stat"):
        with suppress(OSError):
            name, _, state = stat.read_text().partition("(")[2].rpartition(") ")
            if name.startswith(thread) and state.startswith(("R", "D")):
                return True
    return False


class Silence:
    """Counts pings rather than seconds, so that a stall of the IOC's own loop blames nobody.

    A reply may also be late because the far end is `working`, or because we are still `receiving`
    the images ahead of it. Those get a minute, as a pixel server's end loses its images.
    """

    def __init__(
        self, start_s: float, working: Callable[[], bool], receiving: Callable[[], bool]
    ) -> None:
        self._working, self._receiving = working, receiving
        self._pings = self._idle = _IDLE_PINGS - round(start_s / PING_S)

    def end(self) -> None:
        self._pings = self._idle = 0

    def is_too_long(self) -> bool:
        """Call it before each ping."""
        self._pings += 1
        late = self._pings > 1
        if late and self._working():
            self._idle = 0
        elif not (late and self._receiving()):
            self._idle += 1
        return self._idle > _IDLE_PINGS or self._pings > _MOST_PINGS
