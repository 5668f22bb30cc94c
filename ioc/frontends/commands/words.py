"""Splits a line by Tcl's word syntax, without substituting anything, and checks the words."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from ioc.signals.refused import Refused, unknown

T = TypeVar("T")
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)", re.S)
_QUOTED = re.compile(r'"((?:[^"\\]|\\.)*+)"', re.S)
_BARE = re.compile(r"(?:[^\s\\]|\\.)++", re.S)
_BRACES = re.compile(r"\\.|[{}]", re.S)
_VISIBLE = re.compile(r"\S")


def split(line: str) -> list[str]:
    """A bare word that starts with # begins a comment, as in NICI's own examples."""
    words, at = [], 0
    while (start := _VISIBLE.search(line, at)) and start[0] != "#":
        at = start.start()
        if line[at] == "{":
            end = _closing_brace(line, at)
            words.append(line[at + 1 : end - 1])
        elif match := (_QUOTED if line[at] == '"' else _BARE).match(line, at):
            words.append(_ESCAPE.sub(_unescape, match[match.re.groups]))
            end = match.end()
        else:
            raise Refused("a quote is not closed, or a backslash ends the line")
        if line[end : end + 1].strip():
            raise Refused("a word must be followed by a space")
        at = end
    return words


def _closing_brace(line: str, at: int) -> int:
    depth = 0
    for match in _BRACES.finditer(line, at):
        depth += {"{": 1, "}": -1}.get(match[0], 0)
        if not depth:
            return match.end()
    raise Refused("a brace is not closed")


def _unescape(match: re.Match[str]) -> str:
    code = match[1]
    character = (
        chr(int(code[1:], 16))
        if len(code) > 1
        else {"n": "\n", "t": "\t", "r": "\r"}.get(code, code)
    )
    return character.encode(errors="replace").decode()


def quote(text: str) -> str:
    if re.fullmatch(r'[^\s{}"\\$\[\];#]+', text):
        return text
    return '"{}"'.format(re.sub(r'["\\$\[\]]', r"\\\g<0>", text))


def option(word: str) -> str:
    """An option's name. NICI's document also prints the dash as an en dash."""
    return word.lstrip("-\u2013").lower()


def choose(what: str, word: str, table: Mapping[str, T]) -> T:
    for name, entry in table.items():
        if name.lower() == word.lower():
            return entry
    raise unknown(what, word, table)


def pairs(words: Sequence[str]) -> Iterable[tuple[str, str]]:
    if len(words) % 2:
        raise Refused("each option needs one value; put braces round a list")
    return zip(map(option, words[::2]), words[1::2], strict=True)


def arguments(usage: str, words: Sequence[str], *checks: Callable[[str], Any]) -> list[Any]:
    """The checked values. In `usage`, brackets mark the arguments that may be left out."""
    if not len(checks) - usage.count("[") <= len(words) <= len(checks):
        raise Refused(f"usage: {usage}")
    return [check(word) for check, word in zip(checks, words, strict=False)]
