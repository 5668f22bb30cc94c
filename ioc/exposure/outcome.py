"""An exposure's identity, and the account of what became of it."""

import time
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from enum import StrEnum

DAY_TOKEN = "{day}"
_ID_FORMAT = "%Y%m%dT%H%M%S.%f"


class Outcome(StrEnum):
    SAVED = "saved"
    KEPT = "kept"
    SHOWN = "shown"
    DISCARDED = "discarded"
    FAILED = "failed"


class Ids:
    """An id is the UTC at which its exposure was planned, to the millisecond, and is used once."""

    def __init__(self) -> None:
        self._last_ms = 0

    def new(self) -> str:
        self._last_ms = max(self._last_ms + 1, time.time_ns() // 10**6)
        seconds, ms = divmod(self._last_ms, 1000)
        return f"{datetime.fromtimestamp(seconds, UTC):%Y%m%dT%H%M%S}.{ms:03d}"


def planned_ns(exposure: str) -> int:
    return round(datetime.strptime(exposure, _ID_FORMAT).replace(tzinfo=UTC).timestamp() * 1e9)


def observing_day(time_ns: int) -> str:
    """The date on which the night begins, as YYYYMMDD. It changes at noon, in the host's zone."""
    local = datetime.fromtimestamp(time_ns / 1e9)
    return f"{local - timedelta(hours=12):%Y%m%d}"


@dataclass
class Account:
    """What is known of one exposure. Its outcome follows from these facts, and from nothing else.

    `folders` are where its files were to go. `kept_on` names the arrays whose pixel servers hold
    it after a failed write. It is `in_doubt` if a writer died, and so may not have told of a file.
    """

    id: str
    day: str
    arrays: list[str]
    object: str = ""
    type: str = ""
    label: str = ""
    exposure_s: float | None = None
    folders: list[str] = field(default_factory=list)
    start_ns: int = 0
    end_ns: int = 0
    files: list[str] = field(default_factory=list)
    reads: list[str] = field(default_factory=list)
    sent_to: list[str] = field(default_factory=list)
    kept_on: list[str] = field(default_factory=list)
    causes: list[str] = field(default_factory=list)
    shown: bool = False
    discarded: bool = False
    failed: bool = False
    in_doubt: bool = False
    ended: bool = False

    @property
    def outcome(self) -> Outcome:
        if self.files:
            return Outcome.SAVED
        if self.kept_on:
            return Outcome.KEPT
        if self.discarded:
            return Outcome.DISCARDED
        return Outcome.SHOWN if self.shown and not self.failed else Outcome.FAILED

    @property
    def cause(self) -> str:
        """Why it is not all that was asked for, or was not at first. It gives no old advice."""
        text = "; ".join(self.causes).replace(": recover first", "")
        return text if self.kept_on else text.replace(", and the image is kept", "")

    @property
    def may_change(self) -> bool:
        """Whether the next IOC must take it up, if this one ends now."""
        return not self.ended or self.in_doubt or bool(self.kept_on)

    def span(self, start_ns: int, end_ns: int) -> None:
        """Widens its times to take these in. A time of 0 is not known."""
        self.start_ns = min(filter(None, (self.start_ns, start_ns)), default=0)
        self.end_ns = max(self.end_ns, end_ns)

    def fail(self, cause: str) -> None:
        self.failed = True
        self.note(cause)

    def discard(self, cause: str) -> None:
        self.discarded = True
        self.note(cause)

    def note(self, cause: str) -> None:
        if cause and cause not in self.causes:
            self.causes.append(cause)
