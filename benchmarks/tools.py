"""The compiler, and how long things take to start."""

import statistics
import subprocess
import sys
import tempfile
import textwrap
import time
from collections.abc import Iterator
from pathlib import Path

import sequencer
from ioc.config.schema import PROGRAMS
from tests.support import RUBIN

from .measure import Row, calmest, instrument, medians, under, within


def compiler() -> Iterator[Row]:
    path = RUBIN / "FP_E2V_3s_cp_v1.seq" if RUBIN.is_dir() else PROGRAMS / "aladdin.seq"
    python = Path(textwrap.__file__).read_text()
    ours, theirs = medians(
        lambda: sequencer.load(path), lambda: compile(python, "", "exec"), rounds=51
    )
    yield within(
        f"Compiling {path.name}, {path.stat().st_size / 1000:.0f} kB",
        ours,
        "compile() of textwrap.py",
        theirs,
        6,
    )
    with tempfile.TemporaryDirectory() as folder:
        program = Path(sys.executable).with_name("arrayioc")
        command = [program, "seq", "compile", path, "-o", f"{folder}/out"]
        yield under(
            "`arrayioc seq compile` of that file",
            *medians(lambda: subprocess.run(command, check=True)),
            0.3,
        )


def start() -> Iterator[Row]:
    def ready_s() -> float:
        began = time.perf_counter()
        with instrument("nici"):
            return time.perf_counter() - began

    seconds = statistics.median(calmest(ready_s, 5))
    yield under("`arrayioc run` until ready, with two arrays", seconds, 5)
