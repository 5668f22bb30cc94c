"""ReadNow, Pause and ChangeTime in real time. An ideal detector's pixels check each card."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ioc.config.archon import ArchonConfig
from ioc.controllers.archon.setup import from_file
from ioc.controllers.archon.steering import cannot
from ioc.exposure.settings import Settings
from ioc.instrument.operations.planning import plan_of
from sequencer.archon import reader
from tests.support import PROGRAMS, eventually, night, small, verify_fits
from tests.support.archon import PROFILES, REAL, scripted, small_acf
from tests.support.in_process import InProcess
from tests.support.live import Refused
from tests.support.rig import rigged
from tests.support.small import GAIN

FLUX = 4000


def begin(rig, left_s=599.8, **camera):
    """Starts a long exposure, and lets a little of it pass."""
    rig.set(**{"AcquireTime": 600} | camera)
    finished = rig.begin("cam1:Acquire")
    rig.wait("cam1:TimeRemaining_RBV", lambda left: 0 < left < left_s)
    return lambda: finished.result(20)


@pytest.fixture
def infrared(slow):
    slow.set("sim1", Ideal="Yes", Scene="Flat", Flux=FLUX)
    return slow


@pytest.fixture
def shuttered(tmp_path):
    with rigged(tmp_path, InProcess) as rig:
        rig.serve(small.ccd(tmp_path), fast=False)
        rig.set("sim1", Ideal="Yes", Scene="Flat", Flux=FLUX)
        yield rig


@pytest.fixture
def archon(tmp_path):
    with rigged(tmp_path, fast=False) as rig:
        rig.write(small_acf(PROGRAMS / "standin.acf")).start(load=True).on()
        yield rig


@pytest.mark.parametrize(("mode", "level"), [("Fowler", 0), ("Single", small.BIAS)])
def test_read_now_takes_the_last_reads_at_once(infrared, mode, level):
    begin(infrared, SampleMode=mode, NumReads=2, NumImages=5)
    infrared.put("cam1:ReadNow")
    image = infrared.saved()
    assert 0.1 < image.header["EXPTIME"] < 20 and image.header["EXPREQ"] == 600
    assert image.header["ITIME"] == pytest.approx(1000 * image.header["EXPTIME"])
    lag_s = 2 * image.header["FRMTIME"] * (mode == "Single")  # it is timed to the first pixel
    seconds = (image.data - level) * GAIN / FLUX
    assert_allclose(seconds, image.header["EXPTIME"] + lag_s / 2, atol=0.002 + lag_s / 2)
    (row,) = night.rows(infrared.data)
    assert float(row["exposure"]) == pytest.approx(image.header["EXPTIME"])
    assert (infrared.get("cam1:AcquireTime"), infrared.message) == (600, "Stopped")


@pytest.mark.parametrize(("name", "value", "reads"), [("ChangeTime", 4.45, 23), ("ReadNow", 1, 0)])
@pytest.mark.slow
def test_a_ramp_gains_or_loses_reads_at_its_spacing(infrared, name, value, reads):
    finished = begin(infrared, 3.8, SampleMode="Ramp", NumReads=21, AcquireTime=4)
    infrared.put(f"cam1:{name}", value)
    finished()
    header = infrared.saved().header
    n = header["NDR"]
    assert n == reads or (not reads and 2 <= n < 21)
    assert header["EXPTIME"] == pytest.approx((n - 1) * 0.2)
    assert header["RDNOISE"] == pytest.approx(header["RDNOISE1"] * (12 / (n**3 - n)) ** 0.5 / 0.2)
    assert_allclose(infrared.saved().data, FLUX / GAIN, rtol=0.01)


@pytest.mark.parametrize("mode", ["Fowler", "Ramp"])
@pytest.mark.slow
def test_read_now_keeps_only_whole_coadds(infrared, mode):
    camera = {
        "SampleMode": mode,
        "NumReads": 3,
        "NumExposures": 999,
        "CoaddPattern": "B" * 60 + "A",
    }
    begin(infrared, 999 * 0.3, AcquireTime=0.3, **camera)
    infrared.wait("cam1:NumExposuresCounter_RBV", lambda done: done >= 2)
    infrared.put("cam1:ReadNow")
    image = infrared.saved()
    coadds = image.header["COADDS"]
    assert 1 <= coadds < 60 and image.header["COADDREQ"] == 999
    assert image.header["EXPTIME"] == pytest.approx(0.3 * coadds)
    assert_allclose(image.data, FLUX / GAIN * (0.3 * coadds if mode == "Fowler" else 1), rtol=0.01)
    assert [h.header["BEAM"] for h in infrared.file() if h.name == "SCI"] == ["B"]


@pytest.mark.slow
def test_change_time_acts_on_one_image_of_a_series(infrared):
    finished = begin(infrared, 2.95, AcquireTime=3, NumImages=2)
    assert infrared.socket().ok("Acquire1 changetime 3500") == "3500"
    finished()
    assert [row["exposure"] for row in night.rows(infrared.data)] == ["3.5", "3"]
    assert "EXPREQ" not in infrared.saved().header


@pytest.mark.slow
def test_a_shortened_image_is_neither_corrected_nor_kept_as_the_dark(infrared):
    infrared.acquire(AcquireTime=3, FrameType="Background")
    dark = infrared.get("proc1:Dark_RBV")
    infrared.put("proc1:Correction", "Dark")
    for frame_type in "Background", "Normal":
        begin(infrared, 2.9, AcquireTime=3, FrameType=frame_type)
        infrared.put("cam1:ReadNow")
        image = infrared.saved()
        assert "altered" in infrared.warning and image.header["CORRECT"] == "None"
        assert_allclose(image.data, FLUX / GAIN * image.header["EXPTIME"], atol=1.01)
    assert infrared.get("proc1:Dark_RBV") == dark
    assert not infrared.acquire().any()


@pytest.mark.slow
def test_what_cannot_be_done_is_refused_and_harms_nothing(infrared):
    with pytest.raises(Refused, match="no exposure is under way"):
        infrared.put("cam1:ReadNow")
    finished = begin(infrared, 2.8, AcquireTime=3)
    for name, value, cause in ("Pause", "Yes", "cannot pause"), ("ChangeTime", 0.05, "have passed"):
        with pytest.raises(Refused, match=cause):
            infrared.put(f"cam1:{name}", value)
    finished()
    assert_allclose(infrared.saved().data, 3 * FLUX / GAIN, atol=1.01)
    assert infrared.get("cam1:Pause") == "No"


def test_a_joint_exposure_is_read_now_on_every_array(infrared):
    infrared.put(":AcquireTime", 600)
    infrared.start(":Acquire")
    infrared.wait(":A2:cam1:TimeRemaining_RBV", lambda left: 0 < left < 599.8)
    infrared.put(":A2:cam1:ReadNow")
    first, second = (hdu.header["EXPTIME"] for hdu in infrared.file()[1:3])
    assert first < 20 and second == pytest.approx(first, abs=0.5)


def pause_for_a_while(rig):
    rig.put("cam1:Pause", "Yes")
    assert (rig.get("cam1:Pause_RBV"), rig.get("cam1:ShutterStatus_RBV")) == ("Yes", "Closed")
    left, beat = rig.get("cam1:TimeRemaining_RBV"), rig.get(":HEARTBEAT")
    rig.wait(":HEARTBEAT", lambda now: now >= beat + 2)
    assert rig.get("cam1:TimeRemaining_RBV") == left


@pytest.mark.parametrize("end", ["ReadNow", "resume"])
@pytest.mark.slow
def test_a_ccd_gathers_no_light_while_it_is_paused(shuttered, end):
    finished = begin(shuttered, 2.8, AcquireTime=3)
    with pytest.raises(Refused, match="use Pause"):
        shuttered.put("cam1:ShutterControl", "Close")
    pause_for_a_while(shuttered)
    shuttered.put(*(("cam1:ReadNow", 1) if end == "ReadNow" else ("cam1:Pause", "No")))
    finished()
    image = shuttered.saved()
    header = image.header
    assert header["EXPTIME"] == pytest.approx(3, abs=1e-4) or end == "ReadNow"
    assert small.signal_e(image) == pytest.approx(FLUX * header["EXPTIME"], abs=3)
    assert header["NPAUSE"] == 1 and header["PAUSETIM"] > 1
    assert header["DARKTIME"] == pytest.approx(header["EXPTIME"] + header["PAUSETIM"], abs=0.01)
    verify_fits(shuttered.get("fits1:FullFileName_RBV"))


def test_a_paused_ccd_can_be_aborted(shuttered):
    begin(shuttered)
    shuttered.put("cam1:Pause", "Yes")
    shuttered.put("cam1:Abort")
    shuttered.put(":sm1:Recover")
    assert shuttered.get("cam1:Pause_RBV") == "No"
    assert small.signal_e(shuttered.expose(0.1)) == pytest.approx(FLUX * 0.1, abs=3)


def test_a_shortened_dark_has_its_true_time(shuttered):
    begin(shuttered, FrameType="Background")
    shuttered.put("cam1:ReadNow")
    header = shuttered.saved().header
    assert header["EXPTIME"] == pytest.approx(header["DARKTIME"], abs=0.01)
    assert header["EXPTIME"] < 20 and header["IMGTYPE"] == "DARK"


def test_the_telescope_may_move_before_a_ccd_is_read(shuttered):
    with shuttered.watch("cam1:Integrating_RBV", "cam1:DetectorState_RBV") as events:
        shuttered.acquire(AcquireTime=0.1, NumExposures=2)
    told = [value for _, value in events]
    assert told[told.index("Yes") :] == [
        "Yes",
        "Readout",
        "Acquire",
        "No",
        "Readout",
        "Saving",
        "Idle",
    ]


def test_a_late_setting_says_so_and_relabel_reaches_the_image(infrared):
    begin(infrared)
    infrared.put("cam1:NumReads", 4)
    assert infrared.message == "cam1:NumReads applies to the next exposure"
    infrared.set("fits1", Title="corrected", Object="M42")
    assert "put fits1:Relabel" in infrared.message
    infrared.put("fits1:Relabel")
    infrared.put("fits1:Object", "too late")
    infrared.put("cam1:ReadNow")
    header = infrared.saved().header
    assert (header["OBJECT"], header["TITLE"], header["NDR"]) == ("M42", "corrected", 1)
    assert night.rows(infrared.data)[0]["object"] == "M42"


@pytest.mark.parametrize(
    ("change", "images"), [({"NumImages": 3}, 3), ({"ImageMode": "Single"}, 1)]
)
def test_a_series_follows_its_length_and_period(infrared, change, images):
    infrared.set(AcquireTime=0.01, AcquirePeriod=600, NumImages=8)
    finished = infrared.start("cam1:Acquire")
    infrared.wait("cam1:DetectorState_RBV", "Waiting")
    infrared.set(**change, AcquirePeriod=0)
    finished()
    assert night.outcomes(infrared.data) == ["saved"] * images


def light_s(archon, image):
    """The stand-in's scene is steady, so an exposure of 0.1 s gives its scale."""
    bias, unit = (np.mean(archon.expose(seconds).data) for seconds in (0, 0.1))
    return (np.mean(image.data) - bias) / (unit - bias) * 0.1


@pytest.mark.parametrize("total", [3, 5])
@pytest.mark.slow
def test_an_archons_time_can_be_changed(archon, total):
    finished = begin(archon, 3.9, AcquireTime=4)
    archon.put("cam1:ChangeTime", total)
    finished()
    image = archon.saved()
    assert image.header["EXPTIME"] == pytest.approx(total, abs=0.5)
    assert light_s(archon, image) == pytest.approx(image.header["EXPTIME"], rel=0.05)


@pytest.mark.parametrize("paused", [False, True])
@pytest.mark.slow
def test_an_archon_is_read_now(archon, paused):
    begin(archon)
    if paused:
        pause_for_a_while(archon)
    archon.put("cam1:ReadNow")
    image = archon.saved()
    header = image.header
    assert header["EXPREQ"] == 600 and header.get("NPAUSE", 0) == paused
    dark_s = header["EXPTIME"] + header.get("PAUSETIM", 0)
    assert header["DARKTIME"] == pytest.approx(dark_s, abs=0.5)
    assert light_s(archon, image) == pytest.approx(header["EXPTIME"], rel=0.05, abs=0.3 * paused)


@pytest.mark.slow
def test_a_script_that_cannot_end_early_says_so(tmp_path):
    with rigged(tmp_path, fast=False) as rig:
        rig.write(scripted({}, StopExposure=0)).start(load=True).on()
        finished = begin(rig, 4.95, AcquireTime=5)
        for name, cause in ("ReadNow", "ignores `read_now`"), ("Pause", "no PAUSEEXPOSURE"):
            with pytest.raises(ValueError, match=cause):
                rig.put(f"cam1:{name}")
        finished()
        assert rig.saved().header["EXPTIME"] == 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "can"),
    [("lvm_100khz", True), ("osu4k_1amp", True), ("90prime", False), ("boss_v8", False)],
)
def test_which_real_scripts_end_early(name, can):
    if not REAL.exists():
        pytest.skip("the real ACFs are absent")
    config = ArchonConfig(standin=True, acf=str(REAL / f"{name}.acf"), profile=PROFILES[name])
    assert ("ReadNow" not in cannot(from_file(config))) == can


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lvm_100khz", "osu4k_1amp"])
def test_a_real_script_is_read_now_and_then_exposes_in_full(tmp_path, name):
    if not REAL.exists():
        pytest.skip("the real ACFs are absent")
    acf = reader.read(REAL / f"{name}.acf", "", "last").changed({"LINECOUNT": 8, "Lines": 8}, "")
    with rigged(tmp_path, fast=False, modules=acf.modules) as rig:
        rig.write(acf).start(load=True, profile=PROFILES[name]).on()
        begin(rig, 598)
        rig.put("cam1:ReadNow")
        assert 0.5 < rig.saved().header["EXPTIME"] == rig.saved().header["SHUTTIME"] < 30
        assert rig.expose(0.5).header["EXPTIME"] == pytest.approx(0.5, abs=0.002)


@pytest.mark.slow
def test_a_ccds_dropped_coadd_leaves_neither_its_charge_nor_its_pause(shuttered):
    with shuttered.watch("cam1:DetectorState_RBV") as states:
        begin(shuttered, 9999, AcquireTime=2, NumExposures=3)
        eventually(lambda: "Readout" in dict.fromkeys(state for _, state in states))
    shuttered.wait("cam1:ShutterStatus_RBV", "Open")
    shuttered.put("cam1:Pause", "Yes")
    shuttered.put("cam1:ReadNow")
    image = shuttered.saved()
    assert image.header["COADDS"] == 1 and "NPAUSE" not in image.header
    assert small.signal_e(image) == pytest.approx(2 * FLUX, abs=3)


def test_change_time_keeps_to_the_limit_on_reads(infrared):
    begin(infrared, SampleMode="Ramp", NumReads=601)
    with pytest.raises(Refused, match="86401 for NumReads"):
        infrared.put("cam1:ChangeTime", 86400)


def test_a_main_that_exposes_and_reads_counts_its_time_in_the_lead(shuttered):
    array = shuttered.instrument.arrays[0]
    short, long = (plan_of(array, Settings(time_s=seconds)).lead_ns for seconds in (1, 3))
    assert long - short == 2 * 10**9


@pytest.mark.parametrize("name", ["Capture", "WriteFile"])
def test_the_second_array_has_no_files_in_a_joint_series(slow, name):
    slow.put(":AcquireTime", 600)
    slow.put(":A2:fits1:FileWriteMode", "Stream")
    slow.start(":Acquire")
    with pytest.raises(Refused, match="use A1:fits1"):
        slow.put(f":A2:fits1:{name}")
