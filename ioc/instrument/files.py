"""The FITS group: where files go, what their headers say, and images that could not be written."""

import asyncio
import time
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from ioc.compat.peer import Feature
from ioc.exposure.observer import parse_cards
from ioc.exposure.outcome import DAY_TOKEN, observing_day
from ioc.exposure.routing import FILE
from ioc.signals.kinds import FLAG, INT_MAX, Choice, Text, Whole
from ioc.signals.refused import Refused, rechecked_by
from ioc.signals.signal import Alarm, Group, Signal
from ioc.signals.tasks import spawn
from pixelserver.arrays import CONVERSIONS
from pixelserver.destinations.destination import USUAL_TEMPLATE, Naming
from pixelserver.destinations.file import FitsFile, check_name, split_template
from pixelserver.destinations.worker import waiting_for_image
from pixelserver.link import messages as m
from pixelserver.messages import READS, Failure, Saved, Shown, Unsaved, do

from .capture import Capture
from .datapath import DataPath
from .images import Plugin
from .ledger import Ledger
from .numbering import LAST_NUMBER, Claim, Numbering
from .occupancy import Occupancy

_MOST_UNSAVED = 8


@dataclass(frozen=True)
class Result:
    """What came of the last thing that an array was asked to do: its own file, or its problem."""

    file: str = ""
    problem: str = ""
    when: int = field(default_factory=time.monotonic_ns)


def _above_the_day(folder: str) -> str:
    """The part of a FilePath that is the same each day."""
    if DAY_TOKEN not in folder:
        return folder
    return folder.partition(DAY_TOKEN)[0].rpartition("/")[0] or "."


def _check_cards(text: str) -> None:
    parse_cards(text)


class Files:
    """areaDetector's file plugin, but that no file is ever overwritten."""

    def __init__(
        self,
        group: Group,
        stem: str,
        path: DataPath,
        occupancy: Occupancy,
        images_made: Signal[int],
        ledger: Ledger,
    ) -> None:
        self._path = path
        self._occupancy = occupancy
        self._images_made = images_made
        self._ledger = ledger
        setting, status = group.setting, group.status
        doc = "Folders that FilePath may make"
        self._depth = setting("CreateDirectory", Whole(-100, 100), 0, doc)
        doc = "Folder, inside the data folder"
        self.path = setting("FilePath", Text(), path.root, doc, self._check_path)
        self._exists = status("FilePathExists_RBV", FLAG, True, "Whether FilePath is usable")
        self.name = setting("FileName", Text(256), stem, "Start of each file's name", check_name)
        doc = "Format of path, name and number"
        self._template = setting("FileTemplate", Text(256), USUAL_TEMPLATE, doc, self._check_form)
        self.number = setting("FileNumber", Whole(0, LAST_NUMBER), 1, "Number of the next file")
        self._increment = setting("AutoIncrement", FLAG, True, "Move FileNumber on each time")
        self._auto_save = setting("AutoSave", FLAG, True, "Write a file for each image")
        self.compress = setting("Compress", FLAG, False, "Compress files without loss")
        self.conversion = setting("Conversion", Choice(*CONVERSIONS), "NONE", "Pixel type in files")
        self.texts = {
            name.upper(): setting(name, Text(), "", f"{name.upper()} in the header")
            for name in ("Object", "Observer", "Title", "ObsId")
        }
        self.object = self.texts["OBJECT"]
        doc = "More cards: KEY = value / comment; ..."
        self.header = setting("Header", Text(4096), "", doc, _check_cards)
        self.last = status("FullFileName_RBV", Text(), "", "The last file, complete on disk")
        self._reads_file = status("ReadsFileName_RBV", Text(), "", "The last file of raw reads")
        self.pending = status("Pending_RBV", Whole(), 0, "Images read, but not yet delivered")
        self.unsaved = status("Unsaved_RBV", Whole(), 0, "Images kept after a failed write")
        write = group.action("WriteFile", "Save the kept images, or else the last", self._write)
        group.follower("WriteFile_RBV", write)
        group.action("Discard", "Forget the kept images", self._discard)
        results = Choice("Write OK", "Write error")
        self._result = status("WriteStatus", results, "Write OK", "How the last write ended")
        self._problem = status("WriteMessage", Text(), "", "Why the last write failed")
        self.plugin = Plugin(group, "Save")
        self._capture = Capture(group, self._require_folder)
        self._numbering = Numbering(self.number, self._increment, self._capture)
        self._commands_run = self._numbering.run
        self.claims: dict[str, Claim] = {}  # by exposure
        self.result = Result()
        self._rewritten: list[str] | None = None  # during WriteFile
        self._looking: asyncio.Task[None] | None = None

    @property
    def saving(self) -> bool:
        """Whether the next image is to be written."""
        wanted = self._auto_save.value if self._capture.single else self._capture.armed
        return wanted and self.plugin.enabled.value

    @property
    def is_daily(self) -> bool:
        return DAY_TOKEN in self.path.value

    async def _check_path(self, template: str) -> None:
        """A folder for each day is made when it is needed, so only those above it must exist."""
        folder = _above_the_day(template)
        if ".." in PurePosixPath(template).parts and folder != template:
            raise Refused(f"a FilePath with {DAY_TOKEN} may not have .. in it")
        if self._depth.value:
            await self._path.link.call(m.MakeFolder(folder, self._depth.value), m.Done)
        await self._path.check_folder(folder)
        self._exists.set(True)
        self.salvage(folder)

    async def require_room(self, folder: str, size_bytes: int) -> None:
        if self.is_daily:
            depth = len(PurePosixPath(self.path.value).parts)
            depth -= len(PurePosixPath(_above_the_day(self.path.value)).parts)
            await self._path.link.call(m.MakeFolder(folder, -depth), m.Done)
        await self._path.check_folder(folder, size_bytes)

    def look_at_folder(self) -> None:
        """Keeps FilePathExists_RBV true when the folder comes or goes."""
        template, link = self.path.value, self._path.link

        async def look() -> None:
            answer = await link.request(m.CheckFolder(_above_the_day(template)))
            if isinstance(answer, Failure):
                self._exists.set(self._exists.value, Alarm.INVALID)
            elif template == self.path.value:
                self._exists.set(isinstance(answer, m.Done))

        if not self._looking or self._looking.done():
            self._looking = spawn(look())

    def _check_form(self, template: str) -> None:
        split_template(template, self.name.value)
        if template != USUAL_TEMPLATE:
            self._path.link.peer.require(Feature.TEMPLATES)

    def salvage(self, folder: str) -> None:
        self._path.submit(FF=(do("SALVAGE", _above_the_day(folder)),))

    def naming(self, label: str, day: str) -> Naming:
        folder, name, template = (
            setting.value.replace(DAY_TOKEN, day)
            for setting in (self.path, self.name, self._template)
        )
        return Naming(folder, name, self.number.value, label, template=template)

    def naming_for_commands(self, label: str = "") -> Naming:
        """For a file that no exposure has a claim on."""
        self._commands_run = self._numbering.run
        return self.naming(label, observing_day(time.time_ns()))

    def _folder_today(self) -> str:
        return self.naming("", observing_day(time.time_ns())).folder

    def _require_own_files(self) -> None:
        name, operation = self._occupancy.name, self._occupancy.operation
        if operation and (lead := operation.files_of(name)) != name:
            raise Refused(f"the files of this joint series are {lead}'s: use {lead}:fits1")

    async def _require_folder(self) -> None:
        self._require_own_files()
        with rechecked_by(lambda: self.require_room(self._folder_today(), 1)):
            await self.require_room(self._folder_today(), 1)

    def claim(self, exposure: str, by_capture: bool) -> Claim:
        return Claim(exposure, self._numbering, by_capture and self.plugin.enabled.value)

    def on_saved(self, saved: Saved) -> None:
        if saved.destination == READS:
            self._reads_file.post(saved.path)
        elif self._rewritten is not None:
            self._rewritten.append(saved.path)
        elif saved.exposure is None and self._path.raw:
            self.result = Result(saved.path)
        if saved.destination != FILE:
            return
        self._result.set("Write OK")
        self._problem.set("")
        claim = self.claims.get(saved.exposure or "")
        claimant = claim if claim and claim.awaits_file else None  # or else WriteFile wrote it
        if not claimant:
            self._numbering.advance(self._commands_run, saved)
        self.last.post(saved.path)
        self.plugin.counter.set((self.plugin.counter.value + 1) & INT_MAX)
        if claimant:
            claimant.on_saved(saved)
        elif saved.exposure is None or not self._occupancy.operation:
            self._capture.count()

    def on_shown(self, shown: Shown) -> None:
        """It gets every image, whether or not the displays publish them."""
        if shown.images and self.plugin.enabled.value:
            self.plugin.resize(*shown.image.shape)
            self.plugin.unique_id.set(self._images_made.value)
            self.plugin.stamp.set(shown.time_ns / 1e9)
        if claim := self.claims.get(shown.exposure or ""):
            claim.on_shown(shown.images)

    def on_failure(self, failure: Failure) -> None:
        if failure.destination == FILE:
            self._problem.set(failure.text.removeprefix(f"{FILE}: "), Alarm.MAJOR)
            self._result.set("Write error", Alarm.MAJOR)

    def check_unsaved(self) -> None:
        if self.unsaved.value >= _MOST_UNSAVED:
            raise Refused(f"{_MOST_UNSAVED} images are unsaved: put WriteFile or Discard first")

    def on_unsaved(self, unsaved: Unsaved) -> None:
        self.unsaved.set(unsaved.count, Alarm.MAJOR if unsaved.count else Alarm.NONE)

    async def _require_turn(self) -> None:
        """Refuses unless FF would carry out a command now, and not at some later time."""
        self._occupancy.require_free()
        await self._path.drain()
        if (waiting := waiting_for_image(FILE)) in await self._path.leftovers():
            raise Refused(f"raw commands have left {waiting}: send it one, or use SM EMPTY")
        self._occupancy.require_free()

    async def _write(self) -> None:
        self._require_own_files()
        operation = self._occupancy.operation
        if operation and operation.allows_write_file and self._path.overlaps:
            await self._write_in_series()
        else:
            await self._write_at_rest()

    async def _write_in_series(self) -> None:
        """It reserves no number: like the series' files, it takes the first that is free."""
        await self._require_folder()
        opening = FitsFile.opening("", self.naming_for_commands())
        answer = await self._path.link.call(m.WriteLast(opening), m.Done)
        await self._ledger.night_log.written()
        if answer.value:
            self._problem.set(str(answer.value), Alarm.MAJOR)
            self._result.set("Write error", Alarm.MAJOR)
            raise Refused(str(answer.value))

    async def _write_at_rest(self) -> None:
        await self._require_turn()
        naming = self.naming_for_commands()
        await self._require_folder()
        await self._path.ready()
        written: list[str] = []
        self._rewritten = written
        try:
            self._path.submit(FF=(FitsFile.opening("", naming), do("RESAVE"), do("CLOSE")))
            await self._path.drain()
        finally:
            self._rewritten = None
        await self._ledger.night_log.written()
        if self.unsaved.value:
            raise Refused("the write failed")
        if not written:
            raise Refused("there is no image to write")
        self.result = Result(written[-1])

    async def _discard(self) -> None:
        await self._require_turn()
        if self.unsaved.value:
            self._ledger.discard_kept(self._occupancy.name)
            self.result = Result(self.result.file, "the kept images were discarded")
        self._path.submit(FF=(do("DISCARD"),))
        await self._path.drain()
        await self._ledger.night_log.written()
