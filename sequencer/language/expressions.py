"""Evaluates integer expressions. A duration counts as its whole number of clock cycles."""

import operator
import re
from collections.abc import Callable, Mapping
from fractions import Fraction

from sequencer.diagnostics import AlreadyReported, Report, SourceError, Span, suggest
from sequencer.firmware.hardware import CLOCK_PERIOD_NS

from .parser import NAME
from .syntax import Unit

MAX_DEPTH = 64
MAX_TOKENS = 50_000
MAX_VALUE = 1 << 63

_UNITS_NS = {"ns": 1, "us": 10**3, "\u00b5s": 10**3, "\u03bcs": 10**3, "ms": 10**6, "s": 10**9}
_DURATION = re.compile(rf"([0-9]{{1,20}}(?:\.[0-9]{{1,20}})?)\s*({'|'.join(_UNITS_NS)})\b", re.I)
_TOKEN = re.compile(rf"{_DURATION.pattern}|0x[0-9a-f]+|[0-9]+|{NAME}|[=!<>]=|\S", re.I)
_INTEGER = re.compile(r"[0-9]+|0[xX][0-9a-fA-F]+")
_COMPARISONS: dict[str, Callable[[int, int], bool]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_HINTS = {
    "/": "there is no division",
    ".": "only a duration may have a decimal point",
    "@": "a pointer cannot be part of an expression",
}


def _nanoseconds(word: str) -> Fraction | int | None:
    match = _DURATION.fullmatch(word)
    if not match:
        return None
    number = Fraction(match[1]) if "." in match[1] else int(match[1])
    return number * _UNITS_NS[match[2].casefold()]


class Evaluator:
    """Evaluates expressions over a unit's constants, each of which is worked out once."""

    def __init__(self, unit: Unit, report: Report) -> None:
        self._unit = unit
        self._report = report
        self._values: dict[Span, int | None] = {}
        self._open: list[tuple[str, int]] = []
        self._depth = self._tokens = 0
        self.period_ns = CLOCK_PERIOD_NS
        for span in unit.constants.get("clockperiod", [])[-1:]:
            period = _nanoseconds(span.word)
            if period and period == int(period):
                self.period_ns = int(period)
            else:
                report.error(span, "clockperiod must be a whole number of ns, as in `10 ns`")

    def evaluate(self, span: Span, local: Mapping[str, int] | None = None) -> int:
        tokens = [span.part(*m.span()) for m in _TOKEN.finditer(span.text, span.start, span.end)]
        self.spend(span, len(tokens))
        tokens = [span.part(span.end, span.end), *reversed(tokens)]
        value = self._comparison(tokens, local or {})
        if len(tokens) > 1:
            extra = tokens[-1].word
            hint = _HINTS.get(extra) or suggest(extra, ["ns", "us", "ms"])
            raise SourceError(tokens[-1], f"unexpected `{extra}`", hint)
        return value

    def spend(self, span: Span, tokens: int) -> None:
        """Counts work against the limit that keeps compiling quick."""
        self._tokens += tokens
        if self._tokens > MAX_TOKENS:
            raise self._report.fail(span, f"unrolling exceeds the limit of {MAX_TOKENS} tokens")

    def constant(self, name: str, use: Span) -> int:
        definitions = self._unit.constants[name]
        index = len(definitions) - 1
        if self._open and self._open[-1][0] == name:
            index = self._open[-1][1] - 1
        if index < 0 or (name, index) in self._open:
            raise SourceError(use, f"constant {name} is defined in terms of itself")
        span = definitions[index]
        if span not in self._values:
            self._open.append((name, index))
            try:
                self._values[span] = self.evaluate(span)
            finally:
                self._values.setdefault(span, None)
                self._open.pop()
        value = self._values[span]
        if value is None:
            raise AlreadyReported
        return value

    def _comparison(self, tokens: list[Span], local: Mapping[str, int]) -> int:
        if self._depth >= MAX_DEPTH:
            message = f"the expression nests deeper than the limit of {MAX_DEPTH}"
            raise self._report.fail(tokens[-1], message)
        self._depth += 1
        try:
            value = self._sum(tokens, local)
            if tokens[-1].word in _COMPARISONS:
                return int(_COMPARISONS[tokens.pop().word](value, self._sum(tokens, local)))
            return value
        finally:
            self._depth -= 1

    def _sum(self, tokens: list[Span], local: Mapping[str, int]) -> int:
        value = 0 if tokens[-1].word == "-" else self._product(tokens, local)
        while tokens[-1].word in ("+", "-"):
            value += (1 if tokens.pop().word == "+" else -1) * self._product(tokens, local)
        return value

    def _product(self, tokens: list[Span], local: Mapping[str, int]) -> int:
        value = 1
        while True:
            first = tokens[-1]
            value *= self._atom(tokens, local)
            if abs(value) >= MAX_VALUE:
                raise SourceError(first, "the value exceeds the limit of 63 bits")
            if tokens[-1].word != "*":
                return value
            tokens.pop()

    def _atom(self, tokens: list[Span], local: Mapping[str, int]) -> int:
        if len(tokens) == 1:
            raise SourceError(tokens[0], "expected a number or a name")
        token = tokens.pop()
        word = token.word
        if word in local:
            return local[word]
        if word in self._unit.constants:
            return self.constant(word, token)
        if _INTEGER.fullmatch(word):
            return int(word, 16 if word[:2].lower() == "0x" else 10)
        if (nanoseconds := _nanoseconds(word)) is not None:
            cycles = int(nanoseconds // self.period_ns)
            if nanoseconds % self.period_ns:
                message = f"{word} is not a whole number of {self.period_ns} ns cycles"
                self._report.warn(token, f"{message}: rounded down to {cycles * self.period_ns} ns")
            return cycles
        if word == "(":
            value = self._comparison(tokens, local)
            if tokens[-1].word != ")":
                raise SourceError(tokens[-1], "expected `)`", _HINTS.get(tokens[-1].word, ""))
            tokens.pop()
            return value
        if word in self._unit.broken:
            raise AlreadyReported
        if word in self._unit.pointers:
            raise SourceError(token, f"{word} is a pointer, not a constant", _HINTS["@"])
        if word.isidentifier():
            hint = suggest(word, [*local, *self._unit.constants])
            raise SourceError(token, f"undefined name {word}", hint)
        raise SourceError(token, f"expected a number or a name, not `{word}`", _HINTS.get(word, ""))
