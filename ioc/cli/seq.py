"""`arrayioc seq`: the sequencer toolchain."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from pathlib import Path
from typing import Any

import click

import sequencer
from ioc.signals.refused import Refused
from sequencer import Diagnostic, Program
from sequencer.tools.timing import timing_tree
from sequencer.tools.trace import write_csv, write_vcd

from .options import PATH

_CYCLE = click.IntRange(0)
_file = click.argument("file", type=PATH)
_include = click.option("-I", "--include", type=PATH, multiple=True, help="A folder of includes.")
_strict = click.option("--strict", is_flag=True, help="Treat warnings as errors.")
_output = click.option("-o", "--output", type=PATH, help="The file to write.")
_main = click.option("--main", help="A main; by default, the program's own.")
_start = click.option("--start", type=_CYCLE, default=0, help="The first cycle to show.")
_cycles = click.option("--cycles", type=click.IntRange(1), help="How many cycles to show.")


@click.group()
def seq() -> None:
    """Compile, check and inspect sequencer programs.

    FILE is source, a .compiled file, or a FITS file that arrayioc wrote.
    """


def _on_program(command: Callable[..., None]) -> Callable[..., None]:
    """Takes FILE, --include and --set, and gives the command their program."""

    @_file
    @_include
    @click.option("--set", "pointers", multiple=True, metavar="PTR=VALUE", help="Set a pointer.")
    @wraps(command)
    def loading(file: Path, include: Sequence[Path], pointers: Sequence[str], **rest: Any) -> None:
        pairs = [setting.partition("=") for setting in pointers]
        if not all(equals for _, equals, _ in pairs):
            raise Refused("--set takes PTR=VALUE")
        values = {name: value for name, _, value in pairs}
        command(sequencer.load(file, include).with_pointers(values), **rest)

    return loading


def _warn(diagnostics: Iterable[Diagnostic]) -> None:
    for diagnostic in diagnostics:
        print(diagnostic, file=sys.stderr)


def _write(path: Path, text: str, source: Path) -> None:
    """A failure leaves any earlier file as it was."""
    if path.exists() and path.samefile(source):
        raise Refused(f"{path} is the input: name another file with -o")
    if path.is_symlink() or (path.exists() and not path.is_file()):
        path.write_text(text)
        return
    part = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        part.write_text(text)
        part.replace(path)
    except OSError as error:
        part.unlink(missing_ok=True)
        raise Refused(f"cannot write {path}: {error.strerror}") from None


def _compile(file: Path, output: Path | None, include: Sequence[Path], strict: bool) -> None:
    """Write a .compiled file: by default, beside the source."""
    program = sequencer.load(file, include, strict=strict)
    _warn(program.warnings)
    _write(output or file.with_suffix(".compiled"), sequencer.format_compiled(program), file)


seq.command("compile")(_file(_output(_include(_strict(_compile)))))


@click.command(no_args_is_help=True)
@_file
@click.argument("output", type=PATH, required=False)
@_include
@_strict
def seqcompiler(file: Path, output: Path | None, include: Sequence[Path], strict: bool) -> None:
    """Compile a sequencer program, as `arrayioc seq compile` does."""
    _compile(file, output, include, strict)


@seq.command()
@_on_program
@_strict
def check(program: Program, strict: bool) -> None:
    """Predict what only a board would reveal, and count each main's pixels."""
    findings = sequencer.check(program)
    _warn(findings.warnings)
    for name, images in findings.images.items():
        made = f"{findings.pixels[name]} pixels on each channel, in {images} image"
        print(f"{name}: {made}s" if images > 1 else f"{name}: {made if images else 'no image'}")
    sys.exit(strict and bool(findings.warnings))


@seq.command()
@_on_program
@click.option("--main", help="Show only this main.")
@click.option("--json", "as_json", is_flag=True, help="Print cycles as JSON.")
def timing(program: Program, main: str | None, as_json: bool) -> None:
    """Show how long each routine takes, as a tree."""
    if as_json:
        cycles = {**sequencer.timing(program), "clockperiod_ns": program.clock_period_ns}
        print(json.dumps(cycles, indent=1))
    else:
        print(timing_tree(program, [main] if main else list(program.mains)), end="")


@seq.command()
@_on_program
@_main
@click.option("--step-at", type=_CYCLE, multiple=True, help="Pulse STEP at this cycle.")
@click.option("--stop-at", type=_CYCLE, multiple=True, help="Pulse STOP at this cycle.")
@click.option(
    "--format", type=click.Choice(["csv", "vcd"]), default="csv", help="VCD is for GTKWave."
)
@_start
@_cycles
def trace(program: Program, main: str | None, format: str, start: int, **span: Any) -> None:
    """Print the board's output words, cycle for cycle."""
    words = sequencer.trace(program, main or program.main, start=start, **span)
    if format == "csv":
        write_csv(words, sys.stdout)
    else:
        write_vcd(words, sys.stdout, program, start)


@seq.command()
@_on_program
@click.option("--function", help="Draw this function, not a main.")
@_main
@_start
@_cycles
@_output
def plot(
    program: Program, function: str | None, main: str | None, output: Path | None, **span: Any
) -> None:
    """Draw a timing diagram, as PNG or SVG according to the output's name."""
    output = output or Path(f"{Path(program.name).stem}-{function or main or program.main}.png")
    sequencer.plot(program, function, main, **span).savefig(output, dpi=110)
    print(output)


@seq.command()
@click.argument("old", type=PATH)
@click.argument("new", type=PATH)
@_include
def diff(old: Path, new: Path, include: Sequence[Path]) -> None:
    """Show what differs in effect. As with diff(1), the status is 1 if anything does."""
    lines = sequencer.diff(sequencer.load(old, include), sequencer.load(new, include))
    print("\n".join(lines) or "no difference in effect")
    sys.exit(bool(lines))


@seq.command()
@_file
@_output
@_include
def disasm(file: Path, output: Path | None, include: Sequence[Path]) -> None:
    """Turn a program back into source that compiles to the same words."""
    program = sequencer.load(file, include)
    source = sequencer.disassemble(program)
    if output:
        _write(output, source, file)
    else:
        print(source, end="")
    again = sequencer.compile_text(source, str(output or "<output>")).words
    if any(again.get(a, 0) != program.words.get(a, 0) for a in again.keys() | program.words.keys()):
        raise Refused("the compiler would not lay this program out as it is: the words differ")
