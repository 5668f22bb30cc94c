"""Where images go, and in what form. NICI's list of destinations is read here."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import takewhile

from ioc.signals.refused import Refused
from pixelserver.destinations import registry
from pixelserver.destinations.destination import Naming
from pixelserver.destinations.dhs import DHS_FOLDER
from pixelserver.destinations.file import FitsFile
from pixelserver.destinations.quicklook import QuickLook
from pixelserver.destinations.registry import DESTINATIONS
from pixelserver.messages import Command

FILE, QUICKLOOK = FitsFile.name, QuickLook.name
"""Every image goes to these two: the file's destination at least holds it, for WriteFile."""
_MARKS = ",", "{", "}"
_QUOTED = re.compile(r'"[^"]*"')
_TOKEN = re.compile(rf"{_QUOTED.pattern}|[,{{}}]|[^\s,{{}}]+")


@dataclass(frozen=True)
class Routing:
    """`chosen` gives each destination's argument, by its name. `raw` images stay undecoded."""

    chosen: Mapping[str, str]
    naming: Naming
    auto_save: bool = True
    raw: bool = False
    compress: bool = False
    conversion: str = "NONE"

    @property
    def writes_file(self) -> bool:
        return self.auto_save and FILE in self.chosen

    @property
    def stores(self) -> tuple[str, ...]:
        """The destinations that get whole files."""
        return FILE, *(name for name in self.chosen if name not in (FILE, QUICKLOOK))

    @property
    def folders(self) -> list[str]:
        """Those that are written in, within the data folder."""
        used = self.stores if self.writes_file else self.stores[1:]
        folders = (DESTINATIONS[name].folder(self.chosen[name], self.naming) for name in used)
        return [folder for folder in folders if folder]

    @property
    def sought(self) -> list[str]:
        """Where to look for its files, if their writer has died."""
        return [FitsFile.folder(self.chosen.get(FILE, ""), self.naming) or ".", DHS_FOLDER]

    @property
    def has_several(self) -> bool:
        """Whether a destination is named more than once."""
        return any(DESTINATIONS[name].several and " " in own for name, own in self.chosen.items())

    def opening(self, name: str) -> Command:
        naming = self.naming._replace(on_disk=bool(self.folders))
        return DESTINATIONS[name].opening(self.chosen.get(name, ""), naming)


def parse_destinations(text: str) -> dict[str, str]:
    """`FF DHS`, `quicklook, FS host:port` or `{fitsfile prefix} {fitssocket host:port}`."""
    known, chosen, braced = registry.by_word(), dict[str, str](), False
    tokens = _TOKEN.findall(text)
    while tokens:
        word = tokens.pop(0)
        if word in _MARKS:
            braced = word == "{"
            continue
        if (kind := known.get(word.upper())) is None:
            *others, last = (f"{n} {k.argument}".strip() for n, k in DESTINATIONS.items())
            raise Refused(f"unknown destination {word[:40]!r}: use {', '.join(others)} or {last}")
        argument = _pop_argument(tokens) if kind.takes_argument(word) else ""
        kind.check(argument)
        if braced and argument and tokens and tokens[0] not in _MARKS:
            fix = "put quotes round a name with spaces, or a comma before another destination"
            raise Refused(f"{word} takes one word: {fix}")
        earlier, braced = chosen.get(kind.name, ""), False
        if kind.several:
            argument = " ".join(dict.fromkeys([*earlier.split(), argument]))
        elif argument and earlier not in ("", argument):
            raise Refused(f"{kind.name} is given twice, for {earlier} and for {argument}")
        chosen[kind.name] = argument or earlier
    return chosen


def _pop_argument(tokens: list[str]) -> str:
    """The next word, even one that could name a destination, or the words in the next braces."""
    braced = tokens[:1] == ["{"]
    words = list(takewhile(lambda token: token not in _MARKS, tokens[1:] if braced else tokens))
    if not words or _is_a_whole_destination(words):
        return ""
    if braced:
        del tokens[: len(words) + 2]
        return " ".join(words)
    word = tokens.pop(0)
    return word[1:-1] if _QUOTED.fullmatch(word) else word


def _is_a_whole_destination(words: list[str]) -> bool:
    """Whether the first two are `data dest`, or a destination and an argument of its own."""
    known = registry.by_word()
    if len(words) < 2 or (kind := known.get(words[0].upper())) is None:
        return False
    second = known.get(words[1].upper())
    return second is None if kind.takes_argument(words[0]) else second is kind
