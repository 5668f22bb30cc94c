"""A series goes on while its files wait for the disk, and none of them is lost or mixed up."""

import os
import threading

import numpy as np
import pytest

from pixelserver.link import messages as m
from tests.support import night, small
from tests.support.in_process import InProcess
from tests.support.live import read_fits
from tests.support.rig import rigged


@pytest.fixture
def disk(monkeypatch):
    """Clear it to hold up every write of a pixel server."""
    moving, fsync = threading.Event(), os.fsync

    def held(file):
        if threading.current_thread().name in ("FF", "DHS"):
            assert moving.wait(20)
        fsync(file)

    monkeypatch.setattr("os.fsync", held)
    yield moving
    moving.set()


def headers(rig):
    return [read_fits(path)[0].header for path in sorted(rig.data.glob("*.fits"))]


def test_a_series_is_read_and_shown_before_its_first_file_is_closed(nici, disk):
    nici.set(NumImages=4)
    finished = nici.start("cam1:Acquire")
    nici.wait("cam1:NumImagesCounter_RBV", 4)
    nici.wait("fits1:Pending_RBV", 4)
    assert (nici.get("cam1:Acquire_RBV"), headers(nici)) == ("Acquiring", [])
    disk.set()
    finished()
    files, rows = headers(nici), night.rows(nici.data)
    assert [header["SEQNUM"] for header in files] == [1, 2, 3, 4]
    assert [header["EXPID"] for header in files] == sorted({row["id"] for row in rows})
    assert [header["MJD-OBS"] for header in files] == sorted(h["MJD-OBS"] for h in files)
    assert (nici.get("fits1:Pending_RBV"), nici.get("fits1:FileNumber_RBV")) == (0, 5)


def test_a_full_queue_holds_the_next_exposure_and_settings_reach_only_that(tmp_path, disk):
    one_image_mb = (4 * small.SIZE**2 + 200_000) / 1e6
    with rigged(tmp_path, InProcess) as rig:
        rig.serve(small.one_array(tmp_path, queue_mb=2.5 * one_image_mb))
        rig.set("fits1", Object="first", FileName="a")
        rig.set(NumImages=3)
        finished = rig.start("cam1:Acquire")
        rig.wait("cam1:NumImagesCounter_RBV", 2)
        rig.wait("cam1:DetectorState_RBV", "Saving")
        rig.set("fits1", Object="second", FileName="b", FileNumber=50)
        rig.set(Subarrays="0 0 8 16")
        assert rig.get("fits1:Pending_RBV") == 2
        disk.set()
        finished()
        names = [path.name for path in sorted(rig.data.glob("*.fits"))]
        assert names == ["a_0001.fits", "a_0002.fits", "b_0050.fits"]
        assert [header["OBJECT"] for header in headers(rig)] == ["first", "first", "second"]
        read = [np.count_nonzero(read_fits(rig.data / name)[1].data) for name in names]
        assert min(read[:2]) > 4 * 8 * 16 >= read[2]


@pytest.mark.parametrize(("name", "value"), [("Stop", 1), ("Acquire", 0), ("Abort", 1), ("", 0)])
def test_every_way_to_end_delivers_what_was_read(slow, disk, name, value):
    slow.set(NumImages=0, AcquireTime=0.05)
    slow.start("cam1:Acquire")
    slow.wait("fits1:Pending_RBV", lambda count: count >= 3)
    threading.Timer(0.2, disk.set).start()
    if name:
        slow.put(f"cam1:{name}", value)
    else:
        slow.stop()
    outcomes = night.outcomes(slow.data)
    assert outcomes.count("saved") == len(headers(slow)) >= 3
    assert outcomes[len(headers(slow)) :] in ([], ["discarded"])


def test_a_dark_is_ready_for_the_next_image_of_its_series(slow, disk, scene):
    slow.show(scene)
    slow.put("proc1:Correction", "Dark")
    slow.set(NumImages=2, AcquireTime=0.3, FrameType="Background")
    finished = slow.start("cam1:Acquire")
    slow.wait("cam1:ExposureId_RBV", bool)
    slow.set(FrameType="Normal")
    slow.wait("fits1:Pending_RBV", 1)
    disk.set()
    finished()
    assert slow.file()[0].header["DARKFILE"] == "nici_A1_0001.fits"
    assert not slow.file()[1].data.any()


def test_capture_counts_the_files_that_still_wait(nici, disk):
    nici.set("fits1", FileWriteMode="Stream", NumCapture=2)
    captured = nici.start("fits1:Capture")
    nici.set(NumImages=5)
    finished = nici.start("cam1:Acquire")
    nici.wait("fits1:Pending_RBV", 5)
    disk.set()
    finished(), captured()
    assert night.outcomes(nici.data) == ["saved"] * 2 + ["shown"] * 3


@pytest.mark.parametrize("reachable", [True, False])
def test_a_part_passes_through_the_ioc_only_if_its_writer_is_out_of_reach(nici, reachable):
    writer, other = (array.path for array in nici.instrument.arrays)
    asked, ask = [], other.ask
    other.ask = lambda message: asked.append(type(message)) or ask(message)
    if not reachable:
        other.link.endpoint = "tcp://192.0.2.1:5600"  # only a name: its link is already made
    nici.put(":Acquire")
    assert (m.Fetch in asked, m.Forward in asked) == (not reachable, reachable)
    assert [hdu.header["DETECT"] for hdu in nici.file()[1:3]] == ["Array1", "Array2"]
    assert writer.link.up


def test_an_acquire_just_after_a_halt_starts_a_new_series(slow, disk):
    slow.set(NumImages=0, AcquireTime=0.05)
    slow.start("cam1:Acquire")
    slow.wait("fits1:Pending_RBV", bool)
    halted = slow.start("cam1:Acquire", 0)
    slow.set(NumImages=1, Sequence="second")
    finished = slow.start("cam1:Acquire")
    disk.set()
    halted(), finished()
    assert slow.file()[0].header["DATALAB"] == "second"
