"""The times that a board gives its steps, however late its worker comes to them."""

import time

import pytest

from ioc.controllers.reb.messages import ScanMask
from ioc.controllers.reb.timeline import Timeline
from ioc.exposure.steps import Job, RunMain
from tests.support.lab import Infrared


@pytest.mark.parametrize("trigger", ["wait", "consume"])
@pytest.mark.parametrize("select", [0, 1])
def test_a_scan_starts_when_it_is_due_but_not_before_its_trigger(trigger, select):
    bench, events, scans = Infrared(), [], []
    timeline = Timeline(bench.board, False, scans.append, events.append)
    timeline.trigger.arm(ScanMask(select, select))
    before = time.time_ns()
    timeline.trigger.sense(1, timeline.now_ns())
    after, due = time.time_ns(), before - 10**9
    timeline.trigger.sense(0, timeline.now_ns())
    play = RunMain(bench.program.mains["Read"], trigger=trigger, label="scan")
    timeline.run(Job((play,)), 0, due)
    (began,) = events
    earliest, latest = (before, after) if select else (due, due)
    assert earliest <= began.time_ns <= latest
    assert scans[0].start_ns >= began.time_ns
