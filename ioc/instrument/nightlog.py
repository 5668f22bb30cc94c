"""The night log: a CSV file for each observing day, with one row for each exposure."""

import asyncio
import csv
import fcntl
import io
import json
import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from copy import deepcopy
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from threading import Lock

from ioc.exposure.outcome import Account, observing_day, planned_ns
from pixelserver.fits.times import iso

log = logging.getLogger(__name__)
COLUMNS = (
    *("id", "start", "end", "object", "type", "exposure", "outcome", "cause", "files"),
    *("arrays", "label", "sent_to", "reads"),
)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# It starts with a letter or a slash, and is no truth value or date.
_PLAIN_TEXT = re.compile(rf"(?!(true|false)$|({_MONTHS})[a-z]*\W*\d)([^\W\d]|/|$)", re.I)


def _text(text: str) -> str:
    """A spreadsheet would take `=A1`, `-30` or `1E5` for a formula or a number, but not `'=A1`."""
    line = " ".join(text.splitlines())
    return line if _PLAIN_TEXT.match(line) else f"'{line}"


def _line(cells: Iterable[object]) -> bytes:
    csv.writer(text := io.StringIO()).writerow(cells)
    return text.getvalue().encode(errors="replace")


def row(account: Account) -> bytes:
    return _line(
        [
            account.id,
            iso(account.start_ns) if account.start_ns else "",
            iso(account.end_ns) if account.end_ns else "",
            _text(account.object),
            _text(account.type),
            "" if account.exposure_s is None else f"{account.exposure_s:.9g}",
            account.outcome,
            _text(account.cause),
            _text("; ".join(account.files)),
            _text(" ".join(account.arrays)),
            _text(account.label),
            _text("; ".join(account.sent_to)),
            _text("; ".join(account.reads)),
        ]
    )


def _put(path: Path, account: Account, is_new: bool) -> None:
    """Adds its row, or amends the one that it has. A full disk leaves the file as it was."""
    path.touch()
    with path.open("r+b", buffering=0) as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        size = file.seek(0, io.SEEK_END)
        start, new = size, row(account) if size else _line(COLUMNS) + row(account)
        if size and not is_new:
            file.seek(0)
            old = file.readall()
            if found := re.search(rb"^%s,.*\n" % re.escape(account.id.encode()), old, re.M):
                start, new = found.start(), new + old[found.end() :]
        try:
            _write_all(file, size, new[size - start :])  # first, as only this can lack room
        except OSError:
            file.truncate(size)
            raise
        _write_all(file, start, new[: size - start])
        file.truncate(start + len(new))


def _recalled(path: Path, exposure: str) -> Account | None:
    """An account that gives the row which this exposure has."""
    try:
        lines = path.read_text(errors="replace").split("\n")
    except FileNotFoundError:
        return None
    for cells in csv.reader(line for line in lines if line.startswith(f"{exposure},")):
        cell = defaultdict(str, zip(COLUMNS, (c.removeprefix("'") for c in cells), strict=False))
        with suppress(ValueError):  # somebody has edited it
            return Account(
                id=exposure,
                day=observing_day(planned_ns(exposure)),
                arrays=cell["arrays"].split(),
                object=cell["object"],
                type=cell["type"],
                label=cell["label"],
                exposure_s=float(cell["exposure"]) if cell["exposure"] else None,
                start_ns=_time_ns(cell["start"]),
                end_ns=_time_ns(cell["end"]),
                files=_listed(cell["files"]),
                sent_to=_listed(cell["sent_to"]),
                reads=_listed(cell["reads"]),
                causes=_listed(cell["cause"]),
                ended=True,
            )
    return None


def _listed(text: str) -> list[str]:
    return text.split("; ") if text else []


def _time_ns(text: str) -> int:
    if not text:
        return 0
    return round(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp() * 1e6) * 1000


def _write_all(file: io.FileIO, place: int, data: bytes) -> None:
    file.seek(place)
    while data:
        data = data[file.write(data) :]


class NightLog:
    """It writes on a thread of its own. What the disk refuses is tried again by `retry`.

    A hidden journal beside it has the accounts that may still change, for the next IOC.
    """

    def __init__(self, folder: Path, name: str, warn: Callable[[str], None]) -> None:
        self._folder = folder
        self._name = name
        self._warn = warn
        self._journal = folder / f".arrayioc-{name}.exposures"
        self._thread = ThreadPoolExecutor(1, "night log")
        self._lock = Lock()
        self._due: dict[str, Account] = {}
        self._open: dict[str, Account] = {}
        self._late_files: list[tuple[str, str]] = []
        self._without_row: set[str] = set()
        self._is_failing = False
        self._writing: asyncio.Future[None] | None = None

    def path(self, day: str) -> Path:
        return self._folder / f"{self._name}_{day}.csv"

    def left_open(self) -> list[Account]:
        """The accounts that the last IOC could not close.

        A full disk may have kept the journal behind the rows, so a row with a file outranks it.
        """
        try:
            accounts = [Account(**fields) for fields in json.loads(self._journal.read_text())]
        except FileNotFoundError:
            return []
        except (OSError, ValueError, TypeError) as error:
            log.warning("cannot read %s: %s", self._journal, error)
            return []
        for place, account in enumerate(accounts):
            with suppress(OSError):
                logged = _recalled(self.path(account.day), account.id)
                if logged and logged.files and not account.files:
                    accounts[place] = logged
        self._open = {account.id: deepcopy(account) for account in accounts if account.may_change}
        return accounts

    def note(self, account: Account, is_new: bool = False) -> None:
        """An account that has ended gets its row."""
        with self._lock:
            self._due[account.id] = deepcopy(account)
            if is_new:
                self._without_row.add(account.id)
        self._start()

    def add_file(self, exposure: str, file: str) -> None:
        """For an exposure of which only the row is left, as after a restart."""
        self._late_files.append((exposure, file))
        self._start()

    @property
    def is_behind(self) -> bool:
        return self._is_failing

    def retry(self) -> None:
        if self._is_failing and self._writing and self._writing.done():
            self._start()

    async def written(self, timeout_s: float = 1) -> None:
        """Waits for what was noted, but not for a disk that is stuck."""
        if self._writing and not self._writing.done():
            await asyncio.wait([self._writing], timeout=timeout_s)

    def _start(self) -> None:
        loop = asyncio.get_running_loop()
        self._writing = loop.run_in_executor(self._thread, self._write, loop)

    def _write(self, loop: asyncio.AbstractEventLoop) -> None:
        with self._lock:
            due = list(self._due.values())
        try:
            for account in due:
                self._write_one(account)
            while self._late_files:
                self._write_late_file(*self._late_files[0])
                del self._late_files[0]
            if due or self._is_failing:
                self._write_journal()
        except OSError as error:
            if not self._is_failing:
                with suppress(RuntimeError):  # the loop has closed
                    loop.call_soon_threadsafe(self._warn, f"the night log must wait: {error}")
            self._is_failing = True
        else:
            self._is_failing = False

    def _write_one(self, account: Account) -> None:
        if account.ended:
            _put(self.path(account.day), account, is_new=account.id in self._without_row)
            self._without_row.discard(account.id)
        self._open[account.id] = account
        if not account.may_change:
            del self._open[account.id]
        with self._lock:
            if self._due[account.id] is account:
                del self._due[account.id]

    def _write_late_file(self, exposure: str, file: str) -> None:
        day = observing_day(planned_ns(exposure))
        account = _recalled(self.path(day), exposure) or Account(exposure, day, arrays=[])
        if file not in account.files:
            account.files.append(file)
            _put(self.path(day), account, is_new=False)

    def _write_journal(self) -> None:
        if not self._open:
            self._journal.unlink(missing_ok=True)
            return
        draft = self._journal.with_suffix(".draft")
        try:
            draft.write_text(json.dumps([asdict(account) for account in self._open.values()]))
            draft.replace(self._journal)
        finally:
            draft.unlink(missing_ok=True)
