"""An IOC and its children, whose system clock is stepped by libfaketime."""

import os
import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import pytest

from tests.support import eventually, small
from tests.support.live import Ioc

LIBRARY = os.environ.get("LIBFAKETIME") or next(
    Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None
)
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not LIBRARY, reason="needs libfaketime")]


class Clock:
    def __init__(self, folder):
        self._file = folder / "faketime"
        self.wrapper = "env", f"LD_PRELOAD={LIBRARY}", f"FAKETIME_TIMESTAMP_FILE={self._file}"
        self.wrapper += "FAKETIME_NO_CACHE=1", "FAKETIME_DONT_FAKE_MONOTONIC=1"
        self.wrapper += ("FAKETIME_FORCE_MONOTONIC_FIX=0",)
        self.step_to(0)

    def step_to(self, seconds):
        self._file.with_suffix(".new").write_text(f"{seconds:+d}\n")
        self._file.with_suffix(".new").replace(self._file)


def ahead_s(date):
    return datetime.fromisoformat(date).replace(tzinfo=UTC).timestamp() - time.time()


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_a_series_on_two_arrays_keeps_its_times(tmp_path, step_s):
    clock = Clock(tmp_path)
    with Ioc(small.nici(tmp_path), tmp_path, fast=False, wrapper=clock.wrapper) as ioc:
        ioc.put(":AcquireTime", 1)
        ioc.set(NumImages=2, AcquirePeriod=2)
        began, done = time.monotonic(), ioc.start(":Acquire")
        ioc.wait("cam1:TimeRemaining_RBV", lambda left_s: 0 < left_s < 0.8)
        clock.step_to(step_s)
        done()
        assert 3 < time.monotonic() - began < 10
        assert ahead_s(ioc.socket().ok("CLOCK1 SYNC")) == pytest.approx(step_s, abs=5)
        for restart in (False, True):
            if restart:
                ioc.child("board", "A2").kill()
                ioc.wait(":sm1:State_RBV", "Error")
                ioc.put(":sm1:Recover")
                ioc.put(":Acquire")
            primary, one, other, *_ = ioc.file()
            assert ahead_s(one.header["DATE-BEG"]) == pytest.approx(step_s, abs=10)
            assert ahead_s(one.header["SCANTIME"]) == pytest.approx(
                ahead_s(other.header["SCANTIME"]), abs=0.01
            )
            assert primary.header["ELAPSED"] == pytest.approx(1, abs=0.1)
            assert ioc.get(":Skew_RBV") < 1e-3


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_a_macros_sleep_keeps_its_length(slow, tmp_path, step_s):
    clock, mark = Clock(tmp_path), tmp_path / "asleep"
    (tmp_path / "nap.tcl").write_text(f"close [open {mark} w]\nafter 1500\n")
    command = [sys.executable, "-m", "ioc", "macro", tmp_path / "nap.tcl", "--port", str(slow.port)]
    with subprocess.Popen([*clock.wrapper, *command]) as macro:
        try:
            eventually(mark.exists)
            began = time.monotonic()
            time.sleep(0.2)  # not a wait: the step is to fall within the sleep
            clock.step_to(step_s)
            assert macro.wait(10) == 0 and time.monotonic() - began > 1.3
        finally:
            macro.kill()
