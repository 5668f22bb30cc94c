"""SaveReads."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.ramps import stcal
from pixelserver.fits.cube import Recording
from tests.support import eventually, night, verify_fits
from tests.support.live import Refused, read_fits


def reads_of(rig):
    path = rig.get("fits1:ReadsFileName_RBV")
    verify_fits(path)
    return read_fits(path)


def test_the_reads_add_up_to_the_image_and_each_file_names_the_other(nici):
    image = nici.acquire(SaveReads="Yes", NumReads=2, NumExposures=3, AcquireTime=2)
    primary, cube, times, _ = reads_of(nici)
    assert (cube.name, cube.data.shape, cube.data.dtype) == ("READS", (12, 64, 64), np.uint16)
    groups = cube.data.reshape(3, 2, 2, 64, 64).mean(axis=2)
    assert_array_equal((groups[:, 1] - groups[:, 0]).sum(axis=0), image)
    assert times.data["COADD"].tolist() == [1] * 4 + [2] * 4 + [3] * 4
    assert times.data["READ"].tolist() == [1, 2, 3, 4] * 3
    assert_allclose(times.data["TIME"][2::4] - times.data["TIME"][::4], 2)
    names = (Path(nici.get(f"fits1:{name}FileName_RBV")).name for name in ("Full", "Reads"))
    assert [primary.header["IMGFILE"], nici.file()[0].header["READFILE"]] == list(names)
    assert primary.header["EXPID"] == nici.file()[0].header["EXPID"]


@pytest.mark.slow
def test_stcals_fit_of_the_reads_gives_our_slopes(nici):
    nici.set("sim1", Scene="Flat", Flux=300)
    slopes = nici.acquire(SaveReads="Yes", SampleMode="Ramp", NumReads=16, AcquireTime=15)
    header, cube = nici.file()[1].header, reads_of(nici)[1].data
    theirs = stcal(cube.astype(np.float32), header["GAIN"], header["RDNOISE1"]).slope
    apart = np.abs(slopes - theirs) / np.sqrt(nici.file()[2].data)
    assert np.nanpercentile(apart, 95) < 0.1


def test_the_reads_so_far_survive_a_halt(slow):
    slow.set(SaveReads="Yes", SampleMode="Ramp", NumReads=6001, AcquireTime=600)
    slow.start("cam1:Acquire")
    eventually(lambda: any(p.stat().st_size > 40_000 for p in slow.data.glob(".*.part")))
    slow.put("cam1:Acquire", 0)
    primary, cube, times, _ = reads_of(slow)
    assert len(cube.data) == len(times.data) >= 3 and "IMGFILE" not in primary.header
    (row,) = night.rows(slow.data)
    assert (row["outcome"], row["reads"]) == ("discarded", slow.get("fits1:ReadsFileName_RBV"))


def test_reads_that_cannot_be_written_do_not_cost_the_image(nici, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(Recording, "add", full)
    nici.set(SaveReads="Yes", Acquire=1)
    assert "reads are not all saved: No space left" in nici.error
    assert "READFILE" not in nici.file()[0].header and night.outcomes(nici.data) == ["saved"]


def test_room_for_every_read_is_checked_first(nici):
    nici.set(SaveReads="Yes", NumReads=10_000, NumExposures=1_000_000, AcquireTime=86400)
    with pytest.raises(Refused, match="the disk is full"):
        nici.put("cam1:Acquire")


def test_each_array_of_a_joint_exposure_has_its_own_reads(nici):
    for array in "A1", "A2":
        nici.put(f":{array}:cam1:SaveReads", "Yes")
    nici.put(":Acquire")
    for hdu in nici.file()[1:3]:
        pedestal, signal = read_fits(nici.data / hdu.header["READFILE"])[1].data.astype(int)
        assert_array_equal(signal - pedestal, hdu.data)


def test_relabel_reaches_the_reads(slow):
    slow.set(SaveReads="Yes", AcquireTime=600)
    slow.start("cam1:Acquire")
    slow.wait("cam1:Integrating_RBV", "Yes")
    slow.set("fits1", **dict.fromkeys(("Object", "Title", "Observer", "ObsId"), "x" * 1000))
    slow.put("fits1:Relabel")
    slow.put("cam1:ReadNow")
    assert reads_of(slow)[0].header["OBJECT"] == "x" * 1000
