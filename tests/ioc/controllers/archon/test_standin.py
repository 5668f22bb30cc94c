"""The stand-in's side of the protocol, and our client's."""

import socket
import subprocess
import sys

import numpy as np
import pytest

from ioc.controllers.archon.standin import pixels
from ioc.controllers.archon.standin.device import Device
from ioc.signals.refused import REFUSALS
from pixelserver.archon.client import Client, Declined, pairs
from pixelserver.refusal import Refusal
from sequencer.archon import reader
from tests.support import needs_shared
from tests.support.archon import LINES, PIXELS, PROFILES, REAL, bench, small_acf

GATE, RESET_DRAIN, OUTPUT_DRAIN = "MOD4/LVLC_V1", "MOD9/HVLC_V1", "MOD9/HVHC_V1"


@pytest.fixture
def server():
    with bench() as server:
        yield server


def store(device, acf):
    device.execute("CLEARCONFIG")
    for number, line in enumerate(acf.lines()):
        device.execute(f"WCONFIG{number:04X}{line}")


def configured(changes=None, **options):
    device = Device(fast=True, **{"power_s": 0} | options)
    store(device, small_acf(**changes or {}))
    device.execute("APPLYALL")
    return device


def status(device):
    return pairs(device.execute("STATUS"))


def wait(device, seconds):
    device._zero_ns -= int(seconds * 1e9)


def exposed(device, seconds):
    """The first tap's pixels."""
    for command in "POWERON", f"FASTLOADPARAM IntMS {seconds * 1000}", "FASTLOADPARAM Exposures 1":
        device.execute(command)
    device.execute("FRAME")
    held = device.buffers.held[device.buffers.writing]
    return held.data.view("<u2").reshape(held.geometry.shape)[:LINES, :PIXELS].astype(float)


def test_framing(server):
    with socket.create_connection(("127.0.0.1", server.port), 20) as link:
        link.sendall(
            b">01WCONFIG0000A=b\r\n\n>02NONSENSE\n>A3RCONFIG0000\n>04RCONFIG0001\n>05POWERON\n"
        )
        with link.makefile("rb") as lines:
            assert [lines.readline() for _ in range(4)] == [
                b"<01\n",
                b"<A3A=b\n",
                b"<04\n",
                b"?05\n",
            ]


@needs_shared
def test_system_has_the_fields_of_a_recorded_reply(server):
    recorded = pairs((REAL / "system_sdss_fw1104.txt").read_text())
    assert list(pairs(server.do("SYSTEM"))) == list(recorded) and len(recorded) == 54


def test_power_states(server):
    states = [pairs(server.do("STATUS"))["POWER"]]
    server.configure(small_acf())
    for command in ("POWERON", "APPLYALL", "POWERON", "POWEROFF"):
        states.append(pairs(server.do(command, "STATUS"))["POWER"])
    assert states == ["1", "4", "2", "4", "2"]


def test_frames_are_numbered_and_avoid_the_locked_buffer(server):
    def numbers():
        fields = pairs(server.do("FRAME"))
        assert len(fields) == 60
        return [int(fields[f"BUF{n}FRAME"]) for n in (1, 2, 3)]

    assert numbers() == [0, 0, 0]
    server.configure(small_acf())
    server.do("FASTLOADPARAM Exposures 3", "FRAME", "FRAME")
    assert numbers() == [1, 2, 3]
    server.do("LOCK1", "FASTLOADPARAM Exposures 3")
    server.device._zero_ns -= 10**9
    assert numbers() == [1, 6, 5]


@pytest.mark.parametrize(("mode", "size"), [(0, 0), (1, 1), (2, 0)])
def test_each_tap_has_its_own_tile(server, mode, size):
    """A tap's level is 1000 plus its offset, and its sky brightens along its line."""
    server.configure(small_acf(FRAMEMODE=mode, SAMPLEMODE=size))
    server.do("FASTLOADPARAM Exposures 1", "FRAME")
    frame = server.newest()
    tiles = np.hsplit(np.hstack(np.vsplit(frame, 2)) if mode == 2 else frame, 4)
    assert frame.itemsize == 2 << size and tiles[0].shape == (LINES, PIXELS)
    assert [tile.mean() for tile in tiles] == pytest.approx([1100, 1200, 1300, 1400], abs=1)
    assert [tile.std() for tile in tiles] == pytest.approx([5] * 4, abs=0.5)


def test_pixels_that_look_like_a_header_are_fetched_as_they_are(server):
    server.configure(small_acf())
    server.do("FASTLOADPARAM Exposures 1", "FRAME")
    data = server.device.buffers.held[1].data
    data[:] = np.frombuffer(b"<01:" * (len(data) // 4), np.uint8)
    client = Client("127.0.0.1", server.port, 20)
    assert np.array_equal(client.fetch(0xA0000000, len(data)), data)
    client.close()


def test_the_client_never_sends_what_could_do_harm(server):
    client = Client("127.0.0.1", server.port, 20)
    for command in ("REBOOT", "WARMBOOT", "APPLYNET", "FLASHMOD00", "WCONFIG0000A\n>01REBOOT"):
        with pytest.raises(Declined, match="never sent"):
            client.ask(command)
    with pytest.raises(Declined, match="refused POWERON"):
        client.ask("POWERON")
    client.close()
    with pytest.raises(Refusal, match="lost"):
        client.ask("STATUS")
    assert server.heard == ["POWERON"]


@pytest.mark.parametrize(
    "commands",
    [
        "BIASPOLLOFF, BIASPOLLON, POLLOFF, POLLON, LOCKT1, LOCKT0, LOCK3, LOCK0",
        "SYSTEM, STATUS, TIMER, FRAME, FETCHLOG, RCONFIG0000, WCONFIG3FFFA=b, CLEARCONFIG",
        "APPLYALL, APPLYMOD03, APPLYDIO03, APPLYSYSTEM, APPLYCDS, APPLYNET, POWERON, POWEROFF",
        "LOADTIMING, RESETTIMING, HOLDTIMING, RELEASETIMING, FLASHACTIVECONFIG, ERASESTOREDCONFIG",
        "LOADPARAMS, LOADPARAM IntMS, PREPPARAM IntMS",
        "FASTLOADPARAM INTMS 1, FASTPREPPARAM IntMS 1",
    ],
)
def test_the_commands_of_the_manual_and_of_other_clients_get_replies(commands):
    device = configured()
    assert [command for command in commands.split(", ") if device.execute(command) is None] == []


def test_firmware_commands_are_refused():
    of_modules = "VERIFYMOD0000000001", "ERASEMOD00", "FLASHMOD000000" + "FF" * 1024
    of_backplane = "VERIFY00000001", "ERASE0000000000000400", "FLASH0000" + "FF" * 1024
    for command in *of_modules, *of_backplane:
        with pytest.raises(REFUSALS, match="no firmware"):
            Device().execute(command)


def test_lockt_locks():
    device = Device()
    device.execute("LOCKT2")
    assert pairs(device.execute("FRAME"))["RBUF"] == "2"


def test_a_parameter_from_memory_has_all_20_bits():
    """azcam writes times of up to 2**20 - 2 ms. Only FASTLOADPARAM stops at a million."""
    device = configured()
    store(device, small_acf(IntMS=2**20 - 2))
    device.execute("LOADPARAMS")
    assert device._machine.parameters["INTMS"] == 2**20 - 2
    with pytest.raises(REFUSALS, match="out of range"):
        device.execute("FASTLOADPARAM IntMS 1000001")


def readings(**banks):
    return {
        f"{b}_{what}{n + 1}" for b, count in banks.items() for what in "VI" for n in range(count)
    }


DIGITAL = {"DINPUTS", *(f"VCPU_OUTREG{n}" for n in range(16))}
HEATER = {"TEMPA", "TEMPB", *(f"HEATER{x}{what}" for x in "AB" for what in ("OUTPUT", *"PID"))}


@pytest.mark.parametrize(
    ("kinds", "keys", "digital_lines"),
    [
        ((1, 2, 13, 14, 15, 16, 17), set(), 0),
        ((3, 9), readings(LVLC=24, LVHC=6) | DIGITAL, 8),
        ((4, 8), readings(HVLC=24, HVHC=6), 0),
        ((5,), HEATER | DIGITAL, 8),
        ((11,), HEATER | DIGITAL | {"TEMPC"}, 8),
        ((7,), readings(MAG=12, OFS=12) | DIGITAL, 4),
        ((10,), DIGITAL, 4),
        ((12,), readings(XVP=4, XVN=4), 0),
    ],
)
def test_status_has_the_manuals_keys_for_each_module(kinds, keys, digital_lines):
    """The configuration has biases for slots 4 and 9, which here have no such module."""
    for kind in kinds:
        device = configured(modules={1: kind, 4: 0})
        device.execute("POWERON")
        fields = status(device)
        assert {key for key in fields if "/" in key} == {f"MOD1/{k}" for k in {"TEMP", *keys}}
        assert fields.get("MOD1/DINPUTS", "") == "0" * digital_lines
        assert len([key for key in fields if "/" not in key]) == 32


def test_a_sensor_reads_the_target_of_the_heater_that_follows_it():
    keys = {"HEATERASENSOR": 2, "HEATERBENABLE": 1, "HEATERBFORCE": 1, "HEATERBFORCELEVEL": 5}
    fields = status(configured({f"MOD2/{key}": value for key, value in keys.items()}))
    assert [float(fields[f"MOD2/TEMP{x}"]) for x in "ABC"] == [20, -273.150016, -100]
    assert [float(fields[f"MOD2/HEATER{x}OUTPUT"]) for x in "AB"] == [0, 5]


def test_a_bias_reads_0_when_it_is_unpowered_disabled_or_unset():
    device = configured({"MOD9/HVHC_ENABLE1": 0})
    expected = {GATE: -1.5, RESET_DRAIN: 14, OUTPUT_DRAIN: 0, "MOD1/XVN_V4": 0}
    assert {float(status(device)[key]) for key in expected} == {0}
    assert device.applied_volts().items() >= expected.items()
    device.execute("POWERON")
    assert {key: float(status(device)[key]) for key in expected} == expected
    assert Device().applied_volts() == {}


@needs_shared
@pytest.mark.parametrize("name", PROFILES)
def test_a_real_file_gives_a_status_that_slac_can_hold_and_an_unclipped_bias(name):
    """SLAC's driver reads a reply into 8192 bytes."""
    acf = reader.read(REAL / f"{name}.acf", repeated="last")
    device = Device(acf.modules, power_s=0)
    store(device, acf.changed({"LINECOUNT": 4}, "a test"))
    device.execute("APPLYALL")
    device.execute("POWERON")
    assert len(device.execute("STATUS")) < 8192 - 4
    bias = pixels.frame(device._machine.geometry, light_s=0, number=1)
    assert bias.min() > 500 and bias.max() < 10_000


def test_applymod_replaces_and_checks_only_its_own_module():
    device = configured()
    acf = small_acf(**{GATE: 99, OUTPUT_DRAIN: 22})
    del acf.entries[RESET_DRAIN]
    store(device, acf)
    device.execute("APPLYMOD08")
    volts = device.applied_volts()
    assert [volts[key] for key in (GATE, RESET_DRAIN, OUTPUT_DRAIN)] == [-1.5, 0, 22]


def test_applydio_and_applysystem_leave_the_biases_alone():
    device = configured()
    store(device, small_acf(**{GATE: 3, OUTPUT_DRAIN: 99, "FANDISABLE": 1}))
    device.execute("APPLYDIO03")
    device.execute("APPLYSYSTEM")
    assert device.applied_volts()[GATE] == -1.5 and status(device)["FANTACH"] == "0"


@pytest.mark.parametrize(
    ("command", "mistake"),
    [
        ("APPLYMOD08", {OUTPUT_DRAIN: 32}),
        ("APPLYMOD08", {"MOD9/HVHC_ORDER1": "first"}),
        ("APPLYALL", {"MOD9/HVHC_ORDER1": -1}),
        ("APPLYALL", {GATE: 15}),
        ("APPLYALL", {"LINE1": "Nonsense"}),
        ("APPLYALL", {"TAPLINES": 0}),
    ],
)
def test_a_refused_apply_changes_nothing(command, mistake):
    device = configured()
    device.execute("POWERON")
    before = device.applied_volts(), device._machine, device.power
    store(device, small_acf(**{RESET_DRAIN: 10} | mistake))
    with pytest.raises(REFUSALS):
        device.execute(command)
    assert (device.applied_volts(), device._machine, device.power) == before


def test_stale_keys_for_a_module_that_is_not_fitted_pass():
    device = configured({"MOD3/HVLC_V1": 99, "MOD4/HVLC_V1": "X"}, modules={4: 9})
    assert {key[:7] for key in device.applied_volts()} == {"MOD4/LV"}


def staged(**options):
    """Its power takes 400 s, and brings up a bias at 100, 200 and 300 s."""
    orders = {"MOD9/HVLC_ORDER1": 1, "MOD4/LVLC_ORDER1": 5}
    return configured(orders, power_s=400, **options)


def power_after(device, seconds):
    wait(device, seconds)
    fields = status(device)
    return int(fields["POWER"]), [float(fields[key]) for key in (OUTPUT_DRAIN, RESET_DRAIN, GATE)]


def test_power_comes_up_by_order_and_goes_down_in_reverse():
    device = staged()
    steps = [(3, [0, 0, 0]), (3, [24, 0, 0]), (3, [24, 14, 0]), (3, [24, 14, -1.5])]
    device.execute("POWERON")
    assert [power_after(device, seconds) for seconds in (0, 150, 100, 100)] == steps
    assert power_after(device, 100) == (4, [24, 14, -1.5])
    device.execute("POWEROFF")
    assert [power_after(device, seconds) for seconds in (0, 150, 100, 100)] == steps[::-1]
    assert power_after(device, 100) == (2, [0, 0, 0])


def test_poweroff_interrupts_a_power_up():
    device = staged()
    device.execute("POWERON")
    wait(device, 250)
    device.execute("POWEROFF")
    assert [power_after(device, 130) for _ in range(2)] == [(3, [24, 0, 0]), (2, [0, 0, 0])]


@pytest.mark.parametrize(
    ("fails", "health", "cause"),
    [(True, {}, "bias"), (False, {"POWERGOOD": 0}, "supplies"), (False, {"OVERHEAT": 1}, "heat")],
)
def test_a_failed_power_up_falls_back_to_off(fails, health, cause):
    device = staged(power_fails=fails)
    device.health |= health
    device.execute("POWERON")
    assert [power_after(device, seconds) for seconds in (150, 100)] == [(3, [24, 0, 0])] * 2
    assert power_after(device, 200) == (2, [0, 0, 0])
    assert cause in device.execute("FETCHLOG") and not device.log
    device.power_s = 0
    device.execute("POWERON")
    assert device.power == 2 and len(device.log) == 1


def test_lost_power_stays_lost_until_poweron():
    device = staged()
    device.execute("POWERON")
    device.power = 2
    assert power_after(device, 1000) == (2, [0, 0, 0])
    device.power_s = 0
    device.execute("POWERON")
    assert device.power == 4


@pytest.mark.parametrize("gain", [1, 0.5, 3.5, -3])
def test_a_taps_gain_scales_signal_and_noise_before_its_offset(gain):
    device = configured({"TAPLINE0": f"AD1L, {gain}, -200"})
    bias = exposed(device, 0)
    assert bias.mean() == pytest.approx(1000 * abs(gain) - 200, abs=2)
    assert bias.std() == pytest.approx(5 * abs(gain), rel=0.1)
    unity = exposed(configured(), 2) - 1100
    assert (exposed(device, 2) - bias).mean() == pytest.approx(unity.mean() * abs(gain), rel=0.01)


@pytest.mark.parametrize("active_low", [False, True])
@pytest.mark.parametrize(
    ("force", "level", "invert", "high"),
    [
        (0, 0, 0, True),
        (0, 1, 0, True),
        (1, 0, 0, False),
        (1, 1, 0, True),
        (0, 0, 1, False),
        (0, 1, 1, False),
        (1, 0, 1, True),
        (1, 1, 1, False),
    ],
)
def test_the_shutter_follows_the_trigger_output(force, level, invert, high, active_low):
    """The keys are set as SLAC's driver sets them. `high` is the output while INT is high."""
    device = configured(active_low=active_low)
    store(device, small_acf(TRIGOUTFORCE=force, TRIGOUTLEVEL=level, TRIGOUTINVERT=invert))
    device.execute("APPLYSYSTEM")
    signal = exposed(device, 1).mean() - 1100
    assert signal > 100 if high != active_low else abs(signal) < 1


@pytest.mark.parametrize(("invert", "light_s"), [(0, 0), (1, 2)])
def test_an_inverted_output_spoils_a_dark_that_is_timed_with_int_low(invert, light_s):
    """azcam times its darks so. This script pulses INT once, as it starts."""
    device = configured({"LINE0": "Open", "LINE12": "Shut; Wait(99998)", "TRIGOUTINVERT": invert})
    exposed(device, 0)
    wait(device, 100)
    exposed(device, 2)
    assert device.buffers.held[2].light_s == pytest.approx(light_s, abs=0.01)


def test_linescan_gathers_readouts_into_one_frame():
    """SLAC's driver makes LINECOUNT a batch of readouts, and drops a part-batch by APPLYCDS."""
    keys = {"LINE3": "Wait", "FRAMEMODE": 0, "Lines": 2}
    device = configured(keys)
    store(device, small_acf(**keys, LINESCAN=1, LINECOUNT=5 * 2))
    device.execute("APPLYCDS")

    def read_out(count):
        device.execute(f"FASTLOADPARAM Exposures {count}")
        wait(device, 1)
        fields = pairs(device.execute("FRAME"))
        keys = "FRAME", "COMPLETE", "LINES", "HEIGHT"
        return [int(fields[f"BUF{fields['WBUF']}{key}"]) for key in keys]

    assert read_out(3) == [1, 0, 6, 10]
    assert read_out(2) == [1, 1, 10, 10]
    assert read_out(11) == [4, 0, 2, 10]
    device.execute("APPLYCDS")
    assert read_out(5) == [5, 1, 10, 10]


@pytest.mark.parametrize(("command", "kept"), [("WARMBOOT", True), ("REBOOT", False)])
def test_a_boot_drops_the_connection_and_the_configuration(server, command, kept):
    """azcam expects no reply. Only REBOOT restarts the FPGAs, with their timer and frames."""
    server.configure(small_acf())
    wait(server.device, 1000)
    server.do("FASTLOADPARAM Exposures 1", "FRAME", "LOCK1")
    with socket.create_connection(("127.0.0.1", server.port), 20) as link:
        link.sendall(f">01{command}\r\n".encode())
        assert link.recv(100) == b""
    client = Client("127.0.0.1", server.port, 20)
    fields, frame = pairs(client.ask("STATUS")), pairs(client.ask("FRAME"))
    assert (fields["VALID"], fields["POWER"], fields[GATE]) == ("1", "1", "0.000")
    assert (client.ask("RCONFIG0000"), frame["RBUF"]) == ("", "0")
    assert (frame["BUF1FRAME"] == "1", int(frame["TIMER"], 16) >= 1000 * 10**8) == (kept, kept)
    client.close()


@pytest.mark.parametrize(
    ("keys", "power"),
    [({}, 1), ({"APPLYALL": 1}, 2), ({"APPLYALL": 1, "POWERON": 1}, 4), ({"POWERON": 1}, 1)],
)
def test_a_boot_takes_the_configuration_in_flash(keys, power):
    device = configured(keys)
    stored = dict(device.memory)
    for command in "FLASHACTIVECONFIG", "CLEARCONFIG", "REBOOT":
        device.execute(command)
    assert (device.memory, device.power) == (stored, power)
    device.execute("ERASESTOREDCONFIG")
    device.execute("REBOOT")
    assert (device.memory, device.power) == ({}, 1)


def test_the_command_line_makes_a_power_up_fail():
    options = ["--port", "0", "--power-time", "0", "--power-fails", "--shutter-active-low"]
    command = [sys.executable, "-m", "ioc", "archon-standin", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as standin:
        try:
            client = Client("127.0.0.1", int(standin.stdout.readline().split(":")[-1]), 20)
            for number, line in enumerate(small_acf().lines()):
                client.ask(f"WCONFIG{number:04X}{line}")
            client.ask("APPLYALL")
            client.ask("POWERON")
            assert pairs(client.ask("STATUS"))["POWER"] == "2"
            assert "power on failed" in client.ask("FETCHLOG")
            client.close()
        finally:
            standin.kill()
