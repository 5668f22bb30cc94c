"""An Archon's configuration: its keys and values, from a file or from the controller's memory."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sequencer.diagnostics import ProgramError

MAX_LINES, MAX_LINE_LENGTH = 16384, 2048
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.A)


class Entry(NamedTuple):
    """A key's value. `place` is the file and line, for messages."""

    value: str
    place: str


class Named(NamedTuple):
    """A parameter or a constant: its name as it is spelt, the key that holds it, and its value."""

    name: str
    key: str
    value: float


@dataclass(frozen=True, eq=False)
class Acf:
    """A configuration. `entries` are those of [CONFIG], by key in upper case.

    `modules` has the type in each slot, as [SYSTEM] or the controller lists them. `clashes` are
    the keys that a memory holds twice with different values. A missing key is reported at `place`.
    """

    name: str
    entries: Mapping[str, Entry]
    modules: Mapping[int, int] = field(default_factory=dict)
    modes: tuple[str, ...] = ()
    clashes: tuple[str, ...] = ()
    place: str = ""

    def place_of(self, key: str) -> str:
        return self.entries[key].place if key in self.entries else self.place or self.name

    def refusal(self, key: str, problem: str) -> ProgramError:
        return ProgramError(f"{self.place_of(key)}: {problem}")

    def text(self, key: str) -> str:
        return self.entries[key].value.strip() if key in self.entries else ""

    def number(self, key: str, default: float | None = None) -> float:
        if key not in self.entries and default is not None:
            return default
        if math.isnan(number := as_number(self.text(key))):
            found = f"is {self.text(key)[:40]!r}" if key in self.entries else "is missing"
            raise self.refusal(key, f"{key} must be a number, and {found}")
        return number

    def whole(self, key: str, low: int, high: int, default: int | None = None) -> int:
        if not (low <= (number := self.number(key, default)) <= high and number == int(number)):
            raise self.refusal(key, f"{key} must be a whole number from {low} to {high}")
        return int(number)

    def listed(self, stem: str) -> dict[str, str]:
        """A list's entries by key, up to its count, less the blanks and comments."""
        keys = (f"{stem}{n}" for n in range(self.whole(f"{stem}S", 0, MAX_LINES, 0)))
        return {key: text for key in keys if (text := self.text(key)) and text[0] not in "#;"}

    def named(self, stem: str, strict: bool = True) -> dict[str, Named]:
        """The parameters or the constants, by name in upper case.

        An entry that is not Name=number is refused if `strict`, and otherwise left out.
        """
        named = {}
        for key, text in self.listed(stem).items():
            name, _, value = (part.strip() for part in re.split("[#;]", text)[0].partition("="))
            number = as_number(value)
            if re.fullmatch(r"\w{1,200}", name, re.A) and not math.isnan(number):
                named[name.upper()] = Named(name, key, number)
            elif strict:
                raise self.refusal(key, f"{key} must be Name=number, not {text[:60]!r}")
        return named

    def changed(self, values: Mapping[str, object], place: str) -> "Acf":
        """A copy with new values. Each name is a parameter's, or else a key."""
        parameters, entries = self.named("PARAMETER", strict=False), dict(self.entries)
        for name, value in values.items():
            if parameter := parameters.get(name.upper()):
                entries[parameter.key] = Entry(f"{parameter.name}={value}", place)
            else:
                entries[as_key(name)] = Entry(str(value), place)
        return replace(self, entries=entries)

    def lines(self) -> list[str]:
        """The lines that the controller's memory would hold."""
        return [f"{key}={entry.value}" for key, entry in self.entries.items()]

    def check_lines(self) -> None:
        """Refuses what the controller's memory could not hold."""
        for number, (key, line) in enumerate(zip(self.entries, self.lines(), strict=True)):
            if number == MAX_LINES:
                raise self.refusal(key, f"the controller holds at most {MAX_LINES} lines")
            if len(line) > MAX_LINE_LENGTH or not line.replace("\t", " ").isprintable():
                raise self.refusal(key, f"a line has up to {MAX_LINE_LENGTH} printable characters")

    def saved(self) -> str:
        """The text of a file that can be read again."""
        lines = ["[CONFIG]"]
        for key, (value, _) in self.entries.items():
            value = value.replace("\\", "\\\\").replace('"', '\\"')
            quoted = f'"{value}"' if re.search(r"[,;=#]|^\s|\s$", value) else value
            lines.append(key.replace("/", "\\") + f"={quoted}")
        types = (f"MOD{slot}_TYPE={kind}" for slot, kind in self.modules.items())
        return "\n".join([*lines, "[SYSTEM]", *types])


def from_memory(lines: Iterable[str], modules: Mapping[int, int]) -> Acf:
    name = "the controller's memory"
    entries: dict[str, Entry] = {}
    clashes: dict[str, None] = {}
    for number, line in enumerate(lines):
        text, _, value = line.partition("=")
        if (key := as_key(text)) in entries and not same_value(entries[key].value, value):
            clashes[key] = None
        entries[key] = Entry(value, f"{name}, line {number}")
    return Acf(name, entries, modules, clashes=tuple(clashes))


def modules_in(system: Mapping[str, str]) -> dict[int, int]:
    """The type in each slot, from a reply to SYSTEM or a file's [SYSTEM]."""
    matches = (re.fullmatch(r"MOD(\d\d?)_TYPE=(\d{1,4})", f"{k}={v}") for k, v in system.items())
    return {int(match[1]): int(match[2]) for match in matches if match and int(match[1])}


def as_key(text: str) -> str:
    return text.strip().replace("\\", "/").upper()


def as_number(text: str) -> float:
    """NaN for all but a finite decimal number."""
    number = float(text) if len(text) < 100 and _NUMBER.fullmatch(text) else math.nan
    return number if math.isfinite(number) else math.nan


def same_value(one: str, other: str) -> bool:
    """Programs save the same value in different ways, such as `24` and `24.0`."""
    one, other = one.strip().upper(), other.strip().upper()
    return one == other or as_number(one) == as_number(other)
