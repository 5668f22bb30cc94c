"""Several CCDs in one file, and their mosaic."""

import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from astropy.io import fits
from playwright.sync_api import expect

from tests.support import arrayioc, small, verify_fits
from tests.support.browser import open_page
from tests.support.live import Ioc
from tests.support.small import signal_e

SLOTS = "S00", "S01", "S10"


@pytest.fixture(scope="module")
def raft(tmp_path_factory):
    """Array n is exposed for n seconds, and the slot S11 is empty."""
    path = small.ccd(folder := tmp_path_factory.mktemp("raft"))
    config = yaml.safe_load(path.read_text())
    config["arrays"] |= {"A2": {"like": "A1"}, "A3": {"like": "A1", "slot": "S10"}}
    path.write_text(yaml.safe_dump(config))
    with Ioc(path, folder) as ioc:
        for n in (1, 2, 3):
            ioc.set(f":A{n}:sim1", Scene="Flat", Ideal="Yes")
            ioc.put(f":A{n}:cam1:AcquireTime", n)
        ioc.put(":Acquire")
        yield ioc


def test_each_segment_has_its_slot_and_its_own_times(raft):
    verify_fits(raft.get("fits1:FullFileName_RBV"))
    primary, *hdus = raft.file()
    assert not {"EXPTIME", "DARKTIME", "CCDSLOT"} & set(primary.header)
    assert len({(hdu.name, hdu.ver) for hdu in hdus}) == 3 * 17
    for hdu in hdus[:48]:
        h, n = hdu.header, hdu.ver
        assert (h["DETECT"], h["CCDSLOT"]) == (f"Array{n}", SLOTS[n - 1])
        assert (h["EXPTIME"], h["DARKTIME"]) == pytest.approx((n, n), abs=0.01)
        assert signal_e(hdu) == pytest.approx(1000 * n, abs=2)


def test_the_mosaic_has_each_sensor_in_its_place(raft):
    mosaic = raft.image(":mosaic1")
    levels = [
        np.median(tile) for half in np.array_split(mosaic, 2) for tile in np.array_split(half, 2, 1)
    ]
    assert levels == pytest.approx([1000, 2000, 3000, 0], abs=2)
    assert np.array_equal(raft.get(":mosaic1:DisplayData"), mosaic[::-1].ravel())


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
@pytest.mark.slow
def test_the_page_and_a_screen_show_the_mosaic(raft, tmp_path):
    height, width = raft.image(":mosaic1").shape
    with open_page(raft.url) as (page, problems):
        expect(page.locator("#mosaic .cursor")).to_have_text(f"{width} \u00d7 {height}")
        assert problems == []
    arrayioc("screens", tmp_path, "--config", raft.folder / "instrument.yaml")
    pvs = ElementTree.parse(tmp_path / "mosaic.bob").iter("pv_name")
    names = {pv.text.replace("$(P)", ":") for pv in pvs if pv.text}
    assert ":mosaic1:DisplayData" in names and all(raft.connect(names))


def test_one_put_sets_every_array_and_each_takes_its_own_dark(raft):
    assert raft.metadata(":AcquireTime_RBV")["severity"] == 1
    raft.put(":AcquireTime", 3)
    assert [raft.get(f":A{n}:cam1:AcquireTime_RBV") for n in (1, 2, 3)] == [3, 3, 3]
    assert raft.metadata(":AcquireTime_RBV")["severity"] == 0
    raft.set(":A3:proc1", DarkFile=raft.get("fits1:FullFileName_RBV"), Correction="Dark")
    raft.put(":A3:cam1:Acquire")
    assert raft.get(":A3:stats1:MaxValue_RBV") == raft.get(":A3:stats1:MinValue_RBV") == 0


@pytest.mark.slow
def test_the_bundled_raft(tmp_path):
    with Ioc("lsst-raft", tmp_path) as ioc:
        ioc.set("fits1", Compress="Yes")
        ioc.put(":Acquire")
        verify_fits(path := ioc.get("fits1:FullFileName_RBV"))
    with fits.open(path) as hdus:
        segments = {(hdu.header["CCDSLOT"], hdu.name) for hdu in hdus[1:145]}
        assert len({hdu.section[100:110].tobytes() for hdu in hdus[1:145]}) == len(segments) == 144
    assert {slot for slot, _ in segments} == {f"S{y}{x}" for y in range(3) for x in range(3)}
