"""A step of the system clock changes dates, and no interval."""

import time
from datetime import UTC, datetime

import pytest

from ioc.controllers.clock import SteadyClock, offsets_ns
from ioc.controllers.reb.timeline import Timeline
from ioc.exposure.steps import ExposeAtRest, Job, Loop, RunMain
from tests.support.lab import Infrared

HOUR, MS = 3600 * 10**9, 10**6


@pytest.fixture(params=[-HOUR, HOUR])
def step(request, monkeypatch):
    """A function that steps this process's system clock, once, and gives by how much."""
    true_ns = time.time_ns

    def step(*_):
        monkeypatch.setattr(time, "time_ns", lambda: true_ns() + request.param)
        return request.param

    return step


@pytest.mark.timeout(20)
def test_a_board_keeps_its_intervals_and_dates_the_next_exposure_anew(step):
    bench, scans, clock = Infrared(), [], SteadyClock()
    bench.board.now_ns = clock.now_ns()
    timeline = Timeline(bench.board, False, scans.append, step, clock)
    coadd = (
        ExposeAtRest(50 * MS, False, begins_ns=0, label="x"),
        RunMain(bench.program.mains["Read"]),
    )
    before_ns, began = time.time_ns(), time.monotonic()
    first = timeline.run(Job((Loop(2, coadd),)), 0, timeline.now_ns())
    assert time.monotonic() - began > 0.1
    timeline.run(Job(coadd, at_ns=first.start_ns + 200 * MS), 0, first.start_ns)
    assert time.monotonic() - began > 0.25
    assert scans[0].exposure_ns == pytest.approx(before_ns, abs=10**9)
    assert scans[1].start_ns - scans[0].exposure_ns == pytest.approx(100 * MS, abs=10 * MS)
    assert scans[2].exposure_ns - scans[0].exposure_ns == 200 * MS + step()


def test_raw_scans_are_dated_anew_from_the_next_reset(step):
    bench, scans = Infrared(), []
    timeline = Timeline(bench.board, True, scans.append, lambda _: None)

    def run(*mains):
        for main in mains:
            job = Job((RunMain(bench.program.mains[main]),), manual=True)
            timeline.run(job, 0, timeline.now_ns())

    run("Reset", "Read")
    step_ns = step()
    run("Read", "Reset", "Read")
    since_first = [scan.start_ns - scans[0].start_ns for scan in scans]
    assert since_first == pytest.approx([0, 0, step_ns], abs=60e9)


@pytest.mark.parametrize(
    ("times_ns", "steps_ns", "expected"),
    [
        ([5, 7], [HOUR, HOUR], [0, 0]),
        ([5, HOUR + 7], [HOUR, 0], [0, -HOUR]),
        ([5, 7], [HOUR, 0], [0, 0]),
    ],
    ids=["both stepped", "one started after the step", "one host has yet to step"],
)
def test_clocks_are_brought_together(times_ns, steps_ns, expected):
    assert offsets_ns(times_ns, steps_ns, fast=False) == expected


@pytest.mark.timeout(30)
def test_an_archons_coadds_span_a_step(rig, step, monkeypatch):
    rig.write().start(load=True).on()
    controller = rig.instrument.arrays[0].controller
    before_ns, fetch = rig.run(controller.time_ns()), controller._wire.fetch
    monkeypatch.setattr(controller._wire, "fetch", lambda request: step() and fetch(request))
    rig.put("cam1:NumExposures", 2)
    assert 0.2 < rig.expose(0.1).header["ELAPSED"] < 60
    assert 0 < rig.run(controller.time_ns()) - before_ns < 60e9
    began = datetime.fromisoformat(rig.expose(0.1).header["DATE-BEG"]).replace(tzinfo=UTC)
    assert began.timestamp() == pytest.approx(time.time_ns() / 1e9, abs=60)
