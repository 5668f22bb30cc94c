"""A CCD keeps what a halted job had gathered, and nothing of what was yet to come."""

import numpy as np
import pytest

from ioc.controllers.reb.timeline import Timeline
from ioc.detectors.ccd.video import INVERTED_BITS
from ioc.exposure.steps import ExposeAtRest, ExposeInMain, Job, RunMain
from tests.support import small
from tests.support.lab import Ccd

SECOND = 10**9
TIMED = """
[subroutines]
    Moment:
        CALL Expose repeat(1000000)
        RTS
[mains]
    Timed:
        JSR Moment repeat(600)
        JSR ReadFrame
        END
"""


class Halting(Timeline):
    """In emulated time that moves only by waiting. A Reset comes at `halt_ns`."""

    halt_ns = None

    def now_ns(self):
        return self._offset_ns

    def _wait_until(self, time_ns, *more, **options):
        if self.halt_ns is not None and time_ns > self.halt_ns:
            self._offset_ns, self.halt_ns = self.halt_ns, None
            self.reset(1)
        super()._wait_until(time_ns, *more, **options)

    def _wait_for(self, condition):
        self._wait_until(3600 * SECOND)


def read_after_halt(bench, steps, halt_ns):
    """The scan of a Read 2 s after the halt, and its imaging area's signal."""
    scans = []
    timeline = Halting(bench.board, True, scans.append, lambda _: None)
    timeline.halt_ns = halt_ns
    timeline.run(Job(steps), 0, 0)
    assert timeline.epoch == 1 and not scans
    timeline.run(Job((RunMain(bench.program.mains["Read"]),), manual=True), 1, halt_ns + 2 * SECOND)
    (scan,) = scans
    raw = np.moveaxis((scan.words ^ INVERTED_BITS).reshape(*bench.layout("Read").shape, 16), 2, 0)
    return scan, bench.data(raw.astype(float)) - bench.spec.bias_adu


@pytest.mark.parametrize(
    ("step", "lit_s"),
    [
        (lambda mains: ExposeAtRest(600 * SECOND, True), 3),
        (lambda mains: ExposeAtRest(600 * SECOND, False), 0),
        (lambda mains: ExposeInMain(mains["IntegrateRead"], 600 * SECOND, False), 3),
        (lambda mains: ExposeInMain(mains["IntegrateReadDark"], 600 * SECOND, True), 3),
        (lambda mains: ExposeInMain(mains["IntegrateReadDark"], 600 * SECOND, False), 0),
        (lambda mains: RunMain(mains["Integrate"]), 3),
        (lambda mains: RunMain(mains["Timed"]), 3),
    ],
    ids=["at rest", "dark at rest", "SHU", "outside shutter", "dark", "by hand", "counted"],
)
def test_light_falls_until_the_halt(step, lit_s):
    bench = Ccd(1000, ideal=True, program=TIMED)
    scan, signal = read_after_halt(bench, (step(bench.program.mains),), 3 * SECOND)
    assert np.abs(signal - 1000 * lit_s).max() <= 1
    assert scan.lit_ns == pytest.approx(lit_s * SECOND, abs=1e4)
    assert scan.dark_ns == pytest.approx(5 * SECOND, abs=1e5)


@pytest.mark.parametrize("main", ["Read", "Clear"])
def test_rows_that_had_not_left_are_still_there(main):
    flux = 100.0 * (1 + np.arange(2 * small.ROWS))[:, None]
    bench = Ccd(flux, ideal=True)
    # By the program, a row takes 40 us to move, and a pixel 2 us to read or 0.75 to skip.
    columns = 10 + small.COLUMNS + small.OVERSCAN
    row_ns, lead_ns = (
        (40_750 + 2000 * columns, 750 * columns + 2200) if main == "Read" else (40_000, 0)
    )
    steps = ExposeAtRest(SECOND, True), RunMain(bench.program.mains[main])
    scan, signal = read_after_halt(bench, steps, SECOND + lead_ns + 10 * row_ns - 100)
    left = np.concatenate([flux[10 : small.ROWS, 0], np.zeros(10)])
    assert np.abs(signal[0] - left[:, None]).max() <= 1
    assert scan.lit_ns == SECOND
