"""The FITS group: where files go, what their headers say, and images that could not be written."""

import asyncio

from ioc.compat.peer import Feature
from ioc.exposure.observer import parse_cards
from ioc.exposure.routing import FILE
from ioc.signals.kinds import FLAG, INT_MAX, Choice, Text, Whole
from ioc.signals.refused import Refused
from ioc.signals.signal import Alarm, Group
from ioc.signals.tasks import spawn
from pixelserver.arrays import CONVERSIONS
from pixelserver.destinations.destination import USUAL_TEMPLATE, Naming
from pixelserver.destinations.file import FitsFile, check_name, split_template
from pixelserver.link import messages as m
from pixelserver.messages import Failure, Saved, Unsaved, do

from .capture import Capture
from .datapath import DataPath
from .images import Plugin
from .occupancy import Occupancy

_LAST_NUMBER = 999_999_999


def _check_cards(text: str) -> None:
    parse_cards(text)


class Files:
    """areaDetector's file plugin, but that no file is ever overwritten."""

    def __init__(
        self, group: Group, stem: str, path: DataPath, occupancy: Occupancy, shown: Plugin
    ) -> None:
        self._path = path
        self._occupancy = occupancy
        self._shown = shown
        setting, status = group.setting, group.status
        doc = "Folders that FilePath may make"
        self._depth = setting("CreateDirectory", Whole(-100, 100), 0, doc)
        doc = "Folder, inside the data folder"
        self.path = setting("FilePath", Text(), path.root, doc, self._check_path)
        self._exists = status("FilePathExists_RBV", FLAG, True, "Whether FilePath is usable")
        self.name = setting("FileName", Text(256), stem, "Start of each file's name", check_name)
        doc = "Format of path, name and number"
        self._template = setting("FileTemplate", Text(256), USUAL_TEMPLATE, doc, self._check_form)
        self.number = setting("FileNumber", Whole(0, _LAST_NUMBER), 1, "Number of the next file")
        self._increment = setting("AutoIncrement", FLAG, True, "Move FileNumber on each time")
        self._auto_save = setting("AutoSave", FLAG, True, "Write a file for each image")
        self.compress = setting("Compress", FLAG, False, "Compress files without loss")
        self.conversion = setting("Conversion", Choice(*CONVERSIONS), "NONE", "Pixel type in files")
        self.texts = {
            name.upper(): setting(name, Text(), "", f"{name.upper()} in the header")
            for name in ("Object", "Observer", "Title", "ObsId")
        }
        doc = "More cards: KEY = value / comment; ..."
        self.header = setting("Header", Text(4096), "", doc, _check_cards)
        self.last = status("FullFileName_RBV", Text(), "", "The last file, complete on disk")
        self.unsaved = status("Unsaved_RBV", Whole(), 0, "Images kept after a failed write")
        write = group.action("WriteFile", "Save the kept images, or else the last", self._write)
        group.follower("WriteFile_RBV", write)
        group.action("Discard", "Forget the kept images", self._discard)
        results = Choice("Write OK", "Write error")
        self._result = status("WriteStatus", results, "Write OK", "How the last write ended")
        self._problem = status("WriteMessage", Text(), "", "Why the last write failed")
        self.plugin, self._capture = Plugin(group, "Save"), Capture(group)
        self._saved, self._numbered_from = 0, self.number.time
        self._looking: asyncio.Task[None] | None = None

    @property
    def saving(self) -> bool:
        """Whether the next image is to be written."""
        wanted = self._auto_save.value if self._capture.single else self._capture.armed
        return wanted and self.plugin.enabled.value

    async def _check_path(self, folder: str) -> None:
        if self._depth.value:
            await self._path.link.call(m.MakeFolder(folder, self._depth.value), m.Done)
        await self._path.check_folder(folder)
        self._exists.set(True)
        self.salvage(folder)

    def look_at_folder(self) -> None:
        """Keeps FilePathExists_RBV true when the folder comes or goes."""
        folder, link = self.path.value, self._path.link

        async def look() -> None:
            answer = await link.request(m.CheckFolder(folder))
            if isinstance(answer, Failure):
                self._exists.set(self._exists.value, Alarm.INVALID)
            elif folder == self.path.value:
                self._exists.set(isinstance(answer, m.Done))

        if not self._looking or self._looking.done():
            self._looking = spawn(look())

    def _check_form(self, template: str) -> None:
        split_template(template, self.name.value)
        if template != USUAL_TEMPLATE:
            self._path.link.peer.require(Feature.TEMPLATES)

    def salvage(self, folder: str) -> None:
        self._path.submit(FF=(do("SALVAGE", folder),))

    def naming(self, label: str = "") -> Naming:
        """For the next file. A FileNumber that is put while it is being made is left as it is."""
        self._numbered_from = self.number.time
        folder, name, number = self.path.value, self.name.value, self.number.value
        return Naming(folder, name, number, label, template=self._template.value)

    def on_saved(self, saved: Saved) -> None:
        if saved.destination != FILE:
            return
        self._saved += 1
        untouched = self.number.time == self._numbered_from
        if saved.number >= 0 and untouched and self._increment.value:
            self.number.set(min(saved.number + 1, _LAST_NUMBER))
            self._numbered_from = self.number.time
        self._result.set("Write OK")
        self._problem.set("")
        self.last.post(saved.path)
        self.plugin.counter.set((self.plugin.counter.value + 1) & INT_MAX)
        self._capture.count()

    def on_shown(self, _: object) -> None:
        self.plugin.resize(self._shown.height.value, self._shown.width.value)
        self.plugin.unique_id.set(self._shown.unique_id.value)
        self.plugin.stamp.set(self._shown.stamp.value)

    def on_failure(self, failure: Failure) -> None:
        if failure.destination == FILE:
            self._problem.set(failure.text.removeprefix(f"{FILE}: "), Alarm.MAJOR)
            self._result.set("Write error", Alarm.MAJOR)

    def on_unsaved(self, unsaved: Unsaved) -> None:
        self.unsaved.set(unsaved.count, Alarm.MAJOR if unsaved.count else Alarm.NONE)

    async def _write(self) -> None:
        self._occupancy.require_free()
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
        self._occupancy.require_free()
        await self._path.ready()
        self._path.submit(FF=(do("DISCARD"),))
        await self._path.drain()
