"""Compiles an Archon's timing script. Only the four control lines of its states are kept."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from sequencer.diagnostics import suggest

from .acf import MAX_LINE_LENGTH, MAX_LINES, Acf, as_number

INT, FRAME, LINE, PIXEL = 1, 2, 4, 8
MAX_PARAMETER = (1 << 20) - 1
Count = int | str
"""A number, or a parameter's name in upper case."""

_COUNTED = r"(\w+)\s*(?:\(\s*(\w+)\s*\))?"
_BRANCH = re.compile(rf"(?:IF\s+(!?)\s*(\w+)\s+)?(GOTO|CALL|RETURN)\s+{_COUNTED}")
_CALL = re.compile(rf"\b(?:IF\s+!?\s*\w+\s+)?CALL\s+{_COUNTED}")
_CHANGE = re.compile(r"(\w+)\s*(\+\+|--)")
_KEEP_ALL = 0, INT | FRAME | LINE | PIXEL
_MAX_COUNT = (1 << 32) - 1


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
    held: tuple[int, int] = _KEEP_ALL
    test: str = ""
    negated: bool = False
    changes: tuple[tuple[str, int], ...] = ()

    def reads(self, parameter: str) -> bool:
        return parameter in (self.count, self.test)


@dataclass(frozen=True, eq=False)
class Script:
    """A compiled script. `parameters` has their values in memory, by name in upper case.

    `warnings` say what was assumed where the manual is silent.
    """

    instructions: tuple[Instruction, ...]
    parameters: dict[str, int]
    warnings: tuple[str, ...] = ()

    @property
    def counters(self) -> set[str]:
        """The parameters that the script itself changes."""
        return {name for each in self.instructions for name, _ in each.changes}

    def uses(self, parameter: str) -> bool:
        return any(each.reads(parameter) for each in self.instructions)


@lru_cache(maxsize=16)
def compile_script(acf: Acf) -> Script:
    return _Compiler(acf).script()


class _Compiler:
    def __init__(self, acf: Acf) -> None:
        self._acf = acf
        self._key = ""
        self._constants = {name: each.value for name, each in acf.named("CONSTANT").items()}
        self._parameters: dict[str, int] = {}
        for name, (spelt, key, value) in acf.named("PARAMETER").items():
            if not (0 <= value <= MAX_PARAMETER and value == int(value)):
                raise acf.refusal(key, f"{spelt} must be a whole number from 0 to {MAX_PARAMETER}")
            self._parameters[name] = int(value)
        self._states: dict[str, tuple[int, int]] = {}
        for n in range(acf.whole("STATES", 0, MAX_LINES, 0)):
            control = acf.text(key := f"STATE{n}/CONTROL") or "0,F"
            if not (match := re.fullmatch(r"([0-9A-F]+)\s*,\s*([0-9A-F]+)", control.upper())):
                raise acf.refusal(key, f"{key} must be `levels,keep` in hex, not {control[:40]!r}")
            levels, keep = int(match[1], 16) & 15, int(match[2], 16) & 15
            self._states[acf.text(f"STATE{n}/NAME").upper()] = levels & ~keep, keep
        self._counts = self._constants | self._parameters
        self._labels: dict[str, int] = {}
        self._warnings: list[str] = []

    def script(self) -> Script:
        lines: list[tuple[str, str | None, list[str]]] = []
        for key, line in self._acf.listed("LINE").items():
            text = " ".join(line.partition("#")[0].upper().split())
            if len(text) > MAX_LINE_LENGTH:
                raise self._acf.refusal(key, f"a line has up to {MAX_LINE_LENGTH} characters")
            if text.endswith(":"):
                if (label := text[:-1].strip()) in self._labels:
                    self._warn(key, f"{label[:40]} is a label already. This one is assumed to hold")
                self._labels[label] = len(lines)
                continue
            later_calls = list(_CALL.finditer(text))[1:]
            for call in reversed(later_calls):
                text = text[: call.start()] + text[call.end() :]
            state, *parts = (part.strip() for part in text.split(";"))
            lines.append((key, state, parts))
            lines += ((key, None, [call[0].strip()]) for call in later_calls)
            if later_calls:
                self._warn(
                    key,
                    f"{line[:80]!r} has more than one CALL, which the manual does not define. "
                    "They are assumed to run one after the other",
                )
        if not lines:
            raise self._acf.refusal("LINES", "there is no timing script")
        instructions = tuple(self._instruction(*line) for line in lines)
        return Script(instructions, self._parameters, tuple(self._warnings))

    def _warn(self, key: str, problem: str) -> None:
        self._warnings.append(f"{self._acf.place_of(key)}: {problem}")

    def _instruction(self, key: str, state: str | None, parts: list[str]) -> Instruction:
        """With no state, it leaves every line as it is."""
        self._key = key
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
        outputs = _KEEP_ALL if state is None else self._known("state", state, self._states)
        return Instruction(outputs, **fields)

    def _count(self, word: str | None) -> Count:
        if word is None:
            return 1
        if word in self._parameters:
            return word
        if word.isdecimal():
            count = as_number(word)
        else:
            count = self._known("parameter or constant", word, self._counts)
        if not 0 <= count <= _MAX_COUNT:
            raise self._acf.refusal(self._key, f"{word[:40]} is no count from 0 to {_MAX_COUNT}")
        if count > MAX_PARAMETER or count != int(count):
            problem = f"{word[:40]} is no whole number of 20 bits, as the manual asks of a count"
            self._warn(self._key, f"{problem}. It is assumed to count {int(count)}")
        return int(count)

    def _known(self, what: str, name: str, table: dict[str, Any]) -> Any:
        if name not in table:
            problem = f"the script has no {what} named {name[:40]}; {suggest(name, table)}"
            raise self._acf.refusal(self._key, problem.removesuffix("; "))
        return table[name]
