"""Runs a Tcl macro on the client's side, in tclsh or else in tkinter's interpreter."""

import importlib.util
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from importlib.resources import files
from itertools import takewhile
from pathlib import Path

from ioc.signals.refused import REFUSALS, Refused
from sequencer.diagnostics import unknown
from sequencer.text import read_text

_OBJECTS = Path(str(files("ioc.frontends.commands") / "objects.tcl"))
_LAUNCH = "rename exit ::arrayioc::leave\n::arrayioc::leave [::arrayioc::main {*}$argv]\n"
_IN_TKINTER = """
import sys, tkinter
tcl = tkinter.Tcl()
tcl.call("source", sys.argv[1])
sys.exit(int(tcl.call("::arrayioc::main", *sys.argv[2:])))
"""


def find(file: Path) -> Path:
    """A bare name that is no file here is that of a bundled macro."""
    if file.exists() or file.name != str(file):
        return file
    bundled = {path.stem: path for path in Path(str(files("arrayioc_config"))).glob("macros/*.tcl")}
    if file.stem not in bundled:
        nearby = [path.name for path in Path().glob("*.tcl")]
        raise unknown("file or bundled macro", file.name, [*sorted(bundled), *nearby])
    return bundled[file.stem]


def usage(path: Path) -> str:
    """The comment that the macro starts with."""
    comments = takewhile(lambda line: line.startswith("#"), _read(path).splitlines())
    lines = [line.removeprefix("#").removeprefix(" ") for line in comments if line[:2] != "#!"]
    return "\n".join(lines) or f"{path} does not start with a comment that describes it."


def _read(path: Path) -> str:
    try:
        return read_text(path)
    except REFUSALS as error:
        raise Refused(f"cannot read {path}: {error}") from None


def _interpreter(folder: str) -> list[str | Path]:
    if shell := next(filter(None, map(shutil.which, ("tclsh", "tclsh9.0", "tclsh8.6"))), None):
        launcher = Path(folder, "launch.tcl")
        launcher.write_text(_OBJECTS.read_text() + _LAUNCH)
        return [shell, launcher]
    if not importlib.util.find_spec("_tkinter"):
        raise Refused("macros need Tcl: install tclsh, or Python's tkinter")
    return [sys.executable, "-c", _IN_TKINTER, _OBJECTS]


def run(path: Path, host: str, port: int, arguments: Sequence[str]) -> int:
    """Gives the macro's exit status.

    Tcl cannot catch a signal. So it ignores Ctrl-C, and watches for a file that we then make.
    A second Ctrl-C kills it.
    """
    with tempfile.TemporaryDirectory() as folder:
        source, flag = Path(folder, "macro.tcl"), Path(folder, "interrupted")
        source.write_text(_read(path), "utf-8")
        command = [*_interpreter(folder), host, str(port), path, source, flag, *arguments]

        def interrupt(*_: object) -> None:
            if flag.exists():
                tcl.kill()
            flag.touch()

        before = {n: signal.signal(n, signal.SIG_IGN) for n in (signal.SIGINT, signal.SIGTERM)}
        try:
            with subprocess.Popen(command) as tcl:
                for number in before:
                    signal.signal(number, interrupt)
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
        return tcl.returncode if tcl.returncode >= 0 else 128 - tcl.returncode
