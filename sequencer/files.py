"""Loads a program from source, a `.compiled` file or a FITS file that arrayioc wrote."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from .compiled import looks_compiled, parse_compiled
from .diagnostics import CompileError, Diagnostic, ProgramError, Span
from .language.compiler import compile_text
from .program import Program
from .text import read_text

_ARCHON_SECTION = "[CONFIG]"


def load(
    path: str | Path,
    include_dirs: Sequence[str | Path] = (),
    *,
    strict: bool = False,
    roots: Sequence[Path] | None = None,
) -> Program:
    """The program in a file. Raises CompileError, and does so for warnings too if `strict`.

    Includes are sought beside the including file, in `include_dirs`, then in the working
    directory. If `roots` is given, they must lie under one of those folders.
    """
    file = Path(path)
    try:
        text = _text_in_fits(file) if file.suffix == ".fits" else read_text(file)
    except ValueError as error:
        message = f"cannot read the file: {error}"
        raise CompileError([Diagnostic("error", Span(str(path)), message)]) from None
    program = from_text(text, str(path), [Path(folder) for folder in include_dirs], roots)
    if strict and program.warnings:
        raise CompileError(replace(warning, severity="error") for warning in program.warnings)
    return program


def from_text(
    text: str, name: str, include_dirs: Sequence[Path], roots: Sequence[Path] | None
) -> Program:
    if name.endswith(".compiled") or looks_compiled(text):
        return parse_compiled(text, name)
    _refuse_archons(text, name)
    return compile_text(text, name, include_dirs, roots)


def _refuse_archons(text: str, name: str) -> None:
    """The compiler would reject an Archon's file too, but would not say what it is."""
    for number, line in enumerate(text.split("\n"), 1):
        if line.rstrip() == _ARCHON_SECTION:
            span = Span(name, number, line, end=len(_ARCHON_SECTION))
            message = "this is an Archon's configuration file, not a REB's program"
            hint = "an array takes it as `archon: {acf: FILE}`"
            raise CompileError([Diagnostic("error", span, message, hint)])


def _text_in_fits(path: Path) -> str:
    from astropy.io import fits

    try:
        with fits.open(path) as hdus:
            return "\n".join(hdus["SEQUENCER"].data["LINE"])
    except (OSError, KeyError, TypeError) as error:
        raise ProgramError(f"it is not a FITS file with a SEQUENCER table ({error})") from None
