"""A compiled program: register contents, with the names that go with them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .diagnostics import Diagnostic, ProgramError, Span, unknown
from .firmware import hardware as hw
from .firmware.hardware import PointerKind


class Pointer(NamedTuple):
    kind: PointerKind
    slot: int

    @property
    def address(self) -> int:
        return self.kind.value + self.slot


@dataclass(frozen=True, eq=False)
class Program:
    """What the compiler makes and the driver loads. Treat it as immutable.

    `words` maps register addresses to values; `functions` maps names to numbers;
    `mains` and `subroutines` map names to program addresses; `clocks` maps names to lines.
    `main` is the default main, and `triggers` holds the entries of [triggers].
    """

    name: str
    words: Mapping[int, int]
    functions: Mapping[str, int]
    mains: Mapping[str, int]
    subroutines: Mapping[str, int]
    pointers: Mapping[str, Pointer]
    main: str
    triggers: Mapping[int, str]
    clocks: Mapping[str, int]
    clock_period_ns: int = hw.CLOCK_PERIOD_NS
    warnings: tuple[Diagnostic, ...] = ()
    spans: Mapping[tuple[str, str], Span] = field(default_factory=dict, repr=False)

    def __repr__(self) -> str:
        return f"<Program {self.name}: mains {', '.join(self.mains)}>"

    def span(self, kind: str, name: str) -> Span:
        """Where a function, main or subroutine was defined."""
        return self.spans.get((kind, name), Span(self.name))

    def main_address(self, name: str) -> int:
        if name not in self.mains:
            raise unknown("main", name, self.mains)
        return self.mains[name]

    def function_number(self, name: str) -> int:
        if name not in self.functions:
            raise unknown("function", name, self.functions)
        return self.functions[name]

    def function_name(self, number: int) -> str:
        return _name_of(self.functions, number) or str(number)

    def subroutine_name(self, address: int) -> str:
        return _name_of(self.subroutines, address) or f"{address:#05x}"

    def pointer_value(self, name: str) -> int | str:
        """A repeat pointer's count, or the name of another pointer's target."""
        pointer = self._pointer(name)
        value = self.words[pointer.address]
        if pointer.kind is PointerKind.PTR_FUNC:
            return self.function_name(value)
        return value if pointer.kind.is_repeat else self.subroutine_name(value)

    def with_pointers(self, values: Mapping[str, int | str]) -> "Program":
        """A copy with these pointers changed. Raises ProgramError for a bad name or value."""
        changed = {self._pointer(n).address: self._pointer_word(n, v) for n, v in values.items()}
        return replace(self, words={**self.words, **changed})

    def _pointer(self, name: str) -> Pointer:
        if name not in self.pointers:
            raise unknown("pointer", name, self.pointers)
        return self.pointers[name]

    def _pointer_word(self, name: str, value: int | str) -> int:
        kind = self.pointers[name].kind
        if value == self.pointer_value(name):
            return self.words[self.pointers[name].address]
        if kind is PointerKind.PTR_FUNC:
            return self.function_number(str(value))
        if kind is PointerKind.PTR_SUBR:
            if value not in self.subroutines:
                raise unknown("subroutine", str(value), self.subroutines)
            return self.subroutines[str(value)]
        if kind is PointerKind.REP_FUNC and str(value).lower() in ("infinity", "inf"):
            return hw.ENDLESS
        if not str(value).isdecimal() or int(value) > max_count(kind):
            raise ProgramError(f"{name} takes a count from 0 to {max_count(kind)}, not {value}")
        return int(value)


def max_count(kind: PointerKind) -> int:
    return hw.MAX_CALL_COUNT if kind is PointerKind.REP_FUNC else hw.MAX_JSR_COUNT


def _name_of(table: Mapping[str, int], value: int) -> str | None:
    return next((name for name, other in table.items() if other == value), None)
