"""CCDs through the IOC: the recipe, pointers, triggers and LSST's file layout."""

import re
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sequencer
from tests.support import RUBIN, needs_shared, small, verify_fits
from tests.support.live import Ioc, Refused
from tests.support.small import COLUMNS, ROWS

BIAS = 22000


def section(text):
    """A FITS section as numpy indices, which run backwards where it does."""
    x0, x1, y0, y1 = map(int, re.findall(r"\d+", text))
    return np.ix_(
        *(
            np.linspace(a - 1, b - 1, abs(b - a) + 1).round().astype(int)
            for a, b in ((y0, y1), (x0, x1))
        )
    )


def segments(file):
    return [hdu for hdu in file if hdu.name.startswith("SEGMENT") or hdu.name.startswith("Segment")]


def assemble(file):
    """The sensor's electrons, by the headers alone; NaN where nothing was read."""
    width, height = map(int, re.findall(r":(\d+)", file[0].header["DETSIZE"]))
    mosaic = np.full((height, width), np.nan)
    for hdu in segments(file):
        header = hdu.header
        bias = np.median(hdu.data[section(header["BIASSEC"])])
        mosaic[section(header["DETSEC"])] = (hdu.data[section(header["DATASEC"])] - bias) * header[
            "GAIN"
        ]
    return mosaic


@pytest.fixture
def sky(ccd):
    sky = np.random.default_rng(3).uniform(100, 9000, (2 * ROWS, 8 * COLUMNS))
    ccd.show(sky)
    return sky


def test_the_file_assembles_into_the_scene(ccd, sky):
    ccd.acquire(AcquireTime=2)
    file = ccd.file()
    names = [f"Segment1{n}" for n in range(8)] + [f"Segment0{n}" for n in range(7, -1, -1)]
    assert [hdu.header["EXTNAME"] for hdu in file[1:17]] == names
    assert_allclose(assemble(file), 2 * sky, atol=0.51)
    assert_allclose(ccd.image("image2"), 2 * sky, atol=0.51)
    ccd.put("image1:Segment", 9)
    assert_array_equal(ccd.image(), file[10].data)
    verify_fits(ccd.get("fits1:FullFileName_RBV"))


def test_a_pointer_is_one_register_write_and_moves_the_window(ccd, sky):
    loads, writes = ccd.get("seq1:LoadCount_RBV"), ccd.get("seq1:WriteCount_RBV")
    ccd.put("seq1:Ptr:ReadRows", 10)
    assert (ccd.get("seq1:LoadCount_RBV"), ccd.get("seq1:WriteCount_RBV")) == (loads, writes + 1)
    assert ccd.acquire().shape == (16, 32)
    ccd.set("seq1:Ptr", PreRows=5, PostRows=9, PreCols=3, ReadCols=8, PostCols=5)
    ccd.acquire()
    mosaic = assemble(ccd.file())
    # Skipping columns discards the pixel that the video chain holds, so 7 of the 8 are read.
    assert np.isfinite(mosaic).sum() == 16 * 10 * 7
    assert np.isfinite(mosaic[5:15, 5:12]).all()
    assert np.nanmax(np.abs(mosaic - sky)) < 0.51


def test_rows_bin_in_the_register(ccd, sky):
    ccd.set("seq1:Ptr", RowBin=2, ReadRows=ROWS // 2)
    ccd.acquire()
    first = ccd.file()[1]
    assert (first.header["CCDSUM"], first.header["DETSEC"]) == ("1 2", "[16:1,1:24]")
    binned = sky[:ROWS, :COLUMNS].reshape(-1, 2, COLUMNS).sum(axis=1)[:, ::-1]
    assert_allclose(first.data[section(first.header["DATASEC"])] - BIAS, binned, atol=0.51)


@pytest.mark.parametrize(
    ("pointers", "biassec"),
    [
        ({}, "[27:32,1:30]"),
        ({"RowBin": 2, "ReadRows": 12}, "[27:32,1:18]"),
        ({"PreRows": 5, "ReadRows": 10, "PostRows": 9, "OverCols": 4}, "[27:30,1:16]"),
    ],
)
def test_the_overscan_spans_every_row(ccd, sky, pointers, biassec):
    ccd.set("seq1:Ptr", **pointers)
    ccd.acquire()
    for hdu in segments(ccd.file()):
        overscan = hdu.data[section(hdu.header["BIASSEC"])]
        assert (hdu.header["BIASSEC"], len(overscan)) == (biassec, len(hdu.data))
        assert (overscan == BIAS).all()


def test_a_users_sections_reach_every_segment_and_leave_the_preview_alone(ccd, sky):
    given = {"BIASSEC": "[29:32,*]", "TRIMSEC": "[12:25,2:23]", "DETSEC": "?", "ROI": "[1:2,3:4]"}
    ccd.put("fits1:Header", "; ".join(f"{key} = {value}" for key, value in given.items()))
    ccd.acquire()
    assert [{key: h.header[key] for key in given} for h in segments(ccd.file())] == [given] * 16
    assert_allclose(ccd.image("image2"), sky, atol=0.51)


@pytest.mark.parametrize(
    ("ideal", "coadds", "row_bin"), [("No", 1, 1), ("Yes", 3, 1), ("No", 1, 2)]
)
def test_each_segment_saturates_at_its_own_level(ccd, ideal, coadds, row_bin):
    ccd.set("sim1", Scene="Flat", Flux=100_000, Ideal=ideal)
    ccd.set("seq1:Ptr", RowBin=row_bin, ReadRows=ROWS // row_bin)
    ccd.acquire(AcquireTime=3, NumExposures=coadds)
    file = ccd.file()
    for hdu in segments(file):
        full, level = hdu.data[section(hdu.header["DATASEC"])], hdu.header["SATLEVEL"]
        assert 0.999 * full.max() < level <= full.min()
        assert level == coadds * hdu.header["SATLEVL1"] == file[0].header.get("SATLEVEL", level)


def test_triggers_step_and_stop(ccd, sky):
    ccd.put("seq1:Trigger3:Main", "Integrate")
    ccd.put("seq1:Trigger", 1)
    images = ccd.get("cam1:ArrayCounter_RBV")
    for slot, pulse, more in ((3, 6, 0), (2, 7, 0), (2, 6, 1)):
        ccd.put("seq1:Trigger", slot)
        assert ccd.get("seq1:State_RBV") == "Looping"
        with pytest.raises(Refused, match="busy"):
            ccd.put("cam1:Acquire")
        ccd.put("seq1:Trigger", pulse)
        assert (ccd.get("seq1:State_RBV"), ccd.get("cam1:ArrayCounter_RBV")) == (
            "Idle",
            images + more,
        )
    assert assemble(ccd.file()).all()  # SHU was high until the STEP
    ccd.put("seq1:Step")
    assert "no endless call" in ccd.get("seq1:Message_RBV")


def test_what_is_written_during_a_run_is_held(ccd):
    ccd.set("seq1", Main="IntegrateRead", Run=1)
    assert ccd.get("seq1:Duration_RBV") == -1
    ccd.put("seq1:Ptr:ReadRows", 3)
    ccd.put("seq1:Trigger0:Main", "Clear")
    assert (ccd.get("seq1:Ptr:ReadRows_RBV"), ccd.get("seq1:Trigger0:Main_RBV")) == (ROWS, "Read")
    ccd.put("seq1:Step")
    assert ccd.image().shape[0] == ROWS + 6
    assert (ccd.get("seq1:Ptr:ReadRows_RBV"), ccd.get("seq1:Trigger0:Main_RBV")) == (3, "Clear")


def load(ccd, more):
    (ccd.folder / "variant.seq").write_text(small.ccd_source("e2v") + more)
    ccd.put("seq1:File", "variant.seq")


def test_still_parallel_clocks_read_no_scene(ccd, sky):
    load(
        ccd,
        "[functions]\nRowForward:\nclocks: P2, P3\nslices:\n"
        "1 us = 1, 1\n1 us = 1, 1\nconstants: S2=1\n",
    )
    assert (ccd.acquire() == BIAS).all()


def test_a_file_that_fails_leaves_the_old_program(ccd, sky):
    loads = ccd.get("seq1:LoadCount_RBV")
    with pytest.raises(Refused):
        load(ccd, "[mains]\nGo:\nCALL RowBak\nEND\n")
    assert re.search(
        r"variant.seq:11:6: error: .*RowBak.*did you mean RowBack",
        ccd.get("seq1:Message_RBV"),
        re.S,
    )
    assert (ccd.get("seq1:LoadCount_RBV"), ccd.get("seq1:File_RBV")[-9:]) == (loads, "small.seq")
    ccd.acquire()
    assert_allclose(assemble(ccd.file()), sky, atol=0.51)


def test_a_pointer_that_a_later_program_lacks_goes_invalid(ccd):
    load(ccd, "[pointers]\nPTR_FUNC Shift RowBack\n")
    ccd.put("seq1:PtrFunc0:Value", "RowForward")
    assert (ccd.get("seq1:PtrFunc0:Name_RBV"), ccd.get("seq1:Ptr:Shift_RBV")) == (
        "Shift",
        "RowForward",
    )
    ccd.put("seq1:File", "small.seq")
    assert (
        ccd.metadata("seq1:Ptr:Shift")["severity"]
        == ccd.metadata("seq1:Ptr:Shift_RBV")["severity"]
        == 3
    )
    with pytest.raises(Refused, match="no pointer named 'Shift'"):
        ccd.put("seq1:Ptr:Shift", "RowBack")


def test_a_program_that_would_hang_gives_a_named_fault(ccd):
    load(ccd, "[functions]\nBlip:\nclocks: RG\nslices:\n1 us = 1\n[mains]\nGo:\nCALL Blip\nEND\n")
    ccd.set("seq1", Main="Go", Run=1)
    assert ccd.get("seq1:State_RBV") == "Fault"
    assert "one-slice function" in ccd.get("seq1:Message_RBV")
    assert ccd.acquire().any()


def test_absurd_readouts_are_refused(ccd):
    load(
        ccd, "[mains]\nGo:\nCALL OpenImage\nCALL ReadPixel repeat(infinity)\nCALL CloseImage\nEND\n"
    )
    with pytest.raises(Refused, match="endless call lies inside an image"):
        ccd.set("seq1", Main="Go", Run=1)
    ccd.set("seq1:Ptr", ReadRows=65535, ReadCols=8_000_000)
    with pytest.raises(Refused, match="the limit is 40000000"):
        ccd.put("cam1:Acquire")


def test_a_run_saves_each_of_its_images(ccd):
    load(
        ccd,
        "[mains]\nGo:\nJSR ReadFrame repeat(2)\n"
        "CALL OpenImage\nJSR ReadRow\nCALL CloseImage\nEND\n",
    )
    with ccd.watch("fits1:FullFileName_RBV", "image1:ArraySize1_RBV") as events:
        ccd.set("seq1", Main="Go", Run=1)
    assert len({value for name, value in events if name.startswith("fits1")}) == 3
    assert ccd.image().shape == (1, 32)


def test_a_readout_can_be_repeated_from_its_file_or_a_dump(ccd, sky):
    ccd.set("seq1:Ptr", PreRows=4, ReadRows=7)
    image, path = ccd.acquire(), ccd.get("fits1:FullFileName_RBV")
    ccd.put("seq1:Dump")
    dump = ccd.get("seq1:DumpFile_RBV")
    assert sequencer.load(dump).words == sequencer.load(path).words
    for source in (path, dump):
        ccd.put("seq1:File", "small.seq")
        ccd.put("seq1:File", source)
        assert (ccd.get("seq1:Ptr:ReadRows_RBV"), ccd.get("seq1:State_RBV")) == (7, "Idle")
        assert_array_equal(ccd.acquire(), image)


def test_coadds_darks_and_compression(ccd, sky):
    ccd.set("fits1", Compress="Yes")
    assert (ccd.acquire(FrameType="Background") == BIAS).all()
    verify_fits(ccd.get("fits1:FullFileName_RBV"))
    ccd.acquire(FrameType="Normal", NumExposures=3)
    assert_allclose(assemble(ccd.file()), 3 * sky, atol=1.51)
    verify_fits(ccd.get("fits1:FullFileName_RBV"))
    ccd.put("proc1:Correction", "Dark")
    assert ccd.acquire(NumExposures=1).min() == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vendor", "shape", "datasec", "last_detsec"),
    [
        ("e2v", (4004, 4096), "[11:522,1:2002]", "[1:512,4004:2003]"),
        ("itl", (4000, 4072), "[4:512,1:2000]", "[509:1,4000:2001]"),
    ],
)
@pytest.mark.parametrize("rubins", [False, pytest.param(True, marks=needs_shared)])
def test_full_size_sensors(tmp_path, vendor, shape, datasec, last_detsec, rubins):
    with Ioc(f"lsst-{vendor}", tmp_path, *["--seq-dir", RUBIN] * rubins) as ioc:
        if rubins:
            ioc.put("seq1:File", f"FP_{vendor.upper()}_3s_cp_v1.seq")
            assert ioc.get("seq1:Ptr:AfterIntegrate") == "ReadFrame"
            ioc.put("seq1:Trigger1:Main", "Clear")
            ioc.put("seq1:Trigger", 1)
        sky = np.random.default_rng(1).random(shape, np.float32) * 5000 + 10
        ioc.show(sky)
        assert ioc.acquire().shape == (2048, 576)
        file = ioc.file()
        assert [hdu.header["DATASEC"] for hdu in segments(file)] == [datasec] * 16
        assert file[16].header["DETSEC"] == last_detsec
        for hdu in segments(file):
            assert (
                (hdu.data != BIAS).sum()
                == (hdu.data[section(datasec)] != BIAS).sum()
                == sky.size // 16
            )
        assert np.abs(assemble(file) - sky).max() < 0.51
        assert max(ioc.image("image2").shape) <= 512
        ioc.put("seq1:Ptr:ReadRows", 100)
        assert ioc.acquire().shape == (100 + ioc.get("seq1:Ptr:OverRows"), 576)


@pytest.mark.slow
def test_an_exposure_that_ends_early_can_be_read_by_hand(tmp_path):
    with Ioc(small.ccd(tmp_path), tmp_path, fast=False) as ioc:
        ioc.set("sim1", Scene="Flat", Flux=1000, Ideal="Yes")
        ioc.set(AcquireTime=600)
        for end in (
            lambda: ioc.put("cam1:Acquire", 0),
            lambda: ioc.put("cam1:Abort"),
            lambda: ioc.child("pixelserver").kill(),
        ):
            began, done = time.monotonic(), ioc.start("cam1:Acquire")
            ioc.wait("cam1:ShutterStatus_RBV", "Open")
            time.sleep(0.5)  # not a wait: it is the exposure
            end()
            done()
            longest_s = time.monotonic() - began
            ioc.put(":sm1:Recover")
            ioc.set("seq1", Main="Read", Run=1)
            primary, segment, *_ = ioc.file()
            assert primary.header["IMGTYPE"] == "OBJECT"
            assert 0.5 <= primary.header["EXPTIME"] <= longest_s + 0.1
            assert primary.header["EXPTIME"] < primary.header["DARKTIME"] < time.monotonic() - began
            assert small.signal_e(segment) == pytest.approx(1000 * primary.header["EXPTIME"], abs=2)
