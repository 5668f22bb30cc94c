"""Reads an Archon configuration file, in the INI dialect that STA's GUI and others save."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from sequencer.diagnostics import ProgramError, unknown
from sequencer.text import read_text

MAX_LINES, MAX_LINE_LENGTH = 16384, 2048
BIAS = re.compile(r"MOD(\d+)/(LVLC|LVHC|HVLC|HVHC|XVP|XVN)_V(\d+)")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


class Entry(NamedTuple):
    """`place` is the file and line, for messages."""

    value: str
    place: str


@dataclass(frozen=True, eq=False)
class Acf:
    """`entries` are those of [CONFIG], by key in upper case. `modules` are the types by slot."""

    name: str
    entries: Mapping[str, Entry]
    modules: Mapping[int, int] = field(default_factory=dict)

    def refusal(self, key: str, problem: str) -> ProgramError:
        return ProgramError(
            f"{self.entries[key].place if key in self.entries else self.name}: {problem}"
        )

    def text(self, key: str) -> str:
        return self.entries[key].value.strip() if key in self.entries else ""

    def number(self, key: str, default: float | None = None) -> float:
        if key not in self.entries and default is not None:
            return default
        if not _NUMBER.fullmatch(self.text(key)):
            found = f"is {self.text(key)[:40]!r}" if key in self.entries else "is missing"
            raise self.refusal(key, f"{key} must be a number, and {found}")
        return float(self.text(key))

    def whole(self, key: str, low: int, high: int, default: int | None = None) -> int:
        if not (low <= (number := self.number(key, default)) <= high and number == int(number)):
            raise self.refusal(key, f"{key} must be a whole number from {low} to {high}")
        return int(number)

    def listed(self, stem: str) -> dict[str, str]:
        """A list's entries by key, up to its count, less the blanks and comments."""
        keys = (f"{stem}{n}" for n in range(self.whole(f"{stem}S", 0, MAX_LINES, 0)))
        return {key: text for key in keys if (text := self.text(key)) and text[0] != "#"}

    def named(self, stem: str) -> dict[str, tuple[str, float]]:
        """The key and the value of each parameter or constant, by its name as it is spelt."""
        named = {}
        for key, text in self.listed(stem).items():
            name, _, value = (part.strip() for part in text.partition("#")[0].partition("="))
            if not (re.fullmatch(r"\w+", name, re.A) and _NUMBER.fullmatch(value)):
                raise self.refusal(key, f"{key} must be Name=number, not {text[:60]!r}")
            named[name] = key, float(value)
        return named

    def changed(self, values: Mapping[str, object], place: str) -> "Acf":
        """Each name is a key, or else a parameter."""
        parameters = {
            name.upper(): (name, key) for name, (key, _) in self.named("PARAMETER").items()
        }
        entries = dict(self.entries)
        for name, value in ((_key(name), value) for name, value in values.items()):
            if name in parameters:
                spelt, key = parameters[name]
                entries[key] = Entry(f"{spelt}={value}", place)
            else:
                entries[name] = Entry(str(value), place)
        return replace(self, entries=entries)

    def lines(self) -> list[str]:
        """As the controller's memory holds them."""
        return [f"{key}={entry.value}" for key, entry in self.entries.items()]

    def saved(self) -> str:
        """As a file that can be read again."""
        lines = ["[CONFIG]"]
        for key, (value, _) in self.entries.items():
            value = value.replace("\\", "\\\\").replace('"', '\\"')
            quoted = f'"{value}"' if re.search(r"[,;=]", value) else value
            lines.append(key.replace("/", "\\") + f"={quoted}")
        types = (f"MOD{slot}_TYPE={kind}" for slot, kind in self.modules.items())
        return "\n".join([*lines, "[SYSTEM]", *types])


def from_memory(lines: Iterable[str], modules: Mapping[int, int]) -> Acf:
    name, pairs = "the controller's memory", (line.partition("=") for line in lines)
    entries = {_key(k): Entry(v, f"{name}, line {n}") for n, (k, _, v) in enumerate(pairs)}
    return Acf(name, entries, modules)


def modules_in(system: Mapping[str, str]) -> dict[int, int]:
    matches = ((re.fullmatch(r"MOD(\d+)_TYPE", key), value) for key, value in system.items())
    return {int(match[1]): int(value) for match, value in matches if match and value.isdecimal()}


def read(path: Path, mode: str = "", repeated: str | None = None) -> Acf:
    """`repeated` chooses the `first` or the `last` of a key's conflicting values."""
    try:
        text = read_text(path)
    except ProgramError as error:
        raise ProgramError(f"cannot read {path}: {error}") from None
    sections = _sections(text, path.name)
    if "CONFIG" not in sections:
        raise ProgramError(f"{path.name}: there is no [CONFIG] section")
    entries: dict[str, Entry] = {}
    for key, entry in sections["CONFIG"]:
        first = entries.setdefault(key, entry)
        if first.value != entry.value and repeated is None:
            clash = f"{key} is {entry.value[:40]!r} here, but {first.value[:40]!r} at {first.place}"
            raise ProgramError(f"{entry.place}: {clash}; choose with `repeated: first` or `last`")
        if repeated == "last":
            entries[key] = entry
    system = {key: entry.value for key, entry in sections.get("SYSTEM", ())}
    acf = Acf(path.name, entries, modules_in(system))
    modes = [name.removeprefix("MODE_") for name in sections if name.startswith("MODE_")]
    if mode and mode.upper() not in modes:
        raise unknown(f"mode in {path.name}", mode, modes)
    for section in ("MODE_DEFAULT", f"MODE_{mode.upper()}") if mode else ():
        for key, (value, place) in sections.get(section, ()):
            if key.startswith("ACF:"):
                acf = acf.changed({key.removeprefix("ACF:"): value}, place)
    return acf


def check(acf: Acf) -> None:
    """Refuses what a controller could not take, such as a macro's name for a voltage."""
    if len(acf.entries) > MAX_LINES:
        raise ProgramError(f"{acf.name}: the controller holds at most {MAX_LINES} lines")
    for key, line in zip(acf.entries, acf.lines(), strict=True):
        if len(line) > MAX_LINE_LENGTH or not line.replace("\t", " ").isprintable():
            raise acf.refusal(key, f"a line has up to {MAX_LINE_LENGTH} printable characters")
        if BIAS.fullmatch(key):
            acf.number(key)


def _sections(text: str, file: str) -> dict[str, list[tuple[str, Entry]]]:
    sections: dict[str, list[tuple[str, Entry]]] = {}
    section = None
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        key, equals, value = line.partition("=")
        if match := re.fullmatch(r"\[(.*)\]", line):
            section = sections.setdefault(match[1].strip().upper(), [])
        elif not line or line[0] in ";#":
            continue
        elif section is None or not (equals and key.strip()):
            raise ProgramError(
                f"{file}:{number}: expected [SECTION] or KEY=VALUE in one, not {line[:60]!r}"
            )
        else:
            section.append((_key(key), Entry(_unquoted(value.strip()), f"{file}:{number}")))
    return sections


def _key(text: str) -> str:
    return text.strip().replace("\\", "/").upper()


def _unquoted(value: str) -> str:
    return re.sub(r'\\(["\\])|"', r"\1", value)
