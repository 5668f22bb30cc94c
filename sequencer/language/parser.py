"""Turns source text into definitions, a line at a time."""

import re
from collections.abc import Callable

from sequencer.diagnostics import AlreadyReported, Report, SourceError, Span, suggest
from sequencer.firmware import hardware as hw

from .includes import Includes
from .syntax import Block, Function, Invoke, PointerDefinition, Routine, Set, Slice, Statement, Unit

MAX_BLOCK_DEPTH = 32
MAX_LINE_LENGTH = 2000

NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_SECTION = re.compile(r"\[\s*(\w*)\s*\]")
_LABEL = re.compile(rf"({NAME})\s*:")
_DEFINITION = re.compile(rf"({NAME})(?:\s*:\s*|\s+)([^:\s].*)")
_POINTER = re.compile(rf"(\w+)\s+({NAME})\s+(.+)")
_FUNCTION_PART = re.compile(r"(clocks|slices|constants)\s*:\s*(.*)", re.I)
_ITEM = re.compile(r"[^,\s](?:[^,]*[^,\s])?")
_LEVELS = re.compile(r"\s*[01](?:\s*,\s*[01])*[\s,]*")
_HELD = re.compile(rf"({NAME})\s*=\s*([01])")
_WORD = re.compile(r"\w+|\S")
_INVOKE = re.compile(r"\w+\s+(@?\s*\w+)(?:\s+repeat\s*\(\s*(\S.*)\))?", re.I)
_SET = re.compile(rf"\w+\s+({NAME})\s+(.+)")
_OPENERS = {"IF": "THEN", "WHILE": "DO"}
_CLOSERS = {"FI": "IF", "DONE": "WHILE"}
_TRIGGER = re.compile(rf"([0-9]{{1,6}})\s*:\s*({NAME})(?:\s*\(\s*reserved\s*\))?", re.I)
INVOKE_KEYWORDS = [base + mode for base in ("CALL", "JSR") for mode in ("", "P", "REP", "PREP")]
INVOKE_KEYWORDS += ["JSP", "JSREP", "JSPREP"]


def _match(pattern: re.Pattern[str], line: Span, expected: str) -> list[Span]:
    """The spans of the pattern's groups, which must cover the whole of `line`."""
    match = pattern.fullmatch(line.text, line.start, line.end)
    if not match:
        raise SourceError(line, f"expected {expected}", _comment_hint(line))
    return [line.part(*span) for span in match.regs[1:]]


def _comment_hint(line: Span) -> str:
    return "a comment starts with #" if re.search(r"[$;%]|//", line.word) else ""


def _items(span: Span) -> list[Span]:
    return [span.part(*m.span()) for m in _ITEM.finditer(span.text, span.start, span.end)]


def _first_word(line: Span) -> Span:
    match = _WORD.match(line.text, line.start)
    assert match
    return line.part(*match.span())


class Parser:
    """Adds one file's definitions to a unit."""

    def __init__(self, unit: Unit, includes: Includes, report: Report) -> None:
        self._unit = unit
        self._includes = includes
        self._report = report
        self._seen: dict[tuple[str, str], Span] = {}
        self._function: Function | None = None
        self._routine: Routine | None = None
        self._blocks: list[Block] = []
        self._section = ""
        self._handlers: dict[str, Callable[[Span], None]] = {
            "includes": self._include,
            "constants": self._constant,
            "clocks": self._clock,
            "pointers": self._pointer,
            "functions": self._function_line,
            "subroutines": self._routine_line,
            "mains": self._routine_line,
            "triggers": self._trigger,
        }

    def parse(self, file: str, text: str) -> None:
        for number, line in enumerate(text.split("\n"), 1):
            code = line.partition("#")[0].rstrip()
            if code:
                with self._report:
                    self._line(Span(file, number, line, len(code) - len(code.lstrip()), len(code)))
        self._close_routine()

    def _line(self, line: Span) -> None:
        word = line.word
        self._includes.count(line)
        if len(word) > MAX_LINE_LENGTH:
            raise SourceError(line, f"the line exceeds the limit of {MAX_LINE_LENGTH} characters")
        if word.startswith(("<<<<<<<", "=======", ">>>>>>>")):
            raise SourceError(line, "a merge conflict marker", "keep one side of the conflict")
        if word[0] == "[":
            self._close_routine()
            self._function = None
            self._section = "unknown"
            (name,) = _match(_SECTION, line, "a section name in brackets")
            if name.word.lower() not in self._handlers:
                raise SourceError(
                    name, f"unknown section [{name.word}]", suggest(name.word, self._handlers)
                )
            self._section = name.word.lower()
        elif not self._section:
            raise SourceError(line, "text before the first section", "a comment starts with #")
        elif self._section in self._handlers:
            try:
                self._handlers[self._section](line)
            except SourceError:
                if self._function:
                    self._function.broken = True
                elif self._section in ("constants", "clocks", "pointers"):
                    self._unit.broken.update(re.findall(NAME, word)[:2])
                raise

    def _define(self, kind: str, name: Span) -> str:
        if earlier := self._seen.get((kind, name.word)):
            message = f"{kind} {name.word} is defined twice: this replaces line {earlier.line}"
            self._report.warn(name, message)
        self._seen[kind, name.word] = name
        return name.word

    def _include(self, line: Span) -> None:
        with self._includes.open(line) as (file, text):
            Parser(self._unit, self._includes, self._report).parse(file, text)

    def _constant(self, line: Span) -> None:
        name, value = _match(_DEFINITION, line, "a constant, as in `Rows: 2048`")
        key = self._define("constant", name)
        key = "clockperiod" if key.lower() == "clockperiod" else key
        self._unit.constants.setdefault(key, []).append(value)

    def _clock(self, line: Span) -> None:
        name, value = _match(_DEFINITION, line, "a clock and its line, as in `P1: 8`")
        self._unit.clocks[self._define("clock", name)] = value

    def _pointer(self, line: Span) -> None:
        kind, name, value = _match(_POINTER, line, "a pointer, as in `REP_SUBR Rows 2048`")
        kinds = hw.PointerKind.__members__
        if kind.word.upper() == "MAIN":
            self._unit.main = value
        elif kind.word.upper() in kinds:
            definition = PointerDefinition(kinds[kind.word.upper()], name, value)
            self._unit.pointers[self._define("pointer", name)] = definition
        else:
            hint = suggest(kind.word, [*kinds, "MAIN"])
            raise SourceError(kind, f"unknown kind of pointer {kind.word}", hint)

    def _trigger(self, line: Span) -> None:
        number, name = _match(_TRIGGER, line, "a trigger and its main, as in `0: Clear`")
        slot = int(number.word)
        if slot < hw.TRIGGER_SLOTS:
            self._define("trigger", number)
            self._unit.triggers[slot] = name
        elif (slot, name.word.upper()) not in ((6, "STEP"), (7, "STOP")):
            raise SourceError(number, "only triggers 0 to 5 take a main: 6 is STEP and 7 is STOP")

    def _function_line(self, line: Span) -> None:
        function = self._function
        part = _FUNCTION_PART.fullmatch(line.text, line.start, line.end)
        if not part and line.word.endswith(":"):
            (name,) = _match(_LABEL, line, "a function's name")
            self._function = self._unit.functions[self._define("function", name)] = Function(name)
        elif function is None:
            raise SourceError(line, "expected a function's name, as in `Default:`")
        elif part:
            self._function_part(function, part[1].lower(), line, line.part(*part.span(2)))
        elif function.slices is None:
            if function.broken:
                raise AlreadyReported
            hint = suggest(_first_word(line).word, ["clocks", "slices"])
            raise SourceError(line, "expected `clocks:`, then `slices:`", hint)
        else:
            function.slices.append(_slice(line))

    def _function_part(self, function: Function, part: str, line: Span, rest: Span) -> None:
        if part == "constants":
            for item in _items(rest):
                name, level = _match(_HELD, item, "a clock and its level, as in `RG=1`")
                function.constants.append((name, int(level.word)))
        elif getattr(function, part) is not None:
            hint = "remove one, or give the second function a name"
            raise SourceError(line, f"{function.name.word} has a second `{part}:` block", hint)
        elif part == "clocks":
            function.clocks = _items(rest)
        else:
            function.slices = [_slice(rest)] if rest.word else []

    def _routine_line(self, line: Span) -> None:
        if line.word.endswith(":"):
            self._close_routine()
            (name,) = _match(_LABEL, line, "a routine's name")
            is_main = self._section != "subroutines"
            kind = "main" if is_main else "subroutine"
            other = "subroutine" if is_main else "main"
            table = self._unit.mains if is_main else self._unit.subroutines
            if twin := self._seen.get((other, name.word)):
                message = f"the name {name.word} is used twice: also for the {other} on line"
                self._report.warn(name, f"{message} {twin.line}", "JSR takes the subroutine")
            self._routine = table[self._define(kind, name)] = Routine(name)
        elif self._routine is None:
            raise SourceError(line, "an instruction outside any routine", "add a `Name:` line")
        elif self._routine.ending:
            routine = self._routine
            raise SourceError(
                line, f"an instruction after the {routine.ending} of {routine.name.word}"
            )
        else:
            self._statement(self._routine, line)

    def _statement(self, routine: Routine, line: Span) -> None:
        keyword = _first_word(line)
        word = keyword.word.upper()
        body: list[Statement] = self._blocks[-1].body if self._blocks else routine.body
        if word in INVOKE_KEYWORDS:
            target, repeat = _match(_INVOKE, line, f"`{word} Name` or `{word} Name repeat(N)`")
            body.append(Invoke(keyword, target, repeat if repeat.start >= 0 else None))
        elif word == "SET":
            name, value = _match(_SET, line, "`SET name expression`")
            body.append(Set(name.word, value))
        elif word in _OPENERS:
            if len(self._blocks) >= MAX_BLOCK_DEPTH:
                raise self._report.fail(keyword, f"blocks nest past the limit of {MAX_BLOCK_DEPTH}")
            self._blocks.append(Block(keyword, keyword, []))
            pattern = re.compile(rf"\w+\s*(\S.*)\b{_OPENERS[word]}", re.I)
            (condition,) = _match(pattern, line, f"`{word} condition {_OPENERS[word]}`")
            body.append(Block(keyword, condition, self._blocks[-1].body))
        elif word in _CLOSERS or word in ("RTS", "END"):
            self._close(routine, keyword)
            if keyword.end < line.end:
                raise SourceError(line.part(keyword.end, line.end), f"nothing may follow {word}")
        else:
            known = [*INVOKE_KEYWORDS, "SET", *_OPENERS, *_CLOSERS, "RTS", "END"]
            raise SourceError(keyword, f"unknown instruction {keyword.word}", suggest(word, known))

    def _close(self, routine: Routine, keyword: Span) -> None:
        word = keyword.word.upper()
        if word in _CLOSERS:
            if not self._blocks or self._blocks[-1].keyword.word.upper() != _CLOSERS[word]:
                raise SourceError(keyword, f"{word} without {_CLOSERS[word]}")
            self._blocks.pop()
            return
        routine.ending = word
        if self._section == "mains" and word == "RTS":
            raise SourceError(keyword, f"main {routine.name.word} ends with RTS", "use END")
        if self._section == "subroutines" and word == "END":
            message = f"subroutine {routine.name.word} ends with END, which ends the whole run"
            self._report.warn(keyword, message, "RTS returns to the caller")

    def _close_routine(self) -> None:
        routine = self._routine
        self._routine = None
        while self._blocks:
            keyword = self._blocks.pop().keyword
            closer = "FI" if keyword.word.upper() == "IF" else "DONE"
            self._report.error(keyword, f"this {keyword.word} has no {closer}")
        if routine and not routine.ending:
            kind, ending = ("main", "END") if self._section == "mains" else ("subroutine", "RTS")
            message = f"{kind} {routine.name.word} has no {ending}"
            self._report.error(routine.name, message, f"add {ending} after its last instruction")


def _slice(line: Span) -> Slice:
    equals = line.text.find("=", line.start, line.end)
    if equals <= line.start:
        hint = suggest(_first_word(line).word, ["constants"])
        raise SourceError(line, "expected a slice, as in `100 ns = 0, 1`", hint)
    values = line.part(equals + 1, line.end)
    if values.word and not _LEVELS.fullmatch(values.word):
        bad = next((item for item in _items(values) if item.word not in ("0", "1")), values)
        hint = _comment_hint(bad) or "put one comma between values"
        raise SourceError(bad, f"a slice's values are 0 or 1, not `{bad.word.strip()}`", hint)
    levels = [int(character) for character in values.word if character in "01"]
    duration = line.part(line.start, len(line.text[:equals].rstrip()))
    return Slice(duration, levels, line)
