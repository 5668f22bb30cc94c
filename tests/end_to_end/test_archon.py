"""An Archon array, from its PVs to the commands that the controller hears."""

import shutil
from contextlib import closing
from datetime import UTC, datetime
from time import time
from xml.etree import ElementTree

import numpy as np
import pytest
from epics import ca
from playwright.sync_api import expect

from pixelserver.archon.client import Client, pairs
from sequencer.archon import reader
from tests.support import archon, arrayioc, eventually, verify_fits
from tests.support.acm import sender
from tests.support.archon import LINES, PIXELS, bench, small_acf
from tests.support.browser import open_page
from tests.support.live import Ioc, Refused, alive, read_fits

PROFILE = {"start": ["IntMS=time", "Exposures=1"], "idle": {"Exposures": 0}, "patience_s": 1}


@pytest.fixture(scope="module")
def _lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archon")
    (folder / "lab.acf").write_text(small_acf().saved())
    keys = {"acf": "lab.acf", "load": True, "profile": PROFILE, "timeout_s": 1}
    keys["limits"] = {"Output drain": [20, 26]}
    with bench() as server, Ioc(archon.config(folder, A1=(server, keys)), folder) as ioc:
        ioc.remember(["cam1:AcquireTime", "cam1:FrameType", "cam1:NumImages", "cam1:ImageMode"])
        ioc.loading = server.changes(), ioc.get("archon1:PowerState_RBV")
        yield ioc, server


@pytest.fixture
def lab(_lab):
    ioc, server = _lab
    ioc.put("archon1:Power", "On")
    ioc.acquire()
    server.changes()
    yield _lab
    server.mishaps.clear()
    server.device._fast = True
    ioc.restore()


def sky(image):
    """Above the first tap's level, where it is 100 ADU a second and brightens by a fifth."""
    return np.percentile(image[:LINES, :PIXELS] / 1.0 - 1100, 10)


def test_loading_leaves_the_power_off(_lab):
    commands, power = _lab[0].loading
    verbs = [command for command in commands if not command.startswith("WCONFIG")]
    assert (verbs, power) == (["POLLOFF", "CLEARCONFIG", "POLLON", "APPLYALL"], "Off")
    assert [c[11:] for c in commands if c.startswith("WCONFIG")] == small_acf().lines()


def test_a_file_has_the_buffers_pixels_and_true_cards(lab, tmp_path):
    ioc, server = lab
    ioc.put("seq1:Ptr:PixelTicks", 97)
    assert server.changes() == ["FASTLOADPARAM PixelTicks 97"]
    before = time()
    image = ioc.acquire(AcquireTime=2.0004)
    verify_fits(ioc.get("fits1:FullFileName_RBV"))
    _, science, table = hdus = ioc.file()
    assert science.data.dtype == np.uint16
    assert np.array_equal(science.data, server.newest()) and np.array_equal(image, science.data)
    header = hdus[0].header
    assert (header["EXPTIME"], header["SIMULATE"], header["IMGTYPE"]) == (2, True, "OBJECT")
    assert header["TAPSEC04"] == "[80:41,48:25]" and "PixelTicks=97" in header["PTR*"].values()
    assert "GAIN" not in science.header and 190 < sky(image) < 260
    began = datetime.fromisoformat(header["DATE-OBS"]).replace(tzinfo=UTC).timestamp()
    assert before - 0.1 < began < time()
    assert header["ELAPSED"] == pytest.approx(2 + ioc.get("cam1:FrameTime_RBV"), abs=1e-3)
    (tmp_path / "back.acf").write_text("\n".join(table.data.field(0)))
    assert reader.read(tmp_path / "back.acf").lines() == small_acf(PixelTicks=97).lines()
    ioc.put("seq1:Ptr:PixelTicks", 197)


def test_a_dark_forces_the_shutter_and_gives_it_back(lab):
    ioc, server = lab
    assert abs(sky(ioc.acquire(AcquireTime=5, FrameType="Background"))) < 10
    header = ioc.file()[0].header
    assert (header["IMGTYPE"], header["EXPTIME"]) == ("DARK", 5)
    assert [c[11:] for c in server.changes() if "TRIG" in c] == ["TRIGOUTFORCE=1", "TRIGOUTFORCE=0"]
    assert sky(ioc.acquire(FrameType="Normal")) > 480


def test_a_series_stop_and_abort(lab):
    ioc, server = lab
    first = ioc.get("fits1:FileNumber")
    ioc.acquire(NumImages=3)
    assert ioc.get("fits1:FileNumber") == first + 3
    server.device._fast = False
    ioc.set(AcquireTime=0.2, ImageMode="Continuous")
    done = ioc.start("cam1:Acquire")
    ioc.wait("cam1:NumImagesCounter_RBV", 1)
    ioc.put("cam1:Stop")
    done()
    assert ioc.get("fits1:FileNumber") == first + 3 + ioc.get("cam1:NumImagesCounter_RBV")
    ioc.set(AcquireTime=500, FrameType="Background")
    done = ioc.start("cam1:Acquire")
    eventually(lambda: server.device._machine.control & 1)
    with pytest.raises(Refused, match="busy"):
        ioc.put("idac1:MOD9_HVHC_V1", 21)
    ioc.put("cam1:Abort")
    done()
    ioc.put(":sm1:Recover")
    assert not server.device._machine.control & 1
    image = ioc.acquire(AcquireTime=0.3, ImageMode="Single", FrameType="Normal")
    assert ioc.file()[0].header["EXPTIME"] == 0.3 and 20 < sky(image) < 60
    assert not [c for c in server.changes() if c.startswith(("POWER", "APPLYALL"))]


def test_only_a_bias_with_limits_can_be_put(lab):
    ioc, server = lab
    assert not ca.write_access(ioc.chid("idac1:MOD9_HVLC_V1"))
    with pytest.raises(Refused, match="20 to 26"):
        ioc.put("idac1:MOD9_HVHC_V1", 27)
    ioc.put("idac1:MOD9_HVHC_V1", 22.5)
    write, apply = server.changes()
    assert (write[11:], apply) == ("MOD9/HVHC_V1=22.5", "APPLYMOD08")
    server.mishaps["APPLYMOD"] = archon.refusal
    with pytest.raises(Refused, match="refused APPLYMOD08"):
        ioc.put("idac1:MOD9_HVHC_V1", 25)
    assert ioc.get("idac1:MOD9_HVHC_V1") == ioc.get("idac1:MOD9_HVHC_V1_RBV") == 22.5
    assert "MOD9/HVHC_V1=22.5" in server.device.memory.values()


def test_connect_frees_the_controller_and_then_takes_it_as_it_is(lab):
    ioc, server = lab
    ioc.put("archon1:Connect", "No")
    eventually(lambda: not server.vacancy.locked())
    assert ioc.metadata("archon1:P5V_V_RBV")["severity"] == 3
    with pytest.raises(Refused, match="not connected"):
        ioc.put("cam1:Acquire")
    for mode, size in ((1, 1), (0, 0), (2, 0)):
        ioc.put("archon1:Connect", "No")
        server.configure(small_acf(FRAMEMODE=mode, SAMPLEMODE=size))
        ioc.put("archon1:Connect", "Yes")
        assert server.changes() == []
        ioc.acquire()
        data = ioc.file()[1].data
        assert data.dtype == f"u{2 << size}" and np.array_equal(data, server.newest())
        server.changes()


@pytest.mark.parametrize(
    ("command", "mishap", "cause"),
    [
        ("FASTLOADPARAM IntMS", archon.silence, "has not answered FASTLOADPARAM"),
        ("FASTLOADPARAM Exposures 1", archon.refusal, "refused FASTLOADPARAM Exposures 1: no rea"),
        ("LOCK[1-3]", archon.overrun, "overwritten"),
        ("LOCK[1-3]", archon.reboot, "it has rebooted"),
    ],
)
def test_a_fault_gives_no_image_and_recover_mends_it(lab, command, mishap, cause):
    ioc, server = lab
    number, server.mishaps[command] = ioc.get("fits1:FileNumber"), mishap
    ioc.put("cam1:Acquire")
    assert ioc.get("cam1:DetectorState_RBV") == "Error" and cause in ioc.get(":sm1:Message_RBV")
    frames = server.device.buffers._frames
    ioc.put(":sm1:Recover")
    assert ioc.get("fits1:FileNumber") == number and not server.device.buffers.locked
    assert not [c for c in server.changes() if c.startswith("POWER")]
    assert server.do("FRAME") and server.device.buffers._frames == frames
    assert ioc.get("archon1:Power_RBV") == ("Off" if mishap is archon.reboot else "On")
    ioc.put("archon1:Power", "On")
    assert np.array_equal(ioc.acquire(), server.newest())


def test_abort_closes_the_shutter_although_the_pixel_server_has_died(lab):
    ioc, server = lab
    server.do("FASTLOADPARAM IntMS 500000", "FASTLOADPARAM Exposures 1")
    ioc.child("pixelserver").kill()
    ioc.wait("archon1:Connect_RBV", "No")
    assert server.do("TIMER") and server.device._machine.control & 1
    ioc.put("cam1:Abort")
    assert server.do("TIMER") and not server.device._machine.control & 1
    ioc.put(":sm1:Recover")


def test_the_socket_and_gemini_drive_it_through_a_new_pixel_server(lab):
    ioc, server = lab
    ioc.child("pixelserver").kill()
    ioc.wait(":sm1:State_RBV", "Error")
    ioc.wait("archon1:Connect_RBV", "No")
    thin = ioc.socket()
    thin.ok("SM RECOVER", "Acquire1 configure -integrate 1500", "Acquire1 go", "Acquire1 wait")
    assert ioc.file()[0].header["EXPTIME"] == 1.5 and np.array_equal(ioc.image(), server.newest())
    assert thin.ask("CLOCK1 SCAN").startswith("ERR")
    with sender(ioc) as gemini:
        gemini.observe("S20261220S0001")
        assert gemini.outcome() == "Success"
    observed = read_fits(ioc.data / "dhs" / "S20261220S0001.fits")
    assert np.array_equal(observed[1].data, server.newest())


def test_bad_power_and_overheating_reach_the_status_monitor(lab):
    ioc, server = lab
    for key, cause in ("POWERGOOD", "supplies are not good"), ("OVERHEAT", "overheating"):
        server.device.health[key] ^= 1
        ioc.wait(":sm1:Message_RBV", lambda text, cause=cause: cause in text)
        with pytest.raises(Refused, match=cause):
            ioc.put(":sm1:Recover")
        server.device.health[key] ^= 1
        ioc.put(":sm1:Recover")
    assert server.changes() == []


def test_its_screens_have_its_pvs(lab, tmp_path):
    ioc, _ = lab
    assert arrayioc("screens", tmp_path, "--config", ioc.folder / "lab.yaml").returncode == 0
    pvs = (
        e.text for path in tmp_path.glob("*.bob") for e in ElementTree.parse(path).iter("pv_name")
    )
    names = {pv.replace("$(P)", ":").replace("$(A)", "A1") for pv in pvs if pv}
    wanted = "archon1:Power", "seq1:Ptr:Lines", "idac1:MOD9_HVHC_V1", "archon1:MOD2_TEMPA_RBV"
    assert {f":A1:{name}" for name in wanted} <= names and all(ioc.connect(names))


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_web_page_shows_it(lab):
    with open_page(lab[0].url) as (page, problems):
        expect(page.locator(".pointers div", has_text="RowTicks")).to_contain_text("5000")
        expect(page.locator("#array-A1 .limits")).to_contain_text(" to ")
        assert (page.locator("#health").inner_text(), problems) == ("OK", [])


def test_a_start_harms_nothing(tmp_path):
    """A1 only attaches, to an Archon that is no stand-in. A2 and A3 may not be loaded."""
    (tmp_path / "lab.acf").write_text(small_acf().saved())
    load = {"acf": "lab.acf", "load": True}
    with bench() as running, bench() as powered, bench(modules={2: 11, 4: 4, 9: 8}) as other:
        running.configure(small_acf())
        system = running.do("SYSTEM").replace("BACKPLANE_ID=53", "BACKPLANE_ID=00")
        running.device.commands["SYSTEM"] = lambda: system
        powered.configure(small_acf(RowTicks=9))
        config = archon.config(tmp_path, A1=(running, {}), A2=(powered, load), A3=(other, load))
        with Ioc(config, tmp_path) as ioc:
            message = ioc.get(":sm1:Message_RBV")
            assert "A2: lab.acf differs" in message and "put archon1:Power Off" in message
            assert "slot 4 has type 4, not 9; slot 5 has type 0, not 2" in message
            assert running.changes() == powered.changes() == other.changes() == []
            ioc.put(":A2:archon1:Power", "Off")
            other.device._modules = archon.USUAL_MODULES
            ioc.put(":sm1:Recover")
            assert np.array_equal(ioc.acquire(), running.newest())
            assert ioc.file()[0].header["SIMULATE"] is False
            assert ioc.get("cam1:MaxSizeX_RBV") == 2 * PIXELS
            assert ["emulated" in ioc.get(f":A{n}:cam1:Model_RBV") for n in (1, 2)] == [False, True]
        assert running.device.power == 4


@pytest.mark.slow
def test_its_own_stand_in_is_replaced_when_frozen_and_powered_off_without_a_pixel_server(tmp_path):
    """The file has no [SYSTEM], and its biases are in a slot where the usual stand-in has none."""
    text = small_acf().saved().partition("[SYSTEM]")[0].replace("MOD9", "MOD10")
    (tmp_path / "lab.acf").write_text(text)
    keys = "{standin: true, acf: lab.acf, profile: sta, load: true, timeout_s: 0.5}"
    (tmp_path / "lab.yaml").write_text(f"pvaccess: false\narrays: {{A1: {{archon: {keys}}}}}")
    with Ioc(tmp_path / "lab.yaml", tmp_path) as ioc:
        frozen = ioc.child("archon")
        frozen.suspend()
        ioc.wait(":sm1:Message_RBV", lambda text: "has not answered" in text)
        ioc.put(":sm1:Recover")
        assert not alive(frozen)
        ioc.put("archon1:Power", "On")
        assert ioc.get("idac1:MOD10_HVHC_V1_RBV") == 24 and ioc.acquire().any()
        ioc.child("pixelserver").kill()
        ioc.wait(":sm1:State_RBV", "Error")
        ioc.put("archon1:Power", "Off")
        port = ioc.child("archon").net_connections()[0].laddr.port
        with closing(Client("127.0.0.1", port, 20)) as client:
            assert pairs(client.ask("STATUS"))["POWER"] == "2"
