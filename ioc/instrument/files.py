"""The FITS group: where files go, what their headers say, and images that could not be written."""

from ioc.exposure.observer import parse_cards
from ioc.exposure.routing import FILE
from ioc.signals.kinds import NO_YES, Choice, Text, Whole
from ioc.signals.refused import Refused
from ioc.signals.signal import Alarm, Group
from pixelserver.arrays import CONVERSIONS
from pixelserver.destinations.destination import Naming
from pixelserver.destinations.file import FitsFile, check_name
from pixelserver.messages import Saved, Unsaved, do

from .datapath import DataPath
from .use import Use


def _check_cards(text: str) -> None:
    parse_cards(text)


class Files:
    def __init__(self, group: Group, stem: str, path: DataPath, use: Use) -> None:
        self._path, self._use = path, use
        setting = group.setting
        self.path = setting(
            "FilePath", Text(), path.root, "Folder, inside the data folder", self._check_path
        )
        self.name = setting("FileName", Text(256), stem, "Start of each file's name", check_name)
        self.number = setting("FileNumber", Whole(0, 999_999_999), 1, "Number of the next file")
        self.auto_save = setting("AutoSave", NO_YES, "Yes", "Write a file for each image")
        self.compress = setting("Compress", NO_YES, "No", "Compress files without loss")
        self.conversion = setting("Conversion", Choice(*CONVERSIONS), "NONE", "Pixel type in files")
        self.texts = {
            name.upper(): setting(name, Text(), "", f"{name.upper()} in the header")
            for name in ("Object", "Observer", "Title", "ObsId")
        }
        doc = "More cards: KEY = value / comment; ..."
        self.header = setting("Header", Text(4096), "", doc, _check_cards)
        self.last = group.status("FullFileName_RBV", Text(), "", "The last file, complete on disk")
        self.unsaved = group.status("Unsaved_RBV", Whole(), 0, "Images kept after a failed write")
        group.action("WriteFile", "Save the kept images, or else the last", self._write)
        group.action("Discard", "Forget the kept images", self._discard)
        self._saved, self._numbered_from = 0, self.number.time

    async def _check_path(self, folder: str) -> None:
        await self._path.check_folder(folder)
        self.salvage(folder)

    def salvage(self, folder: str) -> None:
        self._path.submit(FF=(do("SALVAGE", folder),))

    def naming(self, label: str = "") -> Naming:
        """For the next file. A FileNumber that is put while it is being made is left as it is."""
        self._numbered_from = self.number.time
        return Naming(self.path.value, self.name.value, self.number.value, label)

    def on_saved(self, saved: Saved) -> None:
        if saved.destination == FILE:
            self._saved += 1
            if saved.number >= 0 and self.number.time == self._numbered_from:
                self.number.set(min(saved.number + 1, 999_999_999))
                self._numbered_from = self.number.time
            self.last.post(saved.path)

    def on_unsaved(self, unsaved: Unsaved) -> None:
        self.unsaved.set(unsaved.count, Alarm.MAJOR if unsaved.count else Alarm.NONE)

    async def _write(self) -> None:
        self._use.require_free()
        await self._path.check_folder(self.path.value, 1)
        await self._path.ready()
        before = self._saved
        self._path.submit(FF=(FitsFile.opening("", self.naming()), do("RESAVE"), do("CLOSE")))
        await self._path.drain()
        if self.unsaved.value:
            raise Refused("the write failed")
        if self._saved == before:
            raise Refused("there is no image to write")

    async def _discard(self) -> None:
        self._use.require_free()
        await self._path.ready()
        self._path.submit(FF=(do("DISCARD"),))
        await self._path.drain()
