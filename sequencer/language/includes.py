"""Finds included files, within limits."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from sequencer.diagnostics import Report, Span
from sequencer.text import MAX_FILE_BYTES, read_text

MAX_DEPTH = 16
MAX_FILES = 100
MAX_LINES = 10_000


class Includes:
    def __init__(
        self, path: Path, folders: Sequence[Path], roots: Sequence[Path] | None, report: Report
    ) -> None:
        self._folders = folders
        self._roots = roots
        self._report = report
        self._open = [path]
        self._files = self._size = self._lines = 0

    def count(self, line: Span) -> None:
        """Counts a line of code, in whichever file."""
        self._lines += 1
        if self._lines > MAX_LINES:
            raise self._report.fail(line, f"the program exceeds the limit of {MAX_LINES} lines")

    @contextmanager
    def open(self, span: Span) -> Iterator[tuple[str, str]]:
        """The name and text of the file that `span` names."""
        path = self._find(span)
        fail = self._report.fail
        if path.resolve() in [other.resolve() for other in self._open]:
            chain = " -> ".join(other.name for other in [*self._open, path])
            raise fail(span, f"the includes form a cycle: {chain}")
        if len(self._open) > MAX_DEPTH:
            raise fail(span, f"includes nest deeper than the limit of {MAX_DEPTH}")
        try:
            text = read_text(path)
        except ValueError as error:
            raise fail(span, f"cannot include {span.word}: {error}") from None
        self._files += 1
        self._size += len(text)
        if self._files > MAX_FILES or self._size > MAX_FILE_BYTES:
            raise fail(
                span, f"includes exceed the limit of {MAX_FILES} files or {MAX_FILE_BYTES} bytes"
            )
        self._open.append(path)
        yield str(path), text
        self._open.pop()

    def _find(self, span: Span) -> Path:
        folders = [self._open[-1].parent, *self._folders, Path()]
        name = span.word.strip("\"'").replace("\\", "/")
        for path in (folder / name for folder in folders):
            try:
                if not path.is_file():
                    continue
            except (OSError, ValueError):
                continue
            if self._roots is None or any(map(path.resolve().is_relative_to, self._roots)):
                return path
            raise self._report.fail(span, f"{name} lies outside the sequence folders")
        searched = ", ".join(dict.fromkeys(map(str, folders)))
        raise self._report.fail(span, f"cannot find include {name[:200]}", f"looked in {searched}")
