"""Errors and warnings that point into a source line."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

MAX_ERRORS = 25
_SHOWN_COLUMNS = 160


class Span(NamedTuple):
    """A stretch of one line. `start` and `end` index `text`."""

    file: str
    line: int = 1
    text: str = ""
    start: int = 0
    end: int = 0

    @property
    def word(self) -> str:
        return self.text[self.start : self.end]

    def part(self, start: int, end: int) -> "Span":
        return Span(self.file, self.line, self.text, start, end)


@dataclass(frozen=True)
class Diagnostic:
    """One message about a file. `str()` gives it with the line and a caret."""

    severity: Literal["error", "warning"]
    span: Span
    message: str
    hint: str = ""

    @property
    def headline(self) -> str:
        span = self.span
        return f"{span.file}:{span.line}:{span.start + 1}: {self.severity}: {self.message}"

    def __str__(self) -> str:
        span = self.span
        lines = [self.headline]
        gutter = " " * len(str(span.line))
        if span.text.strip():
            first = max(0, span.start - _SHOWN_COLUMNS // 2)
            shown = span.text[first : first + _SHOWN_COLUMNS].rstrip()
            shown = "".join(c if c.isprintable() else " " for c in shown)
            carets = "^" * max(1, min(span.end, first + _SHOWN_COLUMNS) - span.start)
            lines += [
                f" {span.line} | {shown}",
                f" {gutter} | {' ' * (span.start - first)}{carets}",
            ]
        if self.hint:
            lines.append(f" {gutter} = help: {self.hint}")
        return "\n".join(lines)


class ProgramError(ValueError):
    """A program, or what was asked of one, is at fault. Any other ValueError is a bug."""


class CompileError(ProgramError):
    """A file was refused. `diagnostics` holds every error, then the warnings."""

    def __init__(self, diagnostics: Iterable[Diagnostic]) -> None:
        self.diagnostics = tuple(sorted(diagnostics, key=lambda d: (d.severity, d.span[:2])))
        super().__init__("\n".join(map(str, self.diagnostics)))


class SourceError(Exception):
    """Abandons one line or definition; `Report` records it and carries on."""

    def __init__(self, span: Span, message: str, hint: str = "") -> None:
        self.diagnostic = Diagnostic("error", span, message[:400], hint)


class AlreadyReported(Exception):
    """Abandons something that depends on a definition whose error is on record."""


class Report:
    """Collects diagnostics. `with report:` records a SourceError instead of raising it."""

    def __init__(self) -> None:
        self.errors: dict[Diagnostic, None] = {}
        self.warnings: dict[Diagnostic, None] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if isinstance(error, SourceError):
            self.errors[error.diagnostic] = None
            if len(self.errors) >= MAX_ERRORS:
                raise CompileError([*self.errors, *self.warnings]) from None
        return isinstance(error, SourceError | AlreadyReported)

    def error(self, span: Span, message: str, hint: str = "") -> None:
        with self:
            raise SourceError(span, message, hint)

    def warn(self, span: Span, message: str, hint: str = "") -> None:
        self.warnings[Diagnostic("warning", span, message, hint)] = None

    def fail(self, span: Span, message: str, hint: str = "") -> CompileError:
        """The exception for an error after which it is pointless to go on."""
        return CompileError([*self.errors, Diagnostic("error", span, message, hint)])

    def finish(self) -> tuple[Diagnostic, ...]:
        """The warnings. Raises CompileError if there was an error."""
        if self.errors:
            raise CompileError([*self.errors, *self.warnings])
        return tuple(sorted(self.warnings, key=lambda d: d.span[:2]))


def suggest(name: str, known: Iterable[str]) -> str:
    """'did you mean X?' for the nearest known name, or nothing."""
    from difflib import get_close_matches

    by_case = {other.lower(): other for other in list(known)[:500]}
    close = get_close_matches(name.lower()[:80], by_case, n=1)
    return f"did you mean {by_case[close[0]]}?" if close else ""


def unknown(what: str, name: str, known: Iterable[str]) -> ProgramError:
    """The error for a name that a user gave outside a source file."""
    names = list(known)
    hint = suggest(name, names) or f"choose from: {', '.join(names) or 'none'}"
    return ProgramError(f"there is no {what} named {name[:80]!r}; {hint}")
