"""Runs a Tcl macro on the client's side, in tclsh or else in tkinter's interpreter."""

import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from ioc.signals.refused import REFUSALS, Refused
from sequencer.text import read_text

_OBJECTS = Path(__file__).with_name("objects.tcl")


def run(path: Path, host: str, port: int, arguments: Sequence[str]) -> int:
    """Gives the macro's exit status."""
    try:
        text = read_text(path)
    except REFUSALS as error:
        raise Refused(f"cannot read {path}: {error}") from None
    with tempfile.TemporaryDirectory() as folder:
        source, launcher = Path(folder, "macro.tcl"), Path(folder, "launch.tcl")
        source.write_text(text, "utf-8")
        words = [host, str(port), str(path), str(source), *arguments]
        if shell := next(filter(None, map(shutil.which, ("tclsh", "tclsh9.0", "tclsh8.6"))), None):
            launch = (
                "rename exit ::arrayioc::leave\n::arrayioc::leave [::arrayioc::main {*}$argv]\n"
            )
            launcher.write_text(_OBJECTS.read_text() + launch)
            return subprocess.run([shell, launcher, *words], check=False).returncode
        try:
            import tkinter

            tcl = tkinter.Tcl()
        except Exception:  # ImportError, or TclError where Tcl's own library is missing
            raise Refused("macros need Tcl: install tclsh, or Python's tkinter") from None
        tcl.eval(_OBJECTS.read_text())
        return int(tcl.call("::arrayioc::main", *words))
