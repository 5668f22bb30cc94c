"""Scans that go wrong on the link, and a disk that stalls."""

import os
import threading

import numpy as np
import pytest

from pixelserver.decode import PixelMap
from pixelserver.messages import Command, Failure, Options, Repeat, Saved, Scan
from pixelserver.pipeline import Pipeline
from tests.support import eventually
from tests.support.live import read_fits


@pytest.fixture
def rig(tmp_path):
    events = []
    pipeline = Pipeline(Options(4, (2, 2), write_timeout_s=0.2), tmp_path, events.append)
    pipeline.define(0, PixelMap(np.arange(4), (2, 2)))
    yield pipeline, lambda kind: [event for event in events if isinstance(event, kind)]
    pipeline.close()


def feed(pipeline, *scans):
    for epoch, number, size in scans:
        pipeline.receive(
            Scan(epoch, number, 0, 0, 0, np.full(size, 10**number % 60_000, np.uint16))
        )
        pipeline.run(10)


def sum_of_three(pipeline):
    image = (
        Repeat(3, (Command("NEW"), Command("ADDTO"))),
        Command("TAKE", (0,)),
        Command("SENDTO", ("FF",)),
    )
    pipeline.submit(image, {"FF": (Command("OPEN", ("sum.fits",)), Command("NEW"), Command("OUT"))})


@pytest.mark.parametrize(
    ("scans", "cause"),
    [
        ([(0, 0, 4), (0, 2, 4), (0, 3, 4)], "lost scan"),
        ([(0, 0, 4), (0, 0, 4), (0, 1, 4)], "doubled or late scan"),
        ([(0, 0, 4), (0, 1, 3), (0, 2, 4)], "short scan"),
    ],
)
def test_a_bad_scan_is_never_added_in(rig, scans, cause):
    pipeline, seen = rig
    sum_of_three(pipeline)
    feed(pipeline, *scans)
    eventually(lambda: pipeline.settled)
    assert [cause in failure.text for failure in seen(Failure)] == [True] and not seen(Saved)
    pipeline.reset(1)
    sum_of_three(pipeline)
    late = (0, 1, 4)  # from before the reset
    feed(pipeline, (1, 0, 4), late, (1, 1, 4), (1, 2, 4))
    assert read_fits(eventually(lambda: seen(Saved))[0].path)[1].data.tolist() == [111] * 4


def test_scans_that_outrun_their_script_wait_for_it_but_not_for_ever(rig):
    pipeline, seen = rig
    feed(pipeline, *((0, number, 4) for number in range(32)))
    assert not pipeline.wants_scans
    sum_of_three(pipeline)
    pipeline.run(10)
    assert pipeline.wants_scans
    assert read_fits(eventually(lambda: seen(Saved))[0].path)[1].data.tolist() == [111] * 4
    feed(pipeline, *((0, number, 4) for number in range(32, 35)))
    eventually(lambda: pipeline.wants_scans)
    feed(pipeline, (0, 35, 4))
    assert ["32 scans wait" in failure.text for failure in seen(Failure)] == [True]


@pytest.mark.parametrize("frames", [1, 500])
def test_a_stalled_disk_ends_in_an_error_and_drops_nothing(rig, monkeypatch, frames):
    pipeline, seen = rig
    moving, fsync = threading.Event(), os.fsync
    monkeypatch.setattr("os.fsync", lambda file: moving.wait(30) and fsync(file))
    files = (Command("NUMBER", (".", "x", 1)), Repeat(frames, (Command("NEW"), Command("OUT"))))
    pipeline.submit((Repeat(frames, (Command("NEW"), Command("SENDTO", ("FF",)))),), {"FF": files})
    feed(pipeline, *((0, number, 4) for number in range(frames)))
    assert "no more buffers" in eventually(lambda: pipeline.watch() or seen(Failure))[0].text
    assert pipeline.destinations["FF"].pixels <= 32 * 4
    moving.set()
    eventually(lambda: pipeline.watch() or pipeline.destinations["FF"].settled)
    assert len(seen(Saved)) == max(1, pipeline.received - 1)
