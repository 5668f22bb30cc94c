"""The folders that programs are loaded from, and the one in which the IOC stores its own."""

import asyncio
import os
from contextlib import suppress
from pathlib import Path

import sequencer
from ioc.config.schema import PROGRAMS, Config
from ioc.detectors.kind import DetectorKind
from ioc.exposure.subarrays import Readout, Rectangles
from ioc.signals.refused import REFUSALS, Refused
from pixelserver import storage
from pixelserver.fits.read import opened
from sequencer import CompileError, Program
from sequencer.files import from_text


class Programs:
    """Finds, reads and stores an array's programs."""

    def __init__(self, site: Config, configured: str) -> None:
        self._data_dir = site.data_dir
        self._stored = site.data_dir / "programs"
        folders = list(site.seq_dirs)
        if Path(configured).is_absolute():
            folders.append(Path(configured).resolve().parent)
        self.folders = list(dict.fromkeys([*folders, PROGRAMS.resolve(), self._stored]))

    def find(self, name: str) -> Path:
        """A file in a sequence folder, or a FITS file in the data folder, whose program it has."""
        folders = [*self.folders, self._data_dir] if name.endswith(".fits") else self.folders
        allowed = []
        for folder in folders:
            with suppress(*REFUSALS):
                allowed.append(storage.inside(folder, name))
        with suppress(OSError, ValueError, RuntimeError):  # it is no path at all
            here = Path(name).resolve()
            if any(map(here.is_relative_to, folders)):
                allowed.append(here)
        listed = ", ".join(map(str, folders))
        if not allowed:
            raise Refused(f"{name} lies outside the sequence folders: {listed}")
        if found := next((path for path in allowed if os.path.isfile(path)), None):
            return found
        raise Refused(f"there is no file {name} in the sequence folders: {listed}")

    def read(self, name: str) -> Program:
        return sequencer.load(self.find(name), self.folders, roots=self.folders)

    def recorded_readout(self, name: str, kind: DetectorKind) -> Readout | None:
        """That of the first image, if this is a FITS file. Its pointers cannot show it exactly."""
        if not (name.endswith(".fits") and kind.can.subarrays):
            return None
        with opened(self.find(name)) as (primary, images):
            header = dict(primary) | dict(images[0].header if images else {})
        listed = [header[f"ARRAY{n + 1}"] for n in range(header.get("NUMARRAY", 0))]
        rectangles: Rectangles = ()
        with suppress(*REFUSALS):  # those that pointers made may be too small, and need no mask
            rectangles = kind.subarrays(", ".join(listed))
        return Readout(rectangles, header.get("NDAVGS", 1))

    async def compile(self, text: str) -> str:
        """Stores the program that has this text, and gives its path."""
        folders = self.folders
        try:
            program = await asyncio.to_thread(from_text, text, "pattern", folders, folders)
        except CompileError as error:
            raise Refused("; ".join(d.headline for d in error.diagnostics[:3])) from None
        return await self.store("pattern", program)

    async def store(self, stem: str, program: Program) -> str:
        """Writes a `.compiled` file where File can load it, and gives its path."""
        target = storage.Target(str(self._stored), stem, 1, ".compiled")
        try:
            self._stored.mkdir(exist_ok=True)
            text = sequencer.format_compiled(program)
            path, _ = await asyncio.to_thread(
                storage.write, lambda file, _: file.write(text.encode()), target
            )
        except OSError as error:
            raise Refused(f"cannot write in {self._stored}: {error.strerror}") from None
        return str(path)
