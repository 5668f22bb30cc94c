"""What the IOC says of the board is what the board did, even when it refuses or fails."""

import random
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

import sequencer
from tests.support import PROGRAMS, small
from tests.support.live import Ioc, Refused
from tests.support.small import GAIN


@pytest.fixture(scope="module")
def fussy(tmp_path_factory):
    """Its board and a destination misbehave as `tests/support/fussy.py` says."""
    folder, module = tmp_path_factory.mktemp("fussy"), Path(small.__file__).with_name("fussy")
    plugins = {"detectors": [f"{module}:FussyKind"], "destinations": [f"{module}:Quitter"]}
    config = yaml.safe_load(small.one_array(folder, **plugins).read_text())
    config["arrays"]["A1"]["detector"]["kind"] = "fussy"
    (folder / "instrument.yaml").write_text(yaml.safe_dump(config))
    with Ioc(folder / "instrument.yaml", folder, fast=False, tracebacks=True) as ioc:
        ioc.set(AcquireTime=0.01)
        yield ioc


def dumped(ioc):
    ioc.put("seq1:Dump")
    return sequencer.load(ioc.get("seq1:DumpFile_RBV"))


@pytest.mark.parametrize(("name", "value"), [("idac1:VGGCL", -1), ("seq1:Ptr:ResetWidth", 666)])
def test_a_write_that_the_board_refuses_changes_nothing(fussy, name, value):
    before = fussy.get(name)
    with pytest.raises(Refused, match=r"the board refused .*: not that"):
        fussy.put(name, value)
    assert (fussy.get(name), fussy.get(f"{name}_RBV")) == (before, before)
    fussy.set(AcquireTime=0.3)
    finished = fussy.start("cam1:Acquire")
    fussy.wait("seq1:State_RBV", "Running")
    fussy.put(name, value)  # which is held, and refused afterwards
    assert fussy.get(f"{name}_RBV") == before
    finished()
    fussy.wait(":sm1:State_RBV", "Error")
    fussy.put(":sm1:Recover")
    fussy.acquire(AcquireTime=0.01)
    assert {"VGGCL=-2.8", "ResetWidth=10"} <= set(fussy.file()[0].header.values())
    assert (fussy.get(name), dumped(fussy).pointer_value("ResetWidth")) == (before, 10)


def test_a_thread_that_fails_is_an_error_that_recover_mends(fussy):
    fussy.put("clock1:ResetPeriod", 0.01)
    fussy.put("sim1:Seed", 666)
    fussy.wait(":sm1:Message_RBV", "A1: the board failed: division by zero")
    fussy.put("sim1:Seed", 1)
    fussy.put(":sm1:Recover")
    fussy.wait("clock1:ResetCount_RBV", lambda count: count > 0)
    fussy.set(Destinations="FF QUIT")
    fussy.put("cam1:Acquire")
    kept = "write failed, and the image is kept"
    fussy.wait(":sm1:Message_RBV", f"A1: QUIT: {kept}: leaving; A1: QUIT: 'and again'")
    fussy.put(":sm1:Recover")
    fussy.put("fits1:Discard")
    assert fussy.acquire(Destinations="FF").any()


def test_resets_pause_while_a_program_loads(slow):
    moved = (slow.folder / "small.seq").read_text()
    moved += (
        "[mains]\nRead:\n"
        + "CALL Default\n" * 9
        + "CALL OpenFrame\nJSR @Window\nCALL CloseFrame\nEND"
    )
    (slow.folder / "moved.seq").write_text(moved)
    slow.put("clock1:ResetPeriod", 0.001)
    for name in ("moved.seq", "small.seq") * 3:
        slow.put("seq1:File", name)
        before = slow.get("clock1:ResetCount_RBV")
    slow.wait("clock1:ResetCount_RBV", lambda count: count > before + 10)
    assert slow.get(":sm1:State_RBV") == "OK"


@pytest.mark.parametrize("subarrays", ["11 5 9 17", "0 0 8 16, 20 14 9 17"])
def test_a_fits_file_brings_its_readout_back(nici, scene, subarrays):
    nici.show(scene)
    image = nici.acquire(Subarrays=subarrays, DigitalAverages=2)
    nici.set(Subarrays="full", DigitalAverages=1)
    nici.put("seq1:File", nici.get("fits1:FullFileName_RBV"))
    assert (nici.get("cam1:Subarrays_RBV"), nici.get("cam1:DigitalAverages_RBV")) == (subarrays, 2)
    assert_array_equal(nici.acquire(), image)
    assert_allclose(nici.acquire(Subarrays="full"), scene / GAIN, atol=1.01)


def test_a_program_for_another_ccd_is_named_as_such(ccd):
    (ccd.folder / "other.seq").write_text(small.ccd_source("itl"))
    ccd.put("seq1:File", "other.seq")
    clocks = "parallel clocks (P1, P2, P3, line 11, in that order) or serial clocks (S1, S2, S3,"
    assert clocks in ccd.get("seq1:Message_RBV")
    ccd.put("cam1:Acquire")
    assert clocks in ccd.get("cam1:StatusMessage_RBV")


@pytest.mark.slow
def test_a_ccd_is_exposed_by_its_shutter_line_and_read_in_either_boards_order(ccd, tmp_path):
    for vendor in ("e2v", "itl"):
        driven = np.bitwise_or.reduce(
            [
                word
                for _, word in sequencer.trace(
                    sequencer.load(PROGRAMS / f"{vendor}.seq"), "IntegrateRead", [500], cycles=10**6
                )
            ]
        )
        assert driven >> 3 & driven >> 16 & 1
    config = yaml.safe_load(small.ccd(tmp_path).read_text())
    config["arrays"]["A1"] |= {"stream": "guider", "external_shutter": False}
    (tmp_path / "instrument.yaml").write_text(yaml.safe_dump(config))
    scene = np.kron(np.arange(1, 17).reshape(2, 8), np.ones((small.ROWS, small.COLUMNS))) * 100
    with Ioc(tmp_path / "instrument.yaml", tmp_path) as guider:
        for ioc in (ccd, guider):
            ioc.show(scene)
            for kind, seconds in (("Normal", 2), ("Background", 0)):
                ioc.acquire(AcquireTime=2, FrameType=kind)
                levels = [(hdu.data[3, 15] - 22_000) / 100 for hdu in ioc.file()[1:17]]
                assert levels == [n * seconds for n in (*range(1, 9), *range(16, 8, -1))]
                assert ioc.file()[0].header["SHUTTIME"] == seconds
        guider.put("seq1:Trigger", 2)
        assert guider.get("cam1:ShutterStatus_RBV") == "Open"
        guider.put("seq1:Step")
        segment = guider.file()[8]
        assert (
            0
            < segment.header["EXPTIME"]
            == pytest.approx((segment.data[3, 15] - 22_000) / 800, abs=1e-3)
        )


@pytest.mark.slow
def test_readbacks_and_headers_equal_the_boards_memory_after_every_step(nici):
    rng, files = random.Random(1), []
    steps = [
        *[("cam1:Acquire", [1])] * 3,
        *[(":sm1:Recover", [1])] * 2,
        ("cam1:Abort", [1]),
        ("seq1:Run", [1]),
        ("seq1:File", ["small.seq", "missing.seq"]),
        ("seq1:File", files),
        ("seq1:Ptr:ReadFours", [1, 4, 8]),
        ("seq1:Ptr:ResetWidth", [5, 20]),
        ("cam1:Subarrays", ["full", "0 0 8 16", "0 0 8 16, 24 8 8 16"]),
        ("cam1:DigitalAverages", [1, 2]),
    ]
    for _ in range(60):
        name, values = rng.choice(steps)
        before = nici.get("fits1:FullFileName_RBV")
        with suppress(Refused):
            nici.put(name, rng.choice(values or ["small.seq"]))
        board = dumped(nici)
        held = {pointer: board.pointer_value(pointer) for pointer in board.pointers}
        assert {pointer: nici.get(f"seq1:Ptr:{pointer}_RBV") for pointer in held} == held
        assert nici.get("cam1:FrameTime_RBV") == pytest.approx(
            sequencer.timing(board)["mains"]["Read"] * 1e-8 + 1e-6
        )
        if (path := nici.get("fits1:FullFileName_RBV")) != before:
            files.append(path)
            header = nici.file()[1].header
            assert set(header["PTR*"].values()) == {f"{k}={v}" for k, v in held.items()}
            assert sequencer.diff(sequencer.load(path), board) == []
            listed = ", ".join(header["ARRAY*"].values()).replace("0 0 64 64", "full")
            assert listed == nici.get("cam1:Subarrays_RBV")
    assert len(files) > 5
