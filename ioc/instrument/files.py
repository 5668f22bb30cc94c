"""The FITS group: where files go, what their headers say, and images that could not be written."""

import re
from collections.abc import Callable

from ioc.exposure.sampling import do
from ioc.signals.kinds import NO_YES, Choice, Text, Whole
from ioc.signals.signal import Alarm, Group
from pixelserver.arrays import CONVERSIONS
from pixelserver.fits import cards
from pixelserver.link import messages as m
from pixelserver.messages import Card, Command, Value

from .links import Links

MAX_UNSAVED = 8
_CARD = re.compile(
    r"""\s*([^\s=]+)\s*=\s*(?:'((?:[^']|'')*)'|"([^"]*)"|(.*?))(?:\s+/\s*(.*?))?\s*"""
)
_ENTRY = re.compile(r"""(?:=\s*'[^'\n]*'|=\s*"[^"\n]*"|[^;\n])+""")


def parse_cards(text: str) -> list[Card]:
    """`KEY = value / comment`, separated by semicolons or newlines."""
    parsed = []
    for entry in filter(str.strip, _ENTRY.findall(text)):
        match = _CARD.fullmatch(entry)
        if not match:
            raise ValueError(f"expected `KEY = value / comment`, not {entry.strip()[:60]!r}")
        keyword, single, double, bare, comment = match.groups()
        value = _typed(bare) if bare is not None else double or (single or "").replace("''", "'")
        card = cards.checked(keyword, value, comment or "")
        if cards.is_structural(card[0]):
            raise ValueError(f"{card[0]} follows from the data, and cannot be set")
        parsed.append(card)
    return parsed


def _typed(text: str) -> Value:
    if re.fullmatch(r"[-+]?[0-9]{1,18}", text):
        return int(text)
    if re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text):
        return float(text)
    return text == "T" if text in ("T", "F") else text


def check_name(name: str) -> None:
    if (
        not name
        or name[0] == "."
        or len(name.encode()) > 200
        or not name.isprintable()
        or "/" in name
    ):
        raise ValueError("a file name has 1 to 200 printable bytes, no / and no leading dot")


def _check_cards(text: str) -> None:
    parse_cards(text)


class Files:
    def __init__(
        self, group: Group, stem: str, links: Links, require_free: Callable[[], None]
    ) -> None:
        self._links, self._require_free = links, require_free
        setting = group.setting
        self.path = setting(
            "FilePath", Text(), links.root, "Folder, inside the data folder", self._check_path
        )
        self.name = setting("FileName", Text(256), stem, "Start of each file's name", check_name)
        self.number = setting("FileNumber", Whole(0, 999_999_999), 1, "Number of the next file")
        self.auto_save = setting("AutoSave", NO_YES, "Yes", "Write a file for each image")
        self.compress = setting("Compress", NO_YES, "No", "Compress files without loss")
        self.conversion = setting("Conversion", Choice(*CONVERSIONS), "NONE", "Pixel type in files")
        self.texts = {
            keyword: setting(name, Text(), "", f"{keyword} in the header")
            for name, keyword in (
                ("Object", "OBJECT"),
                ("Observer", "OBSERVER"),
                ("Title", "TITLE"),
                ("ObsId", "OBSID"),
            )
        }
        self.header = setting(
            "Header", Text(4096), "", "More cards: KEY = value / comment; ...", _check_cards
        )
        self.last = group.status("FullFileName_RBV", Text(), "", "The last file, complete on disk")
        self.unsaved = group.status("Unsaved_RBV", Whole(), 0, "Images kept after a failed write")
        group.action("WriteFile", "Save the kept images, or else the last", self._write)
        group.action("Discard", "Forget the kept images", self._discard)
        self.saved = 0
        self.numbered_from = self.number.time

    async def _check_path(self, path: str) -> None:
        await self._links.pixels.call(m.CheckFolder(path), m.Done)
        self.salvage(path)

    def salvage(self, path: str) -> None:
        self._links.submit(FF=(do("SALVAGE", path),))

    def on_saved(self, path: str, number: int) -> None:
        """A FileNumber put while the file was being made is left as it is."""
        self.saved += 1
        if number >= 0 and self.number.time == self.numbered_from:
            self.number.set(min(number + 1, 999_999_999))
            self.numbered_from = self.number.time
        self.last.post(path)

    def on_unsaved(self, count: int) -> None:
        self.unsaved.set(count, Alarm.MAJOR if count else Alarm.NONE)

    def open_command(self, prefix: str = "") -> Command:
        self.numbered_from = self.number.time
        return do("NUMBER", self.path.value, prefix or self.name.value, self.number.value)

    async def _write(self) -> None:
        self._require_free()
        await self._links.pixels.call(m.CheckFolder(self.path.value, 1), m.Done)
        await self._links.ready()
        before = self.saved
        self._links.submit(FF=(self.open_command(), do("RESAVE"), do("CLOSE")))
        await self._links.drain()
        if self.saved == before or self.unsaved.value:
            raise ValueError(
                "the write failed" if self.unsaved.value else "there is no image to write"
            )

    async def _discard(self) -> None:
        self._require_free()
        await self._links.ready()
        self._links.submit(FF=(do("DISCARD"),))
        await self._links.drain()
