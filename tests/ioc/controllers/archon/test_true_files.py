"""A file says what the script really did, or there is no file."""

import time
from datetime import UTC, datetime

import numpy as np
import pytest

from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Alarm
from tests.support import verify_fits
from tests.support.archon import LINES, PIXELS, scripted, small_acf

# STA's template waits for NoIntMS with INT low, after the timer.
WAITING = {
    "Shut": ["Shut; CALL Pause(NoIntMS)"],
    "": ["Pause:", "Wait; Wait(99998)", "Wait; RETURN Pause"],
}


def light_s(science):
    """The first tap's sky is 100 ADU a second at the start of a line, on a level of 1100."""
    return (np.median(science.data[:LINES, :2]) - 1100) / 100


def attach(rig, acf, **keys):
    rig.server.configure(acf)
    return rig.start(**keys)


def test_a_wait_that_another_program_left_is_not_used(rig):
    attach(rig, scripted(WAITING, NoIntMS=600_000))
    assert "NoIntMS is 600000" in rig.warning and rig.get("seq1:Ptr:NoIntMS") == 0
    bias = rig.expose(0).header
    assert (bias["IMGTYPE"], bias["EXPTIME"]) == ("BIAS", 0) and bias["DARKTIME"] < 0.01
    assert rig.device._machine.parameters["NOINTMS"] == 0
    assert rig.expose(5).header["DARKTIME"] == pytest.approx(5, abs=0.01)


@pytest.mark.parametrize(("in_file_ms", "left"), [(0, (900, 1)), (200, (617_153, 2))])
def test_the_files_wait_replaces_a_short_darks_and_a_multiplied_one(rig, in_file_ms, left):
    multiplied = {
        "Shut": ["Shut; CALL Pauses(NoIntMul)"],
        "": [*WAITING[""], "Pauses:", "Wait; CALL Pause(NoIntMS)", "Wait; RETURN Pauses"],
    }
    rig.write(scripted(multiplied, NoIntMS=in_file_ms, NoIntMul=1))
    attach(rig, scripted(multiplied, NoIntMS=left[0], NoIntMul=left[1]), load=True)
    assert not rig.error
    assert rig.expose(0).header["DARKTIME"] == pytest.approx(in_file_ms / 1000, abs=0.001)


def test_a_wait_that_is_meant_is_in_the_cards(rig):
    attach(rig, scripted(WAITING, NoIntMS=100))
    assert rig.expose(0).header["DARKTIME"] == pytest.approx(0.1, abs=0.001) and not rig.warning
    rig.put("seq1:Ptr:NoIntMS", 600_000)
    header = rig.expose(0).header
    assert (header["IMGTYPE"], round(header["DARKTIME"])) == ("DARK", 600)
    assert "waits 600 s more before every readout, because NoIntMS is 600000" in rig.warning


def test_a_long_wait_that_the_profile_does_not_know_is_refused(rig):
    attach(rig, scripted(WAITING, NoIntMS=600_000), profile={"like": "sta", "waits": []})
    with pytest.raises(Refused, match=r"waits 600 s more .* because NoIntMS is 600000"):
        rig.expose(0)


@pytest.mark.parametrize("frame_type", ["Normal", "Background"])
def test_the_timers_unit_is_measured(rig, frame_type):
    attach(rig, small_acf(LINE12="Open; Wait(819298)"))
    header = rig.expose(100, frame_type).header
    assert rig.device._machine.parameters["INTMS"] == 12206  # 100 s / 8.193 ms
    assert header["EXPTIME"] == pytest.approx(12206 * 0.008193, abs=1e-6)


def test_a_configured_unit_chooses_the_count_but_not_the_card(rig):
    attach(
        rig, small_acf(LINE12="Open; Wait(819298)"), profile={"like": "sta", "time_unit_s": 0.01}
    )
    assert rig.expose(100, "Background").header["EXPTIME"] == pytest.approx(81.93, abs=1e-6)
    assert "makes AcquireTime 81.93 s" in rig.warning


@pytest.mark.parametrize(
    ("changes", "profile", "cause"),
    [
        ({"LINE7": "Wait; CALL Millisecond(7)"}, "sta", "ignores the time"),
        ({}, {"start": ["Exposures=1"]}, "ignores the time"),
        ({}, {"start": ["Exposures=1", "IntMS=time"]}, "ignores the time"),
        ({}, {"start": ["IntMS=time", "Exposures=2"]}, "more frames"),
        ({"LINE6": "Wait"}, "sta", "more frames"),
        ({}, {"start": ["IntMS=time"]}, "no frame"),
        ({"LINE4": "Wait"}, "sta", "makes frames by itself"),
        ({}, "sdss-lvm", "sets AUTOFLUSH.*`sta` fits.*are Exposures, IntMS, Lines, Pixels"),
        ({"LINE8": "Shut; JUMP Idle"}, "sta", "memory, line 28: the script has no such part"),
    ],
)
def test_a_script_that_would_not_do_as_planned_is_attached_but_not_exposed(
    rig, changes, profile, cause
):
    rig.server.configure(small_acf())
    for key, line in changes.items():
        number = list(small_acf().entries).index(key)
        rig.server.do(f"WCONFIG{number:04X}{key}={line}")
    rig.start(profile=profile)
    assert not rig.error and rig.get("idac1:MOD9_HVHC_V1_RBV") == 24
    with pytest.raises(Refused, match=cause):
        raise Refused(rig.warning)
    with pytest.raises(Refused, match=cause):
        rig.expose(300)
    assert rig.server.changes() == []


def test_a_free_running_script_needs_idle_values(rig):
    free = scripted({"Wait; CALL Line": ["Wait; IF Forever GOTO Expose"]}, Forever=1)
    profile = {"start": ["IntMS=time", "Exposures=1"]}
    with pytest.raises(Refused, match=r"by itself.*add `Forever: 0` to the profile's idle"):
        attach(rig, free, profile=profile).expose(300)
    rig.start(profile=profile | {"idle": {"Forever": 0}})
    assert light_s(rig.expose(300)) == pytest.approx(300, rel=0.03)


def test_a_shutter_that_the_file_forces_shut_gives_no_object(rig):
    rig.write(TRIGOUTFORCE=1).start(load=True).on()
    with pytest.raises(Refused, match="hold the shutter shut"):
        rig.expose(100)
    assert rig.expose(100, "Background").header["IMGTYPE"] == "DARK"
    assert rig.expose(0).header["IMGTYPE"] == "BIAS"


@pytest.mark.parametrize("applied_only", [False, True])
def test_a_shutter_that_a_dark_left_shut_is_freed(rig, applied_only):
    rig.server.configure(small_acf(TRIGOUTFORCE=1))
    if applied_only:
        rig.server.do(f"WCONFIG{list(small_acf().entries).index('TRIGOUTFORCE'):04X}TRIGOUTFORCE=0")
    science = rig.start().expose(100)
    assert science.header["SHUTTIME"] == 100 == pytest.approx(light_s(science), rel=0.03)


def test_a_shutter_that_is_forced_open_is_shut_for_a_dark_and_a_bias(rig):
    attach(rig, small_acf(TRIGOUTFORCE=1, TRIGOUTLEVEL=1))
    assert "SHUTTIME" not in rig.expose(10).header and "hold the shutter open" in rig.warning
    assert abs(light_s(rig.expose(10, "Background"))) < 0.1
    assert rig.expose(0).header["SHUTTIME"] == 0
    assert rig.device._applied.text("TRIGOUTLEVEL") == "1"


def test_without_int_the_start_comes_from_the_script(rig):
    attach(rig, small_acf(LINE12="Wait; Wait(99998)"))
    before = time.time()
    header = rig.expose(1000).header
    began = datetime.fromisoformat(header["DATE-OBS"]).replace(tzinfo=UTC).timestamp()
    assert before - 0.1 < began < time.time()
    assert (header["EXPTIME"], round(header["DARKTIME"])) == (1000, 1000)
    assert "SHUTTIME" not in header and "does not raise INT" in rig.warning


def test_int_that_falls_in_every_unit_is_one_exposure(rig):
    attach(rig, small_acf(LINE13="Shut; RETURN Millisecond"))
    assert rig.expose(100).header["EXPTIME"] == 100


@pytest.mark.parametrize("state", ["Open", "Wait"])
def test_a_script_that_is_not_the_one_in_memory_is_measured_or_refused(rig, state):
    rig.server.configure(small_acf(LINE12=f"{state}; Wait(49998)"))
    rig.server.do(
        f"WCONFIG{list(small_acf().entries).index('LINE12'):04X}LINE12={state}; Wait(99998)"
    )
    rig.start()
    if state == "Open":
        assert rig.expose(100, "Background").header["EXPTIME"] == 50 and "took 50 s" in rig.warning
    else:
        rig.put("cam1:AcquireTime", 100)
        rig.put("cam1:Acquire")
        assert "not 100.000 s" in rig.error and not list(rig.folder.glob("*.fits"))


@pytest.mark.parametrize(
    ("name", "value"), [("Lines", 10), ("Lines", 25), ("Pixels", 39), ("Pixels", 41)]
)
def test_a_put_that_disagrees_with_the_frames_counts_is_refused(rig, name, value):
    attach(rig, small_acf()).put(f"seq1:Ptr:{name}", value)
    counts = {"Lines": LINES, "Pixels": PIXELS} | {name: value}
    cause = "disagree: it clocks {Lines} lines of {Pixels} pixels, but LINECOUNT is 24"
    assert cause.format(**counts) in rig.warning
    with pytest.raises(Refused, match=cause.format(**counts)):
        rig.expose(1)
    rig.put(f"seq1:Ptr:{name}", LINES if name == "Lines" else PIXELS)
    assert rig.message == "" and rig.expose(1).data.shape == (2 * LINES, 2 * PIXELS)


def test_a_files_own_surplus_is_allowed_and_a_large_one_is_told(rig):
    assert attach(rig, small_acf(Pixels=PIXELS + 2)).expose(1) and not rig.warning
    assert attach(rig, small_acf(Lines=99)).expose(1) and "the rest is not stored" in rig.warning


def test_saved_pointers_wait_for_the_first_exposure(rig):
    attach(rig, small_acf()).put("seq1:Ptr:RowTicks", 400)
    rig.stop()
    rig.server.do("LOADPARAMS")
    rig.server.changes()
    rig.start()
    assert rig.server.changes() == [] and rig.get("seq1:Ptr:RowTicks") == 400
    assert (rig.get("seq1:Ptr:RowTicks_RBV"), rig.alarm("seq1:Ptr:RowTicks_RBV")) == (
        5000,
        Alarm.MINOR,
    )
    assert "RowTicks=400" in rig.expose(0).header["PTR*"].values()
    assert rig.device._machine.parameters["ROWTICKS"] == 400


@pytest.mark.parametrize("loaded", [777, 5000])
def test_an_old_put_does_not_replace_what_the_vendors_gui_loaded(rig, loaded):
    attach(rig, small_acf()).put("seq1:Ptr:RowTicks", 400)
    rig.put("archon1:Connect", "No")
    rig.server.configure(small_acf(RowTicks=loaded))
    rig.put("archon1:Connect", "Yes")
    rig.expose(0)
    assert rig.get("seq1:Ptr:RowTicks") == rig.device._machine.parameters["ROWTICKS"] == loaded


def test_files_have_the_dark_time_the_temperatures_and_the_measured_biases(rig):
    attach(rig, small_acf(**{"MOD2/HEATERAENABLE": 1, "MOD2/SENSORALABEL": "CCD"}))
    rig.put("cam1:NumExposures", 2)
    header = rig.expose(3).header
    verify_fits(rig.get("fits1:FullFileName_RBV"))
    assert header["DARKTIME"] == pytest.approx(2 * (3 + 5003e-8), abs=2e-6)
    assert (header["M02TEMPA"], header.comments["M02TEMPA"]) == (-100, "[Celsius] CCD")
    assert header["BPTEMP"] == rig.get("archon1:BACKPLANE_TEMP_RBV") and "M02TEMPB" not in header
    assert (header["M04LL01"], header["M09HL01"], header["M09HH01"]) == (-1.5, 14, 24)


def test_two_calls_on_a_line_are_assumed_to_run_in_turn(rig):
    attach(rig, small_acf(Pixels=PIXELS - 2, LINE16="Row; CALL Pixel(Pixels) CALL Pixel(2)"))
    assert "more than one CALL" in rig.warning
    assert np.array_equal(rig.expose(1).data, rig.server.newest())


def test_a_frame_larger_than_the_buffers_is_refused(rig):
    with pytest.raises(REFUSALS, match="the controller's buffers hold 512 MiB"):
        rig.write(PIXELCOUNT=65535, LINECOUNT=65535).start(load=True)
    assert not attach(rig, small_acf(), load=False).error


def test_taps_that_were_only_written_are_applied_before_an_exposure(rig):
    rig.server.configure(small_acf(TAPLINE0="AD4R, 1, 400"))
    rig.server.do(f"WCONFIG{list(small_acf().entries).index('TAPLINE0'):04X}TAPLINE0=AD1L, 1, 100")
    science = rig.start().expose(0)
    assert science.header["TAP01"] == "AD1L, 1, 100" and abs(light_s(science)) < 0.1


@pytest.mark.parametrize(
    "edits",
    [
        {"Shut": ["Wait"]},
        {"Wait; Exposures--": ["Open; Wait(900000)", "Shut; Wait(900000)", "Wait; Exposures--"]},
    ],
)
def test_int_that_is_high_at_other_times_too_gives_no_shutter_time(rig, edits):
    header = attach(rig, scripted(edits)).expose(0.4).header
    assert header["EXPTIME"] == 0.4 and "SHUTTIME" not in header and "not known" in rig.warning


@pytest.mark.parametrize(("name", "kind"), [("PreLines", "BIAS"), ("SkipWait", "DARK")])
def test_rows_that_are_dumped_are_no_wait(rig, name, kind):
    edits = WAITING | {"Shut": [f"Shut; CALL Pause({name})"]}
    assert attach(rig, scripted(edits, **{name: 5000})).expose(0).header["IMGTYPE"] == kind


def test_a_frame_without_stamps_that_comes_late_gives_no_file(rig):
    rig.server.configure(small_acf(LINE12="Wait; Wait(199998)"))
    rig.server.do(f"WCONFIG{list(small_acf().entries).index('LINE12'):04X}LINE12=Wait; Wait(99998)")
    rig.start().put("cam1:AcquireTime", 10)
    rig.put("cam1:Acquire")
    assert "not 10.000 s" in rig.error and not list(rig.folder.glob("*.fits"))
