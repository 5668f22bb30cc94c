"""Lays a unit out in the board's memory and resolves its names."""

import re
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path

from sequencer.diagnostics import AlreadyReported, Report, SourceError, Span, suggest
from sequencer.firmware import hardware as hw
from sequencer.firmware.hardware import PointerKind
from sequencer.program import Pointer, Program, max_count
from sequencer.text import MAX_FILE_BYTES, normalise

from .expand import Expanded, expand
from .expressions import Evaluator
from .functions import FunctionEncoder
from .includes import Includes
from .nesting import check_nesting
from .parser import Parser
from .syntax import Routine, Unit

_ADDRESS = re.compile(r"(0x)?[0-9a-f]+", re.I)


def compile_text(
    text: str,
    name: str = "<text>",
    include_dirs: Sequence[Path] = (),
    roots: Sequence[Path] | None = None,
) -> Program:
    """Compiles source text, or raises CompileError. Includes must lie under `roots`, if given."""
    report = Report()
    unit = Unit()
    if len(text) > MAX_FILE_BYTES:
        raise report.fail(Span(name), f"the text exceeds the limit of {MAX_FILE_BYTES} bytes")
    includes = Includes(Path(name), include_dirs, roots, report)
    Parser(unit, includes, report).parse(name, normalise(text))
    return _Compiler(name, unit, report).compile()


class _Compiler:
    """Turns one parsed unit into a program's words."""

    def __init__(self, name: str, unit: Unit, report: Report) -> None:
        self._name = name
        self._unit = unit
        self._report = report
        self._evaluator = Evaluator(unit, report)
        self._words: dict[int, int] = {}
        self._functions = {name: number for number, name in enumerate(unit.functions)}
        self._pointers: dict[str, Pointer] = {}
        self._mains: dict[str, int] = {}
        self._subroutines: dict[str, int] = {}
        self._spans: dict[int, Span] = {}

    def compile(self) -> Program:
        unit = self._unit
        report = self._report
        if not report.errors:
            for section, defined in ("functions", unit.functions), ("mains", unit.mains):
                if not defined:
                    report.error(Span(self._name), f"the program defines no [{section}]")
        for name, definitions in unit.constants.items():
            with report:
                self._evaluator.constant(name, definitions[-1])
        clocks = self._encode_functions()
        routines = self._lay_out()
        self._encode_pointers()
        for address, routine, instructions in routines:
            for offset, instruction in enumerate(instructions, address):
                self._spans[offset] = instruction.invoke.target
                with report:
                    self._words[hw.PROGRAM + offset] = self._encode(instruction)
            ending = hw.END if routine.ending == "END" else hw.RTS
            self._words[hw.PROGRAM + address + len(instructions)] = ending
        main = next(iter(self._mains), "")
        triggers = {}
        with report:
            main = self._main(unit.main) if unit.main else main
        for slot, span in sorted(unit.triggers.items()):
            with report:
                triggers[slot] = self._main(span)
        if not report.errors:
            check_nesting(self._words, self._mains, self._subroutines, self._spans, report)
        return Program(
            name=self._name,
            words=self._words,
            functions=self._functions,
            mains=self._mains,
            subroutines=self._subroutines,
            pointers=self._pointers,
            main=main,
            triggers=triggers,
            clocks=clocks,
            clock_period_ns=self._evaluator.period_ns,
            warnings=report.finish(),
            spans={
                **{("function", name): f.name for name, f in unit.functions.items()},
                **{("main", name): r.name for name, r in unit.mains.items()},
                **{("subroutine", name): r.name for name, r in unit.subroutines.items()},
            },
        )

    def _encode_functions(self) -> dict[str, int]:
        unit = self._unit
        report = self._report
        clocks: dict[str, int] = {}
        for name, span in unit.clocks.items():
            with report:
                clocks[name] = _within(span, self._evaluator.evaluate(span), 31, "a clock's line")
        encoder = FunctionEncoder(unit, clocks, self._evaluator, report)
        for number, function in enumerate(unit.functions.values()):
            if number == hw.FUNCTIONS:
                message = f"{len(unit.functions)} functions are defined; the limit is {number}"
                report.error(function.name, message)
                break
            if number and function.name.word == "Default":
                message = "Default is not the first function, so it does not give the idle state"
                report.warn(function.name, message)
            with report:
                self._words.update(encoder.encode(function, number))
        return clocks

    def _lay_out(self) -> list[tuple[int, Routine, list[Expanded]]]:
        unit = self._unit
        report = self._report
        placed = []
        address = 0
        for table, routines in ((self._mains, unit.mains), (self._subroutines, unit.subroutines)):
            for name, routine in routines.items():
                instructions: list[Expanded] = []
                with report:
                    unrolled = expand(routine.body, {}, self._evaluator, report)
                    instructions.extend(islice(unrolled, hw.PROGRAM_WORDS))
                following = address + len(instructions) + 1
                if following > hw.PROGRAM_WORDS:
                    message = f"{name} does not fit in the {hw.PROGRAM_WORDS} words of memory"
                    raise report.fail(routine.name, message, "use repeat() instead of unrolling")
                if table is self._mains and address > hw.LAST_START_ADDRESS:
                    report.error(
                        routine.name,
                        f"main {name} lands at address {address}, beyond the last address that "
                        f"the board can start ({hw.LAST_START_ADDRESS})",
                        "keep to 16 mains, and move long ones into subroutines",
                    )
                table[name] = address
                placed.append((address, routine, instructions))
                address = (following // 8 + 1) * 8
        return placed

    def _encode_pointers(self) -> None:
        used = dict.fromkeys(PointerKind, 0)
        for name, (kind, name_span, value) in self._unit.pointers.items():
            pointer = self._pointers[name] = Pointer(kind, used[kind])
            used[kind] += 1
            with self._report:
                if pointer.slot >= hw.POINTER_SLOTS:
                    message = f"too many {kind.name} pointers; the limit is {hw.POINTER_SLOTS}"
                    raise SourceError(name_span, message)
                self._words[pointer.address] = self._direct(value, kind, {})

    def _encode(self, instruction: Expanded) -> int:
        (keyword, target, repeat), local = instruction
        word = keyword.word.upper()
        shape = hw.Instruction(word.startswith("CALL"), 0, 0)
        forced_repeat = word.endswith("REP")
        forced_target = word.removesuffix("REP").endswith("P")
        number, indirect = self._operand(target, shape.target_kind, forced_target, local)
        count = 1
        indirect_count = False
        if repeat:
            count, indirect_count = self._operand(repeat, shape.repeat_kind, forced_repeat, local)
        elif forced_repeat:
            raise SourceError(keyword, f"{word} needs repeat(@Pointer)")
        return hw.Instruction(shape.is_call, number, count, indirect, indirect_count).encode()

    def _operand(
        self, span: Span, kind: PointerKind, indirect: bool, local: Mapping[str, int]
    ) -> tuple[int, bool]:
        word = span.word.strip()
        if indirect or word.startswith("@"):
            return self._slot(span, kind), True
        pointer = self._pointers.get(word)
        is_constant = word in local or word in self._unit.constants
        if kind.is_repeat and pointer and pointer.kind is kind and not is_constant:
            self._report.warn(span, f"{word} is a pointer, and is used as one", f"write @{word}")
            return pointer.slot, True
        return self._direct(span, kind, local), False

    def _slot(self, span: Span, kind: PointerKind) -> int:
        name = span.word.removeprefix("@").strip()
        if pointer := self._pointers.get(name):
            if pointer.kind is not kind:
                message = f"{name} is a {pointer.kind.name} pointer, but this needs a {kind.name}"
                raise SourceError(span, message)
            return pointer.slot
        if name[:1].isdigit() and _ADDRESS.fullmatch(name):
            slot = int(name, 16)
            slot -= kind.value if slot >= kind.value else 0
            return _within(span, slot, hw.POINTER_SLOTS - 1, "a pointer's slot")
        if name in self._unit.broken:
            raise AlreadyReported
        hint = suggest(name, [n for n, other in self._pointers.items() if other.kind is kind])
        hint = hint or f"define it in [pointers], as `{kind.name} {name[:40]} ...`"
        raise SourceError(span, f"undefined pointer {name}", hint)

    def _direct(self, span: Span, kind: PointerKind, local: Mapping[str, int]) -> int:
        """A function's number, a subroutine's address or a repeat count."""
        word = span.word.strip()
        if kind.is_repeat:
            if word.lower() not in ("infinity", "inf") or word in self._unit.constants:
                count = self._evaluator.evaluate(span, local)
                return _within(span, count, max_count(kind), "this repeat count")
            if kind is PointerKind.REP_SUBR:
                raise SourceError(span, "only a CALL can repeat for ever (infinity), not a JSR")
            return hw.ENDLESS
        what = "function"
        table = self._functions
        if kind is PointerKind.PTR_SUBR:
            what = "subroutine"
            table = self._subroutines
        if word in table:
            return table[word]
        if table is self._functions and word.isdecimal():
            return _within(span, int(word), len(table) - 1, "a function's number")
        if table is self._subroutines and _ADDRESS.fullmatch(word):
            address = int(word, 16)
            if word[0].isdigit() or address in table.values():
                return _within(span, address, kind.mask, "a program address")
        raise SourceError(span, f"undefined {what} {word}", self._hint(word, table))

    def _hint(self, name: str, table: Mapping[str, int]) -> str:
        for others, advice in (
            (self._pointers, f"a pointer: write @{name}"),
            (self._functions, "a function: use CALL"),
            (self._subroutines, "a subroutine: use JSR"),
            (self._mains, "a main, which only a trigger can start"),
        ):
            if name in others:
                return f"{name} is {advice}"
        return suggest(name, table)

    def _main(self, span: Span) -> str:
        word = span.word
        if word in self._mains:
            return word
        for name, address in self._mains.items():
            if _ADDRESS.fullmatch(word) and int(word, 16) == address:
                return name
        raise SourceError(span, f"undefined main {word}", self._hint(word, self._mains))


def _within(span: Span, value: int, limit: int, what: str) -> int:
    if not 0 <= value <= limit:
        raise SourceError(span, f"{what} must be from 0 to {limit}, not {value}")
    return value
