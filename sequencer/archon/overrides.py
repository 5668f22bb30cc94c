"""A user's changes to a configuration. Each must name something that the controller will use."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches

from sequencer.diagnostics import ProgramError

from . import biases
from .acf import MAX_LINES, Acf, Entry, as_number
from .modules import modules_for

_INDEX = "(0|[1-9][0-9]{0,4})"
# What the manual lists, so that a key may be given although the file leaves it out.
_BACKPLANE_KEYS = re.compile(
    rf"(LINE|PARAMETER|CONSTANT|TAPLINE)(S|{_INDEX})|STATES"
    rf"|STATE{_INDEX}/(NAME|CONTROL|MOD([1-9]|1[0-2]))"
    r"|SH[PD][12]|BIGBUF|FRAMEMODE|SAMPLEMODE|PIXELCOUNT|LINECOUNT|LINESCAN|PCLKDELAY|ADX(CDS|RAW)"
    r"|RAW(ENABLE|SEL|STARTLINE|ENDLINE|STARTPIXEL|SAMPLES)|FANDISABLE|EXTCLOCK"
    r"|TRIGOUT(FORCE|LEVEL|INVERT|POWER)|TRIGIN(ENABLE|INVERT|EDGE)"
)
_OF_A_BIAS = re.compile(r"MOD([1-9][0-9]?)/([A-Z]+)_(V|LABEL|ORDER|ENABLE|IL)([1-9][0-9]?)")
_IN_A_LIST = re.compile(rf"(LINE|PARAMETER|CONSTANT|TAPLINE|STATE|MOD\d+/VCPU_LINE){_INDEX}(/.*)?")


def overridden(acf: Acf, values: Mapping[str, object], place: str) -> Acf:
    """Each name is a parameter, a constant, a key in any of its spellings, or a bias's label."""
    entries = dict(acf.entries)
    given: dict[str, str] = {}
    for name, value in values.items():
        try:
            key, text = _resolved(acf, name, str(value).strip())
        except ProgramError as error:
            raise ProgramError(f"{place}: {error}") from None
        if given.setdefault(key, name) != name:
            raise ProgramError(f"{place}: {given[key]!r} and {name!r} both set {key}")
        entries[key] = Entry(text, place)
    changed = replace(acf, entries=entries)
    for key in given:
        match = _IN_A_LIST.fullmatch(key)
        if match and int(match[2]) >= (count := changed.whole(f"{match[1]}S", 0, MAX_LINES, 0)):
            raise changed.refusal(key, f"{key} would be ignored, because {match[1]}S is {count}")
    return changed


def with_mode_line(acf: Acf, name: str, value: str, place: str) -> Acf:
    """A mode takes the same names. Files keep stale ones, so any other becomes a key as it is."""
    try:
        key, text = _resolved(acf, name, value)
    except ProgramError:
        return acf.changed({name: value}, place)
    return replace(acf, entries={**acf.entries, key: Entry(text, place)})


def _resolved(acf: Acf, name: str, value: str) -> tuple[str, str]:
    """The key to set, and its new text."""
    wanted = biases.spelling(name)
    named = acf.named("CONSTANT", strict=False) | acf.named("PARAMETER", strict=False)
    keys = {biases.spelling(key): key for key in acf.entries}
    labelled = biases.called(acf, name)
    absent = re.sub(r"^((?:MOD|STATE)\d+)_", r"\1/", wanted)
    if wanted in named and labelled:
        uses = f"{named[wanted].key} or {labelled[0].name}"
        raise ProgramError(f"{name!r} is in the script and is a bias's label too: use {uses}")
    if wanted in named:
        _check_number(named[wanted].name, value)
        return named[wanted].key, f"{named[wanted].name}={value}"
    if wanted in keys:
        key = keys[wanted]
    elif len(labelled) > 1:
        shared = ", ".join(bias.name for bias in labelled)
        raise ProgramError(f"{name!r} is the label of {shared}: name one of those")
    elif labelled:
        key = labelled[0].key
    elif _BACKPLANE_KEYS.fullmatch(absent) or _is_of_a_fitted_bias(acf, absent):
        key = absent
    else:
        known = [key for key in acf.entries if not _IN_A_LIST.fullmatch(key)]
        hint = _suggestion(name, known + biases.names_of(acf) + [n.name for n in named.values()])
        what = f"{acf.name} has no key, parameter, constant or bias called {name[:80]!r}"
        raise ProgramError(f"{what}; {hint}" if hint else what)
    is_text = "LABEL" in key or _IN_A_LIST.fullmatch(key)
    if not is_text and not (acf.text(key) and math.isnan(as_number(acf.text(key)))):
        _check_number(key, value)
    return key, value


def _check_number(name: str, value: str) -> None:
    if math.isnan(as_number(value)):
        raise ProgramError(f"{name} must be a number, not {value[:40]!r}")


def _suggestion(name: str, known: list[str]) -> str:
    """Like `suggest`, but blind to spelling, and for as many names as a real file has."""
    spelt = {biases.spelling(each): each for each in known}
    close = get_close_matches(biases.spelling(name)[:80], spelt, n=1)
    return f"did you mean {spelt[close[0]]}?" if close else ""


def _is_of_a_fitted_bias(acf: Acf, key: str) -> bool:
    match = _OF_A_BIAS.fullmatch(key)
    if not match or not (bank := biases.BANKS.get(match[2])):
        return False
    if (match[3] == "IL" and not bank.most_ma) or (match[3] == "ENABLE" and "LC" in match[2]):
        return False
    return modules_for(acf).get(int(match[1])) in bank.types and int(match[4]) <= bank.channels
