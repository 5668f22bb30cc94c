"""Settings that survive a restart. Only what users have put is stored.

Beside each value goes what the configuration then gave, so that a later edit there can win.
"""

import asyncio
import json
import logging
import os
import shutil
import threading
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import Any, Protocol

from sequencer.text import read_text

from .refused import REFUSALS, LinkDown, Refused
from .signal import Control, Setting, Signals

log = logging.getLogger(__name__)
FORMAT = 2
_PAUSE_S = 1
Values = dict[str, Any]


class Keeper(Protocol):
    """Something with state of its own to save, as a controller has."""

    def saved(self) -> Values: ...

    def configured(self) -> Values: ...


class SavedSettings:
    """The file of saved settings. `upgrade` adapts the contents of an earlier release's."""

    def __init__(
        self,
        path: Path,
        signals: Signals,
        keepers: Sequence[Keeper],
        upgrade: Callable[[Values], Values],
    ) -> None:
        self.path = path
        self._signals = signals
        self._keepers = keepers
        self._upgrade = upgrade
        self._settings = [s for s in signals.values() if isinstance(s, Setting) and not s.transient]
        self._defaults = {setting.name: setting.value for setting in self._settings}
        self.changed = asyncio.Event()
        self._written: Values | None = None
        self._lock = threading.Lock()

    def _configured(self) -> Values:
        return {name: v for keeper in self._keepers for name, v in keeper.configured().items()}

    def _snapshot(self) -> Values:
        """In the order that they must be put: a program comes before its pointers."""
        values = {s.name: s.shown for s in self._settings if s.value != self._defaults[s.name]}
        for keeper in self._keepers:
            values |= keeper.saved()
        configured = {name: value for name, value in self._configured().items() if name in values}
        notes = {setting.name: setting.note for setting in self._settings if setting.note}
        return {"format": FORMAT, "settings": values, "configured": configured, "notes": notes}

    async def restore(self) -> str:
        """A file that cannot be used whole is set aside, so that nothing in it is lost.

        Gives the warning that says so, if there is one.
        """
        warning = ""
        problems: dict[str, str] = {}
        try:
            waiting, then = self._read()
        except REFUSALS as error:
            waiting, then, problems = {}, {}, {"the saved settings are damaged": str(error)}
        if waiting or problems:
            self.changed.set()
        else:
            self._written = self._snapshot()
        # Twice, as a bias may have to wait for the one that it is tied to.
        for _ in range(2 if waiting else 0):
            problems = {
                name: problem
                for name, value in waiting.items()
                if not self._edited(name, value, then) and (problem := await self._put(name, value))
            }
            waiting = {name: waiting[name] for name in problems}
        if problems:
            aside = next(
                p for n in count(1) if not (p := self.path.with_suffix(f".damaged{n}")).exists()
            )
            shutil.move(self.path, aside)
            causes = "; ".join(f"{name}: {problem}" for name, problem in problems.items())
            warning = f"the saved settings are set aside as {aside}, not all restored: {causes}"
            log.warning("%s", warning)
        for setting in self._settings:
            setting.watch(self.changed.set)
        return warning

    def _read(self) -> tuple[Values, Values]:
        """The settings, and what was configured."""
        if not self.path.exists():
            return {}, {}
        try:
            data = json.loads(read_text(self.path))
        except RecursionError:
            raise Refused("it nests too deeply") from None
        except json.JSONDecodeError as error:
            raise Refused(str(error)) from None
        if not isinstance(data, dict) or not isinstance(data.get("settings"), dict):
            raise Refused("it holds no settings")
        data = self._upgrade(data)
        if data.get("format") != FORMAT:
            raise Refused(f"its format is {data.get('format')}, and this release reads 1 and 2")
        configured, notes = data.get("configured"), data.get("notes")
        for setting in self._settings if isinstance(notes, dict) else ():
            setting.note = str(data["notes"].get(setting.name, ""))
        return data["settings"], configured if isinstance(configured, dict) else {}

    def _edited(self, name: str, value: Any, then: Values) -> bool:
        if name not in then or then[name] == (now := self._configured().get(name, "nothing")):
            return False
        edit = f"its configured value has changed from {then[name]} to {now}"
        log.warning("%s = %r is not restored, because %s", name, value, edit)
        return True

    async def _put(self, name: str, value: Any) -> str:
        control = self._signals.get(name)
        if not isinstance(control, Control) or control.lasting:
            return "there is no such setting"
        try:
            if control.restore:
                await control.restore(control.kind.check(value))
            else:
                await control.put(value)
        except LinkDown:
            # The host that would check it is not up yet; it is checked when it is used.
            control.post(control.kind.check(value))
        except REFUSALS as error:
            return str(error).partition("\n")[0]
        log.info("restored %s = %r", name, value)
        return ""

    async def keep(self) -> None:
        """Saves soon after each change, and once more when cancelled."""
        try:
            while True:
                await self.changed.wait()
                self.changed.clear()
                await asyncio.to_thread(self._write, self._snapshot())
                await asyncio.sleep(_PAUSE_S)
        finally:
            self._write(self._snapshot())

    def _write(self, contents: Values) -> None:
        with self._lock:
            if contents == self._written:
                return
            part = Path(f"{self.path}.draft")  # a pixel server clears away any `.part`
            try:
                with part.open("w") as file:
                    json.dump(contents, file, indent=1)
                    file.flush()
                    os.fsync(file.fileno())
                part.replace(self.path)
                self._written = contents
            except OSError as error:
                log.warning("cannot save the settings: %s", error)
