"""Reads an Archon configuration file, in either of the layouts that STA's GUI saves.

An `.acf` is in Qt's INI dialect. An `.ncf` gives each list a section, without line numbers.
The layout is known from the sections, not from the file's name.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from sequencer.diagnostics import ProgramError, unknown
from sequencer.text import read_text

from .acf import Acf, Entry, as_key, modules_in, same_value
from .overrides import with_mode_line

_LISTS = {
    "TIMINGSCRIPT": "LINE",
    "PARAMETERS": "PARAMETER",
    "CONSTANTS": "CONSTANT",
    "TAPLINES": "TAPLINE",
}
# Only a number or a quoted text can have a comment after it: a bare script line has `;` within.
_COMMENTED = re.compile(r'([-+.\d]+|"(?:[^"\\]|\\.)*")\s*[;#].*')


@dataclass
class _Section:
    name: str
    place: str
    lines: list[Entry] = field(default_factory=list)

    def pairs(self) -> Iterator[tuple[str, Entry]]:
        for text, place in self.lines:
            key, equals, value = text.partition("=")
            if not _has_content(text):
                continue
            if not (equals and key.strip()):
                raise ProgramError(f"{place}: expected [SECTION] or KEY=VALUE, not {text[:60]!r}")
            yield as_key(key), Entry(_unquoted(value.strip()), place)


def read(path: Path, mode: str = "", repeated: str | None = None) -> Acf:
    try:
        text = read_text(path)
    except ProgramError as error:
        raise ProgramError(f"cannot read {path}: {error}") from None
    return parse(text, path.name, mode, repeated)


def parse(text: str, name: str, mode: str = "", repeated: str | None = None) -> Acf:
    """`repeated` chooses the `first` or the `last` of a key's conflicting values."""
    sections = _sections(text, name)

    def pairs_of(wanted: str) -> list[tuple[str, Entry]]:
        return [pair for each in sections if each.name == wanted for pair in each.pairs()]

    config = next((section for section in sections if section.name == "CONFIG"), None)
    if config is None:
        raise ProgramError(f"{name}:1: there is no [CONFIG] section")
    acf = Acf(
        name,
        entries=_once_each(pairs_of("CONFIG"), repeated) | _lists(sections, repeated),
        modules=modules_in({key: entry.value for key, entry in pairs_of("SYSTEM")}),
        modes=tuple(s.name.removeprefix("MODE_") for s in sections if s.name.startswith("MODE_")),
        place=config.place,
    )
    if not mode:
        return acf
    if mode.upper() not in acf.modes:
        raise ProgramError(f"{acf.place}: {unknown('mode', mode, acf.modes)}")
    for key, (value, place) in pairs_of("MODE_DEFAULT") + pairs_of(f"MODE_{mode.upper()}"):
        if key.startswith("ACF:"):
            acf = with_mode_line(acf, key.removeprefix("ACF:"), value, place)
    return acf


def _unquoted(value: str) -> str:
    if match := _COMMENTED.fullmatch(value):
        value = match[1]
    return re.sub(r'\\(["\\])|"', r"\1", value)


def _has_content(line: str) -> bool:
    return bool(line) and line[0] not in ";#"


def _sections(text: str, file: str) -> list[_Section]:
    sections: list[_Section] = []
    for number, line in enumerate(map(str.strip, text.removesuffix("\n").split("\n")), 1):
        place = f"{file}:{number}"
        if match := re.fullmatch(r"\[([^]]*)\]\s*([;#].*)?", line):
            sections.append(_Section(match[1].strip().upper(), place))
        elif sections:
            sections[-1].lines.append(Entry(line, place))
        elif _has_content(line):
            raise ProgramError(f"{place}: expected a section, such as [CONFIG], not {line[:60]!r}")
    return sections


def _once_each(pairs: list[tuple[str, Entry]], repeated: str | None) -> dict[str, Entry]:
    entries: dict[str, Entry] = {}
    for key, entry in pairs:
        first = entries.setdefault(key, entry)
        if repeated is None and not same_value(first.value, entry.value):
            clash = f"{key} is {entry.value[:40]!r} here, but {first.value[:40]!r} at {first.place}"
            raise ProgramError(f"{entry.place}: {clash}; choose with `repeated: first` or `last`")
        if repeated == "last":
            entries[key] = entry
    return entries


def _lists(sections: list[_Section], repeated: str | None) -> dict[str, Entry]:
    """An `.ncf`'s lists and states, under the numbered keys that the controller takes."""
    pairs: list[tuple[str, Entry]] = []
    for section in sections:
        stem = _LISTS.get(section.name)
        if program := re.fullmatch(r"VCPU(\d\d?)", section.name):
            stem = f"MOD{int(program[1])}/VCPU_LINE"
        if stem:
            pairs += ((f"{stem}{n}", line) for n, line in enumerate(section.lines))
            pairs.append((f"{stem}S", Entry(str(len(section.lines)), section.place)))
    states = [section for section in sections if section.name == "STATE"]
    for n, state in enumerate(states):
        pairs += ((f"STATE{n}/{key}", entry) for key, entry in state.pairs())
    if states:
        pairs.append(("STATES", Entry(str(len(states)), states[0].place)))
    return _once_each(pairs, repeated)
