"""Tells when scans are lost on their link, from when they are only slow."""

import os
import time
from contextlib import suppress
from pathlib import Path

_BEAT_S = 0.2
_SILENT_S = 1.5
_SLOWEST_PIXELS_PER_S = 2e6
_OVERLOADED = 6  # times as long, that an overloaded host may hold a scan up


def lost(sent: int, received: int) -> str:
    return f"lost scan: the board sent {sent}, and {received} came"


def _is_overloaded() -> bool:
    """Whether any thread of this host waits for a core. It may be the one that sends a scan."""
    with suppress(OSError):
        runnable = Path("/proc/loadavg").read_text().split()[3].partition("/")[0]
        return int(runnable) > len(os.sched_getaffinity(0))
    return False


class FibreWatch:
    """Counts the seconds of silence, of which those on an overloaded host count for less.

    Over TCP a board sends beats among its scans, and the IOC says so on the other link. Without
    beats, silence counts only while a scan is known to be on its way. The link `works` once
    something has come on it.
    """

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """For a new IOC, whose controller may have no beat."""
        self.works = False
        self._has_beats = False
        self.restart()

    def heard(self) -> None:
        self.works = True
        self.restart()

    def restart(self) -> None:
        """The silence so far does not count."""
        self._silent_s = 0.0
        self._looked = time.monotonic()

    def expect_beat(self) -> None:
        self._has_beats = True
        self._count(_BEAT_S)

    def _count(self, seconds: float) -> None:
        self._silent_s += seconds / _OVERLOADED if _is_overloaded() else seconds

    def fault(self, sent: int, received: int, pixels: int) -> str:
        """A scan of so many pixels may be on its way, and hold up the beats behind it."""
        if not self._has_beats and received >= sent:
            self.restart()
        elif not self._has_beats and (passed_s := time.monotonic() - self._looked) > _BEAT_S:
            self._looked += passed_s
            self._count(passed_s)
        if self._silent_s <= _SILENT_S + pixels / _SLOWEST_PIXELS_PER_S:
            return ""
        if not self._has_beats:
            return lost(sent, received)
        self.works = False
        silent = "the link for scans is silent, though the board answers"
        return f"{lost(sent, received)}: {silent}" if received < sent else silent
