"""Where images go, and in what form. NICI's list of destinations is read here."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from ioc.signals.refused import Refused
from pixelserver.destinations import registry
from pixelserver.destinations.destination import Naming
from pixelserver.destinations.file import FitsFile
from pixelserver.destinations.quicklook import QuickLook
from pixelserver.destinations.registry import DESTINATIONS
from pixelserver.messages import Command

FILE, QUICKLOOK = FitsFile.name, QuickLook.name
"""Every image goes to these two: the file's destination at least holds it, for WriteFile."""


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

    def opening(self, name: str) -> Command:
        naming = self.naming._replace(on_disk=bool(self.folders))
        return DESTINATIONS[name].opening(self.chosen.get(name, ""), naming)


def parse_destinations(text: str) -> dict[str, str]:
    """`FF DHS`, `quicklook, FS host:port` or `{fitsfile prefix} {fitssocket host:port}`."""
    known, chosen = registry.by_word(), {}
    for group in re.split(r"[,{}]", text):
        words = group.split()
        while words:
            word = words.pop(0)
            if (kind := known.get(word.upper())) is None:
                *others, last = (f"{n} {k.argument}".strip() for n, k in DESTINATIONS.items())
                raise Refused(
                    f"unknown destination {word[:40]!r}: use {', '.join(others)} or {last}"
                )
            follows = words and words[0].upper() not in known and kind.takes_argument(word)
            chosen[kind.name] = words.pop(0) if follows else ""
            kind.check(chosen[kind.name])
    return chosen
