"""`arrayioc seq`: the sequencer toolchain."""

import json
import os
import sys
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import sequencer
from sequencer import Diagnostic, Program
from sequencer.tools.timing import timing_tree
from sequencer.tools.trace import write_csv, write_vcd

app = typer.Typer(help="Compile, check and inspect sequencer programs.", no_args_is_help=True)

File = Annotated[
    Path, typer.Argument(help="Source, a .compiled file, or a FITS file from arrayioc.")
]
Includes = Annotated[
    list[Path] | None, typer.Option("-I", "--include", help="A folder to search for includes.")
]
Strict = Annotated[bool, typer.Option("--strict", help="Treat warnings as errors.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="PTR=VALUE", help="Change a pointer first.")
]
Output = Annotated[Path | None, typer.Option("-o", "--output", help="The file to write.")]
Main = Annotated[str | None, typer.Option(help="A main; by default, the program's own.")]
Start = Annotated[int, typer.Option(min=0, help="The first cycle to show.")]
Cycles = Annotated[int | None, typer.Option(min=1, help="How many cycles to show.")]


class Format(StrEnum):
    csv = "csv"
    vcd = "vcd"


def _load(file: Path, includes: list[Path] | None, settings: list[str] | None = None) -> Program:
    pairs = [setting.partition("=") for setting in settings or ()]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError("--set takes PTR=VALUE")
    return sequencer.load(file, includes or ()).with_pointers({n: v for n, _, v in pairs})


def _warn(diagnostics: Iterable[Diagnostic]) -> None:
    for diagnostic in diagnostics:
        print(diagnostic, file=sys.stderr)


def _write(path: Path, text: str, source: Path) -> None:
    """A failure leaves any earlier file as it was."""
    if path.exists() and path.samefile(source):
        raise ValueError(f"{path} is the input: name another file with -o")
    if path.exists() and not path.is_file():
        path.write_text(text)
        return
    part = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        part.write_text(text)
        part.replace(path)
    except OSError as error:
        part.unlink(missing_ok=True)
        raise ValueError(f"cannot write {path}: {error.strerror}") from None


@app.command("compile")
def compile_(
    file: File, output: Output = None, include: Includes = None, strict: Strict = False
) -> None:
    """Write a .compiled file: by default, beside the source."""
    program = sequencer.load(file, include or (), strict=strict)
    _warn(program.warnings)
    _write(output or file.with_suffix(".compiled"), sequencer.format_compiled(program), file)


def seqcompiler(
    file: File,
    output: Annotated[Path | None, typer.Argument(help="By default, beside the source.")] = None,
    include: Includes = None,
    strict: Strict = False,
) -> None:
    """Compile a sequencer program, as `arrayioc seq compile` does."""
    compile_(file, output, include, strict)


@app.command()
def check(
    file: File, include: Includes = None, set_: Settings = None, strict: Strict = False
) -> None:
    """Predict what only a board would reveal, and count each main's pixels."""
    findings = sequencer.check(_load(file, include, set_))
    _warn(findings.warnings)
    for name, pixels in findings.pixels.items():
        images = findings.images[name]
        plural = "s" * (images != 1)
        print(
            f"{name}: {pixels} pixels on each channel, in {images} image{plural}"
            if images
            else f"{name}: no image"
        )
    raise typer.Exit(strict and bool(findings.warnings))


@app.command()
def timing(
    file: File,
    main: Annotated[str | None, typer.Option(help="Show only this main.")] = None,
    include: Includes = None,
    set_: Settings = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print cycles as JSON.")] = False,
) -> None:
    """Show how long each routine takes, as a tree."""
    program = _load(file, include, set_)
    if as_json:
        print(
            json.dumps(
                {**sequencer.timing(program), "clockperiod_ns": program.clock_period_ns}, indent=1
            )
        )
    else:
        print(timing_tree(program, [main] if main else list(program.mains)), end="")


@app.command()
def trace(
    file: File,
    main: Main = None,
    step_at: Annotated[
        list[int] | None, typer.Option(min=0, help="Pulse STEP at this cycle.")
    ] = None,
    stop_at: Annotated[
        list[int] | None, typer.Option(min=0, help="Pulse STOP at this cycle.")
    ] = None,
    format: Annotated[Format, typer.Option(help="vcd is for GTKWave.")] = Format.csv,
    start: Start = 0,
    cycles: Cycles = None,
    include: Includes = None,
    set_: Settings = None,
) -> None:
    """Print the board's output words, cycle for cycle."""
    program = _load(file, include, set_)
    words = sequencer.trace(
        program, main or program.main, step_at or (), stop_at or (), start, cycles
    )
    if format is Format.csv:
        write_csv(words, sys.stdout)
    else:
        write_vcd(words, sys.stdout, program, start)


@app.command()
def plot(
    file: File,
    function: Annotated[str | None, typer.Option(help="Draw this function, not a main.")] = None,
    main: Main = None,
    start: Start = 0,
    cycles: Cycles = None,
    output: Output = None,
    include: Includes = None,
    set_: Settings = None,
) -> None:
    """Draw a timing diagram, as PNG or SVG according to the output's name."""
    program = _load(file, include, set_)
    output = output or Path(f"{file.stem}-{function or main or program.main}.png")
    sequencer.plot(program, function, main, start, cycles).savefig(output, dpi=110)
    print(output)


@app.command()
def diff(old: File, new: File, include: Includes = None) -> None:
    """Show what differs in effect. As with diff(1), the status is 1 if anything does."""
    lines = sequencer.diff(_load(old, include), _load(new, include))
    print("\n".join(lines) or "no difference in effect")
    raise typer.Exit(bool(lines))


@app.command()
def disasm(file: File, output: Output = None, include: Includes = None) -> None:
    """Turn a program back into source that compiles to the same words."""
    program = _load(file, include)
    source = sequencer.disassemble(program)
    if output:
        _write(output, source, file)
    else:
        print(source, end="")
    again = sequencer.compile_text(source, str(output or "<output>")).words
    if any(again.get(a, 0) != program.words.get(a, 0) for a in again.keys() | program.words.keys()):
        raise ValueError("the compiler would not lay this program out as it is: the words differ")
