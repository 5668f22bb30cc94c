"""Settings that survive a restart. Only those that differ from the configuration's are stored."""

import asyncio
import json
import logging
import os
import re
import shutil
import threading
from itertools import count
from pathlib import Path
from typing import Any

from ioc.instrument.instrument import Instrument
from ioc.link.client import LinkDown
from sequencer.driver import Loadout
from sequencer.text import read_text

from .signal import Alarm, Control, Setting

log = logging.getLogger(__name__)
FORMAT = 1
_PAUSE_S = 1


class SavedSettings:
    def __init__(self, instrument: Instrument) -> None:
        self._instrument, config = instrument, instrument.config
        name = re.sub(r"[^\w-]", "_", f"{config.name}-{config.prefix.rstrip(':')}")
        self.path = config.data_dir / f".arrayioc-{name}.json"
        signals = instrument.signals.values()
        self._settings = [s for s in signals if isinstance(s, Setting) and not s.transient]
        self._defaults = {setting.name: setting.value for setting in self._settings}
        self._changed = asyncio.Event()
        self._written: dict[str, Any] | None = None
        self._lock = threading.Lock()

    def _snapshot(self) -> dict[str, Any]:
        """In the order that they must be put: a program comes before its pointers."""
        values = {s.name: s.value for s in self._settings if s.value != self._defaults[s.name]}
        for array in self._instrument.arrays:
            source, wanted = array.sequencer.source, array.sequencer.wanted
            group = f"{array.name}:seq1:"
            if f"{group}File" in values:
                values[f"{group}Main"] = array.sequencer.main.value
            for name in source.pointers:
                value = wanted.program.pointer_value(name)
                if wanted.rectangles or value != source.pointer_value(name):
                    values[f"{group}Ptr:{name}"] = value
            for slot, (main, given) in enumerate(
                zip(wanted.loadout.triggers, Loadout.of(source).triggers, strict=True)
            ):
                if main != given:
                    values[f"{group}Trigger{slot}:Main"] = main
        return values

    async def restore(self) -> None:
        """A file that cannot be used whole is set aside, so that nothing in it is lost."""
        problems: dict[str, str] = {}
        try:
            waiting = self._read()
        except ValueError as error:
            waiting, problems = {}, {"the saved settings are damaged": str(error)}
        # Twice, as a bias may have to wait for the one that it is tied to.
        for _ in range(2 if waiting else 0):
            problems = {
                name: problem
                for name, value in waiting.items()
                if (problem := await self._put(name, value))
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
            for array in self._instrument.arrays:
                array.camera.say(warning, Alarm.MINOR)
            self._changed.set()
        else:
            self._written = self._snapshot()
        for setting in self._settings:
            setting.watch(self._changed.set)
        for array in self._instrument.arrays:
            array.sequencer.on_change.append(lambda _: self._changed.set())

    def _read(self) -> dict[str, Any]:
        if not self.path.exists():
            return {}
        try:
            data = json.loads(read_text(self.path))
        except RecursionError:
            raise ValueError("it nests too deeply") from None
        if not isinstance(data, dict) or not isinstance(data.get("settings"), dict):
            raise ValueError("it holds no settings")
        if data.get("format") != FORMAT:
            raise ValueError(f"its format is {data.get('format')}, and this release reads {FORMAT}")
        return dict(data["settings"])

    async def _put(self, name: str, value: Any) -> str:
        control = self._instrument.signals.get(name)
        if not isinstance(control, Control) or control.lasting:
            return "there is no such setting"
        try:
            await control.put(value)
        except LinkDown:
            # The host that would check it is not up yet; it is checked when it is used.
            control.post(control.kind.check(value))
        except ValueError as error:
            return str(error).partition("\n")[0]
        return ""

    async def keep(self) -> None:
        """Saves soon after each change, and once more when cancelled."""
        try:
            while True:
                await self._changed.wait()
                self._changed.clear()
                await asyncio.to_thread(self._write, self._snapshot())
                await asyncio.sleep(_PAUSE_S)
        finally:
            self._write(self._snapshot())

    def _write(self, values: dict[str, Any]) -> None:
        with self._lock:
            if values == self._written:
                return
            part = Path(f"{self.path}.part")
            try:
                with part.open("w") as file:
                    json.dump({"format": FORMAT, "settings": values}, file, indent=1)
                    file.flush()
                    os.fsync(file.fileno())
                part.replace(self.path)
                self._written = values
            except OSError as error:
                log.warning("cannot save the settings: %s", error)
