"""The `.compiled` format: `address: value` lines, with names in comments."""

import re
from pathlib import Path
from typing import TypeVar

from .diagnostics import Report, SourceError, Span
from .firmware import hardware as hw
from .firmware.hardware import PointerKind
from .firmware.tree import function_slices
from .language.parser import NAME
from .program import Pointer, Program

FORMAT = 1
Value = TypeVar("Value")

_HEX = r"0x([0-9a-f]{1,16})"
_WORD = re.compile(rf"{_HEX}\s*:\s*{_HEX}\s*(?:#\s*(?:\w+\s*:\s*({NAME})\s*$)?.*)?", re.I)
_ROUTINE = re.compile(rf"#\s*({NAME})\s*:\s*{_HEX}", re.I)
_NOTE = re.compile(
    rf"##\s*(?:(function|clockperiod|format)\s*:\s*#?([0-9]{{1,9}})(?:\s*ns)?"
    rf"|(name|main)\s*:\s*({NAME})|clock\s*:\s*({NAME})\s+([12]?[0-9]|3[01]))",
    re.I,
)


def looks_compiled(text: str) -> bool:
    return bool(re.match(r"(?:[ \t]*(?:#.*)?\n)*+[ \t]*0[xX]", text))


def format_compiled(program: Program) -> str:
    """The program as the text of a `.compiled` file."""
    words = program.words
    lines = [
        "## LSST REB compiled sequencer file",
        f"## Source: {ascii(Path(program.name).name)[1:-1]}",
        "## Compiler: arrayioc",
        f"## format: {FORMAT}",
        f"## clockperiod: {program.clock_period_ns} ns",
        f"## main: {program.main}",
        *(f"## clock: {name} {line}" for name, line in program.clocks.items()),
        "# [functions]",
    ]

    def listing(first: int, count: int) -> list[str]:
        return [f"{a:#08x}: {words[a]:#010x}" for a in range(first, first + count) if a in words]

    for name, number in program.functions.items():
        cycles = sum(cycles for cycles, _ in function_slices(words, number))
        lines += [f"## function: #{number}", f"##   name:  {name}"]
        lines.append(f"##   execution time:  {cycles}")
        for table in (hw.OUTPUTS, hw.TIMES):
            lines += listing(table + number * hw.SLICES, hw.SLICES)
    lines.append("# [subroutines/mains]")
    lines += [f"# {n}: {a:#08x}" for n, a in [*program.mains.items(), *program.subroutines.items()]]
    lines += [*listing(hw.PROGRAM, hw.PROGRAM_WORDS), "# [pointers]"]
    for name, pointer in sorted(program.pointers.items(), key=lambda item: item[1].address):
        address = pointer.address
        lines.append(f"{address:#08x}: {words[address]:#08x}   # {pointer.kind.name}:  {name}")
    for slot, main in sorted({0: program.main, **program.triggers}.items()):
        note = f"TRIGGER:  {main}" if slot in program.triggers else "MAIN:  Main"
        lines.append(f"{hw.TRIGGERS + slot:#08x}: {program.mains[main]:#08x}   # {note}")
    return "\n".join(lines) + "\n"


def parse_compiled(text: str, name: str = "<text>") -> Program:
    """Reads a `.compiled` file, or raises CompileError. What has no name is given one."""
    reader = _Reader(name)
    for number, line in enumerate(text.split("\n"), 1):
        if code := line.strip():
            start = line.index(code)
            with reader.report:
                reader.read(Span(name, number, line, start, start + len(code)))
    return reader.finish()


class _Reader:
    """Gathers a `.compiled` file's lines into a program."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.report = Report()
        self.words: dict[int, int] = {}
        self.labels: dict[int, str] = {}
        self.lines: dict[int, Span] = {}
        self.function_names: dict[int, str] = {}
        self.routines: dict[int, str] = {}
        self.clocks: dict[str, int] = {}
        self.notes = {"function": 0, "clockperiod": hw.CLOCK_PERIOD_NS, "format": FORMAT}
        self.main = ""

    def read(self, line: Span) -> None:
        if match := _WORD.fullmatch(line.word):
            address = int(match[1], 16)
            value = int(match[2], 16)
            is_trigger = 0 <= address - hw.TRIGGERS < hw.TRIGGER_SLOTS
            mask = hw.PROGRAM_WORDS - 1 if is_trigger else hw.register_mask(address)
            if mask is None:
                raise SourceError(line, f"the sequencer has no register at {address:#x}")
            if value > mask:
                raise SourceError(line, f"{value:#x} does not fit in {mask.bit_length()} bits")
            self.words[address] = value
            self.lines[address] = line
            self.labels[address] = match[3] or ""
        elif not line.word.startswith("#"):
            raise SourceError(line, "expected an address and a value, as in `0x100000: 0x6bc`")
        elif match := _ROUTINE.fullmatch(line.word):
            self.routines[int(match[2], 16)] = match[1]
        elif match := _NOTE.fullmatch(line.word):
            if match[1]:
                self.notes[match[1].lower()] = int(match[2])
                if self.notes["format"] > FORMAT or not self.notes["clockperiod"]:
                    raise self.report.fail(line, f"unsupported {match[1]} {match[2]}")
            elif match[5]:
                self.clocks[match[5]] = int(match[6])
            elif match[3].lower() == "main":
                self.main = match[4]
            else:
                self.function_names[self.notes["function"]] = match[4]

    def finish(self) -> Program:
        self.report.finish()
        words = self.words
        starts = {s: words.pop(hw.TRIGGERS + s) for s in range(8) if hw.TRIGGERS + s in words}
        functions: dict[str, int] = {}
        for number in sorted({(a & 0xFF) // hw.SLICES for a in words if a < hw.PROGRAM}):
            _name(functions, self.function_names.get(number), f"Function{number}", number)
        mains, subroutines = self._routines(set(starts.values()))
        if not functions or not mains:
            missing = "mains" if functions else "functions"
            raise self.report.fail(Span(self.name), f"the file holds no {missing}: is it whole?")
        self._check_pointers(has_main=0 in starts)
        pointers: dict[str, Pointer] = {}
        for kind in PointerKind:
            for pointer in (Pointer(kind, slot) for slot in range(hw.POINTER_SLOTS)):
                if pointer.address in words:
                    label = self.labels[pointer.address]
                    _name(pointers, label, f"{kind.name}_{pointer.slot}", pointer)
        by_address = {address: name for name, address in mains.items()}
        triggers = {}
        for slot, address in starts.items():
            if address in by_address:
                triggers[slot] = by_address[address]
            else:
                self.report.error(self.lines[hw.TRIGGERS + slot], f"no main is at {address:#x}")
        main = self.main if self.main in mains else triggers.get(0, next(iter(mains)))
        if self.labels.get(hw.TRIGGERS) in ("Main", "") and triggers.get(0) == main:
            del triggers[0]
        spans = {
            (kind, name): self.lines.get(base + step * value, Span(self.name))
            for kind, table, base, step in (
                ("function", functions, hw.OUTPUTS, hw.SLICES),
                ("main", mains, hw.PROGRAM, 1),
                ("subroutine", subroutines, hw.PROGRAM, 1),
            )
            for name, value in table.items()
        }
        return Program(
            name=self.name,
            words=words,
            functions=functions,
            mains=mains,
            subroutines=subroutines,
            pointers=pointers,
            main=main,
            triggers=triggers,
            clocks=self.clocks,
            clock_period_ns=self.notes["clockperiod"],
            warnings=self.report.finish(),
            spans=spans,
        )

    def _check_pointers(self, has_main: bool) -> None:
        """Pointers come last, so they and Main are what a file that was cut short lacks."""
        for address in range(hw.PROGRAM, hw.PROGRAM + hw.PROGRAM_WORDS):
            one = hw.decode(self.words.get(address, 0))
            used = []
            if one and one.target_indirect:
                used.append(one.target_kind.value + one.target)
            if one and one.repeat_indirect:
                used.append(one.repeat_kind.value + one.repeat)
            for register in (register for register in used if register not in self.words):
                message = f"pointer {register:#x} is used but has no value: is the file whole?"
                (self.report.warn if has_main else self.report.error)(self.lines[address], message)

    def _routines(self, started: set[int]) -> tuple[dict[str, int], dict[str, int]]:
        """Splits program memory at each END and RTS. Mains come first, and end with END."""
        mains: dict[str, int] = {}
        subroutines: dict[str, int] = {}
        start = None
        for address in range(hw.PROGRAM_WORDS):
            word = self.words.get(hw.PROGRAM + address, 0)
            if start is None and word:
                start = address
            if start is not None and hw.decode(word) is None:
                if hw.PROGRAM + address not in self.words:
                    last = self.lines[hw.PROGRAM + address - 1]
                    self.report.error(last, "the routine has no END or RTS: is the file whole?")
                if word >> 28 != hw.RTS >> 28 and (not subroutines or start in started):
                    _name(mains, self.routines.get(start), f"Main{start}", start)
                else:
                    _name(subroutines, self.routines.get(start), f"Subroutine{start}", start)
                start = None
        for address, name in self.routines.items():
            if hw.PROGRAM + address not in self.words:
                message = f"routine {name} at {address:#x} has no instructions: is the file whole?"
                self.report.error(Span(self.name), message)
        return mains, subroutines


def _name(table: dict[str, Value], given: str | None, fallback: str, value: Value) -> None:
    name = given or fallback
    while name in table:
        name += "_"
    table[name] = value
