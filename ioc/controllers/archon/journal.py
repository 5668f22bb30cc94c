"""What an IOC must know of an Archon after a restart, and cannot ask it."""

import asyncio
import json
import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel, FiniteFloat, ValidationError

log = logging.getLogger(__name__)


class BiasPut(NamedTuple):
    """A voltage that a user put, and what the ACF then gave, so that a later edit there wins."""

    volts: FiniteFloat
    in_file: FiniteFloat


class Notes(BaseModel):
    """`loading` has the keys of a load that is not complete, and `putting` those of bias puts."""

    format: int = 1
    exposing: bool = False
    loading: list[str] = []
    putting: set[str] = set()
    biases: dict[str, BiasPut] = {}


class Journal:
    """A small file in the data folder. Without it, the IOC assumes nothing."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._writer = ThreadPoolExecutor(1, "journal")
        self.notes = Notes()
        try:
            self.notes = Notes.model_validate(json.loads(path.read_text()))
        except FileNotFoundError:
            pass
        except (OSError, ValueError, ValidationError, RecursionError) as error:
            log.warning("%s cannot be read, and is ignored: %.200s", path, error)
        self._written = self.notes.model_dump_json()

    async def save(self) -> None:
        if (text := self.notes.model_dump_json()) != self._written:
            self._written = text
            await asyncio.shield(asyncio.wrap_future(self._writer.submit(self._write, text)))

    def _write(self, text: str) -> None:
        part = Path(f"{self._path}.part")
        try:
            part.write_text(text)
            part.replace(self._path)
        except OSError as error:
            log.warning("cannot write %s: %s", self._path, error)
