"""The voltages that the IOC shows are those that Power On applies, or it refuses to power on."""

import random
from contextlib import suppress

import pytest

from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Alarm
from tests.support import archon, eventually
from tests.support.archon import small_acf
from tests.support.rig import rigged

DRAIN, GATE, RESET = "MOD9/HVHC_V1", "MOD4/LVLC_V1", "MOD9/HVLC_V1"
PV = "idac1:MOD9_HVHC_V1"
UNKNOWN, OFF, ON = 0, 2, 4


def drain(rig):
    return rig.device.applied_volts()[DRAIN]


def write_only(rig, key, value):
    """As STA's GUI does for Load Timing: the memory changes, and nothing is applied."""
    number = next(n for n, line in rig.device.memory.items() if line.startswith(f"{key}="))
    rig.server.do(f"WCONFIG{number:04X}{key}={value}")


def assert_power_on_is_refused(rig, cause):
    rig.server.changes()
    with pytest.raises(Refused, match=cause):
        rig.on()
    assert "POWERON" not in rig.server.changes() and rig.device.power != ON


def test_an_edited_bias_is_loaded_even_if_it_has_limits_and_was_put(rig):
    rig.write(**{DRAIN: 26}).start(load=True, limits={"Output drain": [20, 26]})
    rig.put(PV, 20.5)
    rig.write(**{DRAIN: 20}).start(limits={"Output drain": [18, 21]}).on()
    assert drain(rig) == rig.get(PV) == 20 and not rig.error


def test_a_put_outlives_a_restart_and_a_reboot_while_the_file_is_unchanged(rig):
    rig.write().start(load=True, limits={"MOD9_HVHC_V1": [20, 26]})
    rig.put(PV, 22.5)
    rig.stop()
    rig.server.do("REBOOT")
    rig.start().on()
    assert drain(rig) == rig.get(PV) == 22.5
    rig.put("archon1:Power", "Off")
    assert rig.start(limits={"MOD9_HVHC_V1": [23, 26]}).on().get(PV) == drain(rig) == 24


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({DRAIN: 26}, r"MOD9_HVHC_V1 \(Output drain\) is 26 V, outside its limits of 18 to 21"),
        ({DRAIN: 20, "MOD9/HVHC_ENABLE1": 0}, "not enabled.* 0 V, outside"),
        ({DRAIN: 20, "STATE2/MOD9": "1,25,30"}, "the script takes it to 30 V"),
    ],
)
def test_a_bias_in_memory_beyond_its_limits_blocks_power_on(rig, changes, cause):
    rig.server.configure(small_acf(**changes))
    rig.server.do("POWEROFF")
    rig.start(limits={"output drain": [18, 21]})
    assert "Power On would be refused" in rig.warning and rig.alarm(PV) is not Alarm.NONE
    assert_power_on_is_refused(rig, cause)


def test_a_put_mends_a_bias_beyond_its_limits(rig):
    rig.write(**{DRAIN: 26}).start(load=True, limits={"Output drain": [18, 21]})
    assert_power_on_is_refused(rig, "outside its limits")
    rig.put(PV, 19)
    assert drain(rig.on()) == 19


def test_limits_that_name_no_bias_stop_the_start_or_block_power_on(rig):
    rig.server.configure(small_acf())
    rig.server.do("POWEROFF")
    rig.start(limits={"Output dran": [18, 21]})
    assert_power_on_is_refused(rig, "did you mean Output drain")
    with pytest.raises(Refused, match="did you mean Output drain"):
        rig.write().start()


def test_a_refused_load_is_made_again_although_the_memory_equals_the_file(rig):
    rig.server.configure(small_acf(**{DRAIN: 29}))
    rig.server.do("POWEROFF")
    rig.server.mishaps["APPLYALL"] = archon.refusal
    rig.write(**{DRAIN: 12}).start(load=True)
    assert "refused APPLYALL: no reason" in rig.error and drain(rig) == 29
    assert_power_on_is_refused(rig, "in error")
    for name, value in ("archon1:Connect", "No"), (":sm1:Recover", 1), ("archon1:Connect", "Yes"):
        rig.put(name, value)
    assert_power_on_is_refused(rig, "lab.acf has not been loaded")
    rig.put(":sm1:Recover")
    assert drain(rig.on()) == rig.get(PV) == 12


def test_power_on_applies_a_memory_that_another_program_only_wrote(rig):
    rig.server.configure(small_acf(**{DRAIN: 29}))
    rig.server.do("POWEROFF")
    write_only(rig, DRAIN, 12)
    assert drain(rig.start().on()) == rig.get(PV) == 12
    rig.put("archon1:Power", "Off")
    write_only(rig, DRAIN, 30)
    assert_power_on_is_refused(rig, "another program has changed the biases")
    assert rig.get(PV) == 30


def test_a_powered_bias_that_is_not_the_memorys_is_shown_as_measured(rig):
    rig.server.configure(small_acf(**{DRAIN: 29}))
    write_only(rig, DRAIN, 12)
    rig.start(limits={"Reset drain": [10, 15]})
    assert "measures 29 V, but is set to 12 V" in rig.error
    assert (rig.get(PV), rig.alarm(PV), rig.server.changes()) == (29, Alarm.INVALID, [])
    with pytest.raises(Refused, match="its module cannot be applied"):
        rig.put("idac1:MOD9_HVLC_V1", 13)


def test_power_stays_off_with_wrong_modules(tmp_path):
    with rigged(tmp_path, modules={4: 9, 9: 8}) as rig:
        rig.server.configure(small_acf())
        rig.server.do("POWEROFF")
        assert "is for other modules" in rig.write().start(load=True).error
        assert "check_modules" not in rig.error
        assert_power_on_is_refused(rig, "is for other modules")


@pytest.mark.parametrize(("key", "cause"), [("POWERGOOD", "not good"), ("OVERHEAT", "overheat")])
def test_bad_health_blocks_power_on_at_once_but_never_power_off(rig, key, cause):
    rig.write().start(load=True).on()
    rig.device.health[key] ^= 1
    rig.put("archon1:Power", "Off")
    assert rig.device.power == OFF
    assert_power_on_is_refused(rig, cause)


@pytest.mark.parametrize("trouble", ["disconnected", "silent", "refused", "aborted", "exposing"])
def test_power_off_always_works(rig, trouble):
    rig.write().start(load=True, timeout_s=0.1).on()
    if trouble == "disconnected":
        rig.put("archon1:Connect", "No")
    elif trouble == "aborted":
        rig.put("cam1:Abort")
    elif trouble == "exposing":
        rig.device._fast = False
        rig.put("cam1:AcquireTime", 100)
        rig.begin("cam1:Acquire")
        eventually(lambda: rig.device._machine.control & 1)
    else:
        rig.server.mishaps["POWEROFF"] = archon.silence if trouble == "silent" else archon.refusal
    rig.put("archon1:Power", "Off")
    assert rig.device.power == OFF
    if trouble == "disconnected":
        eventually(lambda: not rig.server.vacancy.locked())
    if trouble == "exposing":
        assert "turned off during the exposure" in rig.error
        eventually(lambda: not rig.device._machine.control & 1)


def test_a_slow_power_up_is_waited_for_and_power_off_cuts_into_it(rig):
    rig.write().start(load=True)
    rig.device.power_s = 0.2
    assert rig.on().get("idac1:MOD9_HVHC_V1_RBV") == 24
    rig.put("archon1:Power", "Off")
    rig.device.power_s = 4
    rising = rig.begin("archon1:Power", "On")
    rig.wait("archon1:PowerState_RBV", "Partly on")
    rig.device.power_s = 0
    rig.put("archon1:Power", "Off")
    assert "turned off again" in str(rising.exception(10)) and rig.device.power == OFF


def test_a_failed_power_up_is_an_error_and_leaves_the_power_off(rig):
    rig.write().start(load=True)
    rig.device.power_s, rig.device.power_fails = 0.3, True
    with pytest.raises(Refused, match=r"Power On failed.*turned off"):
        rig.on()
    assert "Power On failed" in rig.error and rig.get("archon1:Power_RBV") == "Off"
    assert "did not reach its level" in rig.get("archon1:Log_RBV")


def test_a_bias_that_comes_up_wrong_turns_the_power_off(rig):
    rig.write().start(load=True)
    status = rig.device.commands["STATUS"]
    rig.device.commands["STATUS"] = lambda: status().replace("HVHC_V1=24.", "HVHC_V1=29.")
    with pytest.raises(Refused, match="measures 29 V, but is set to 24 V"):
        rig.on()
    assert rig.device.power == OFF


def test_a_parameters_put_leaves_a_bias_alone(rig):
    rig.write().start(load=True, limits={"Output drain": [20, 26]}).on()
    rig.put(PV, 22.5)
    rig.put("seq1:Ptr:RowTicks", 400)
    assert rig.get(PV) == drain(rig) == rig.expose(1).header["M09HH01"] == 22.5


def test_power_that_is_lost_while_idle_is_an_error(rig):
    rig.write().start(load=True).on()
    rig.device.power = OFF
    rig.wait(":sm1:Message_RBV", lambda text: "power was lost" in text)
    assert (rig.get("archon1:Power_RBV"), rig.alarm("archon1:Power_RBV")) == ("Off", Alarm.MAJOR)
    rig.put(":sm1:Recover")
    assert rig.on().alarm("archon1:Power_RBV") is Alarm.NONE


def test_power_that_the_archon_no_longer_knows_is_an_error(rig):
    rig.write().start(load=True).on()
    rig.device.power = UNKNOWN
    rig.wait(":sm1:Message_RBV", lambda text: "power was lost: it went to Unknown" in text)
    assert rig.alarm("archon1:Power_RBV") is Alarm.INVALID


def test_power_that_is_lost_after_another_fault_is_reported_too(rig):
    rig.write().start(load=True).on()
    rig.device.health["OVERHEAT"] = 1
    rig.wait(":sm1:Message_RBV", lambda text: "overheating" in text)
    rig.device.power = OFF
    rig.wait(":sm1:Message_RBV", lambda text: "power was lost" in text)


def test_power_that_is_lost_in_a_short_exposure_gives_no_file(rig):
    def lose(session, tag, command):
        rig.device.power = OFF
        archon.Session.answer(session, tag, command)

    rig.write().start(load=True).on()
    rig.server.mishaps["FASTLOADPARAM Exposures 1"] = lose
    rig.put("cam1:Acquire")
    assert "lost during the exposure" in rig.error and not list(rig.folder.glob("*.fits"))


@pytest.mark.parametrize("way_out", ["cam1:Abort", ":sm1:Recover", "a lost journal"])
def test_an_exposure_that_outlives_its_ioc_is_reported_and_can_be_stopped(rig, way_out):
    rig.write().start(load=True).on()
    rig.device._fast = False
    rig.put("cam1:AcquireTime", 500)
    rig.put("cam1:FrameType", "Background")
    rig.begin("cam1:Acquire")
    eventually(lambda: rig.device._machine.control & 1)
    rig.stop(kill=True)
    if way_out == "a lost journal":
        next(rig.folder.glob(".archon-*.json")).unlink()
    rig.server.changes()
    rig.start()
    assert rig.get("archon1:ScriptState_RBV") == "Unknown" and rig.server.changes() == []
    assert ("the shutter may be open" in rig.error) == (way_out != "a lost journal")
    rig.put(way_out if ":" in way_out else "cam1:Abort")
    assert not rig.device._machine.control & 1 and rig.get("archon1:ScriptState_RBV") == "Idle"
    assert rig.device._applied.text("TRIGOUTFORCE") == "0" and not rig.start().error


@pytest.mark.parametrize("seed", range(6))
def test_whatever_happens_powered_biases_are_as_shown_and_within_limits(rig, seed):
    choose = random.Random(seed).choice
    volts, powered = [19, 20, 22.5, 24, 26, 29], 0

    def edit():
        """Nothing could make a powered bias obey new limits, so those change with the power off."""
        rig.write(**{DRAIN: choose(volts), GATE: choose([-1.5, 2])})
        if rig.device.power != ON:
            rig.keys["limits"] = {"Output drain": choose([[18, 21], [20, 26], [19, 30]])}
        rig.start(load=choose([True, True, False]))

    def vendors_gui():
        rig.put("archon1:Connect", "No")
        if choose([True, False]):
            rig.server.configure(small_acf(**{DRAIN: choose(volts)}))
            rig.server.do("POWEROFF")
        elif any(line.startswith(DRAIN) for line in rig.device.memory.values()):
            write_only(rig, DRAIN, choose(volts))
        rig.put("archon1:Connect", "Yes")

    def mishap():
        command = choose(["APPLYALL", "APPLYMOD", "WCONFIG", "POWERON", "CLEARCONFIG", "STATUS"])
        rig.server.mishaps[command] = choose([archon.refusal, archon.hang_up, archon.unconfirmed])

    def kill():
        rig.stop(kill=True)
        rig.start()

    def reboot():
        rig.stop()
        rig.server.do("REBOOT")
        rig.start()

    steps = [edit, vendors_gui, mishap, mishap, kill, reboot, rig.start, *[rig.on] * 6]
    steps += [lambda: rig.put(":sm1:Recover")] * 4 + [lambda: rig.put(PV, choose(volts))] * 3
    steps += [lambda: rig.put("archon1:Power", "Off")] * 2 + [lambda: rig.put("cam1:Abort")]
    steps += [lambda: rig.put("seq1:Ptr:RowTicks", choose([100, 200]))]
    rig.write().start(load=True, limits={"Output drain": [20, 26]}, timeout_s=0.5)
    for _ in range(60):
        with suppress(*REFUSALS):
            choose(steps)()
        rig.server.do("TIMER")
        if rig.device.power == ON:
            low, high = rig.keys["limits"]["Output drain"]
            assert low <= drain(rig) <= high
            if rig.get("archon1:Connect_RBV") == "No" or rig.get("archon1:Power_RBV") == "Off":
                assert rig.alarm(PV) is Alarm.INVALID
                continue
            powered += 1
            for key in DRAIN, GATE, RESET:
                assert rig.get(f"idac1:{key.replace('/', '_')}") == rig.device.applied_volts()[key]
    assert powered >= 3


@pytest.mark.parametrize("name", ["MOD9_HVHC_V1", "mod9/hvhc_v1", "Output drain"])
def test_an_override_reaches_the_bias_by_any_name_that_limits_take(rig, name):
    rig.write().start(load=True, overrides={name: 18}, limits={name: [17, 19]})
    assert drain(rig.on()) == rig.get(PV) == 18


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [({"MOD9/HVLC_V1": 120}, "120 V, but its module gives 0 to 31 V"), ({"Drain": 1}, "no key")],
)
def test_a_bad_override_stops_the_start(rig, overrides, cause):
    with pytest.raises(REFUSALS, match=cause):
        rig.write().start(load=True, overrides=overrides)


def test_a_load_that_was_cut_short_blocks_power_on_after_a_restart_without_load(rig):
    rig.server.configure(small_acf())
    rig.server.do("POWEROFF")
    rig.server.mishaps["WCONFIG....MOD9/HVHC_LABEL1"] = archon.hang_up
    rig.write().start(load=True)
    assert_power_on_is_refused(rig.start(load=False), "a load was cut short")
    rig.put("archon1:Connect", "No")
    rig.server.configure(small_acf())
    assert not rig.start().error


def test_a_put_that_was_cut_short_is_an_error_however_small(rig):
    rig.write().start(load=True, limits={"Output drain": [20, 26]}).on()
    rig.server.mishaps["APPLYMOD"] = archon.silence
    rig.begin(PV, 23.8)
    eventually(lambda: not rig.server.mishaps)
    rig.stop(kill=True)
    assert "was cut short" in rig.start().error
    assert (rig.get(PV), rig.alarm(PV)) == (drain(rig), Alarm.INVALID) == (24, Alarm.INVALID)
    rig.put(PV, 23.8)
    rig.put(":sm1:Recover")
    assert (rig.get(PV), rig.alarm(PV)) == (drain(rig), Alarm.NONE) == (23.8, Alarm.NONE)


def test_the_tolerance_does_not_hide_a_bias_beyond_its_limits(rig):
    rig.server.configure(small_acf(**{DRAIN: 26.4}))
    write_only(rig, DRAIN, 26)
    assert "measures 26.4 V" in rig.start(limits={"Output drain": [20, 26]}).error


def test_a_state_beyond_its_modules_range_blocks_power_on(rig):
    rig.write(**{"STATE5/MOD9": "1,25,120"}).start(load=True)
    assert_power_on_is_refused(rig, "to 120 V, which its module cannot give")


def test_an_abort_that_cannot_reach_the_archon_says_so(rig):
    rig.write().start(load=True, timeout_s=0.1).on()
    rig.device.commands = {}
    rig.wait("archon1:Connect_RBV", "No")
    rig.put("cam1:Abort")
    assert "cannot stop the Archon's script, so the shutter may be open" in rig.error


@pytest.mark.parametrize("trouble", ["disconnected", "silent"])
def test_power_that_cannot_be_read_is_not_shown_as_off(rig, trouble):
    def shown():
        return rig.get("archon1:Power"), rig.get("archon1:Power_RBV")

    rig.write().start(load=True, timeout_s=0.1).on()
    answers = rig.device.commands
    if trouble == "disconnected":
        rig.put("archon1:Connect", "No")
    else:
        rig.device.commands = {}
    rig.wait("archon1:PowerState_RBV", "Unknown")
    assert shown() == ("On", "On") and rig.alarm("archon1:Power_RBV") is Alarm.INVALID
    rig.device.commands = answers
    rig.put("archon1:Power", "Off")
    assert shown() == ("Off", "Off") and rig.device.power == OFF


def test_an_override_that_does_not_reach_the_archon_is_reported(rig):
    rig.server.configure(small_acf())
    assert "do nothing: output drain" in rig.start(overrides={"Output drain": 18}).warning.lower()
    assert f"{DRAIN} ('24', not '18')" in rig.write().start().warning


@pytest.mark.parametrize("limits", [{DRAIN: [40, 50]}, {DRAIN: [20, 21], "Output drain": [23, 25]}])
def test_limits_that_leave_no_voltage_block_power_on(rig, limits):
    assert_power_on_is_refused(rig.write().start(load=True, limits=limits), "contradict")
