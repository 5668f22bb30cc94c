"""Compiles an Archon's timing script. Only the four control lines of its states are kept."""

import re
from dataclasses import dataclass
from typing import Any

from .acf import MAX_LINES, Acf

INT, FRAME, LINE, PIXEL = 1, 2, 4, 8
MAX_PARAMETER = (1 << 20) - 1
Count = int | str
"""A number, or a parameter's name in upper case."""

_COUNTED = r"(\w+)\s*(?:\(\s*(\w+)\s*\))?"
_BRANCH = re.compile(rf"(?:IF\s+(!?)\s*(\w+)\s+)?(GOTO|CALL|RETURN)\s+{_COUNTED}")
_CHANGE = re.compile(r"(\w+)\s*(\+\+|--)")


@dataclass(frozen=True)
class Instruction:
    """One tick of `state`, as its levels and the lines that it keeps, and what follows it.

    `verb` is GOTO, CALL or RETURN to `target`; or HOLD, for `count` ticks of the state `held`.
    A branch with a `test` is taken if that parameter is set or, if `negated`, if it is 0.
    """

    state: tuple[int, int]
    verb: str = ""
    target: int = 0
    count: Count = 1
    held: tuple[int, int] = (0, 15)
    test: str = ""
    negated: bool = False
    changes: tuple[tuple[str, int], ...] = ()


@dataclass(frozen=True, eq=False)
class Script:
    """`parameters` has their values in memory, and `spelling` their names, by those in capitals."""

    instructions: tuple[Instruction, ...]
    parameters: dict[str, int]
    spelling: dict[str, str]

    @property
    def counters(self) -> set[str]:
        """The parameters that the script itself changes."""
        return {name for each in self.instructions for name, _ in each.changes}

    def uses(self, parameter: str) -> bool:
        return any(parameter in (each.count, each.test) for each in self.instructions)


def compile_script(acf: Acf) -> Script:
    return _Compiler(acf).script()


class _Compiler:
    def __init__(self, acf: Acf) -> None:
        self._acf, self._key = acf, ""
        self._constants = {name.upper(): v for name, (_, v) in acf.named("CONSTANT").items()}
        self._parameters, self._spelling = dict[str, int](), dict[str, str]()
        for name, (key, value) in acf.named("PARAMETER").items():
            if not (0 <= value <= MAX_PARAMETER and value == int(value)):
                raise acf.refusal(key, f"{name} must be a whole number from 0 to {MAX_PARAMETER}")
            self._parameters[name.upper()], self._spelling[name.upper()] = int(value), name
        self._states: dict[str, tuple[int, int]] = {}
        for n in range(acf.whole("STATES", 0, MAX_LINES, 0)):
            control = acf.text(key := f"STATE{n}/CONTROL") or "0,F"
            if not (match := re.fullmatch(r"([0-9A-F]+)\s*,\s*([0-9A-F]+)", control.upper())):
                raise acf.refusal(key, f"{key} must be `levels,keep` in hex, not {control[:40]!r}")
            levels, keep = int(match[1], 16) & 15, int(match[2], 16) & 15
            self._states[acf.text(f"STATE{n}/NAME").upper()] = levels & ~keep, keep
        self._labels: dict[str, int] = {}

    def script(self) -> Script:
        lines: dict[str, str] = {}
        for key, text in self._acf.listed("LINE").items():
            text = text.partition("#")[0].strip().upper()
            if text.endswith(":"):
                self._labels[text[:-1].strip()] = len(lines)
            elif not text.startswith(";"):  # with no state it does nothing, so labs comment so
                lines[key] = text
        if not lines:
            raise self._acf.refusal("LINES", "there is no timing script")
        instructions = tuple(self._instruction(key, text) for key, text in lines.items())
        return Script(instructions, self._parameters, self._spelling)

    def _instruction(self, key: str, text: str) -> Instruction:
        self._key = key
        state, *parts = (part.strip() for part in text.split(";"))
        fields: dict[str, Any] = {"changes": ()}
        for part in filter(None, parts):
            if match := _CHANGE.fullmatch(part):
                self._known("parameter", match[1], self._parameters)
                fields["changes"] += ((match[1], 1 if match[2] == "++" else -1),)
            elif "verb" in fields:
                raise self._acf.refusal(key, f"a line takes one branch or hold, not also {part!r}")
            elif match := _BRANCH.fullmatch(part):
                negated, test, verb, label, count = match.groups()
                if test:
                    self._known("parameter", test, self._parameters)
                fields |= {"verb": verb, "target": self._known("label", label, self._labels)}
                fields |= {
                    "count": self._count(count),
                    "test": test or "",
                    "negated": bool(negated),
                }
            elif match := re.fullmatch(_COUNTED, part):
                held = self._known("state", match[1], self._states)
                fields |= {"verb": "HOLD", "held": held, "count": self._count(match[2])}
            else:
                raise self._acf.refusal(key, f"the script has no such part as {part[:40]!r}")
        return Instruction(self._known("state", state, self._states), **fields)

    def _count(self, word: str | None) -> Count:
        if word is None or word.isdecimal():
            return int(word or 1)
        if word in self._parameters:
            return word
        return int(self._known("parameter or constant", word, self._constants))

    def _known(self, what: str, name: str, table: dict[str, Any]) -> Any:
        if name not in table:
            raise self._acf.refusal(self._key, f"the script has no {what} named {name[:40]}")
        return table[name]
