"""NICI's command objects, through the socket. Numbers are sections of its document."""

import socket
import threading
import time
from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support import eventually, small, verify_fits
from tests.support.live import read_fits
from tests.support.small import BIAS, GAIN

PIXELS = 64 * 64


@pytest.fixture
def thin(nici):
    return nici.socket()


def scan_times(client):
    stamps = [report.split()[2] for report in client.reports if report.startswith("CLOCK1 scan")]
    return [datetime.fromisoformat(f"{stamp}Z").timestamp() for stamp in stamps]


@pytest.mark.parametrize(
    ("option", "value", "pv", "shown"),
    [
        ("subarray", "{0 0 20 40} {40 10 16 16}", "Subarrays", "0 0 20 40, 40 10 16 16"),
        ("mode", "arc_s", "SampleMode", "Single"),
        ("ndr", "3", "NumReads", 3),
        ("rtime", "20", "PedestalDelay", 0.02),
        ("integrate", "1500", "AcquireTime", 1.5),
        ("exposures", "10", "NumImages", 10),
        ("sequence", "A333", "Sequence", "A333"),
        (
            "destination",
            "quicklook {fitsfile night1}",
            "Destinations",
            "quicklook {fitsfile night1}",
        ),
        ("coadds", "4", "NumExposures", 4),
    ],
)
def test_1_2_every_parameter_is_shared_with_the_pvs(nici, thin, option, value, pv, shown):
    thin.ok(f"acquire2 CONFIGURE -{option.upper()} {{{value}}}")
    assert nici.get(f":A2:cam1:{pv}_RBV") == shown != nici.get(f"cam1:{pv}_RBV")
    nici.put(f"cam1:{pv}", shown)
    assert nici.socket().ok(f"Acquire1 cget -{option}") == value


def test_1_2_go_wait_stop_and_abort(nici, thin, scene):
    nici.show(scene)
    other = nici.socket()
    path = thin.ok(
        "Acquire1 -configure ndr 2",
        "Acquire1 configure -destination {{fitsfile run}}",
        "Acquire1 go",
        "Acquire1 wait",
    )
    assert path.split("/")[-1].startswith("run_")
    assert_allclose(read_fits(path)[1].data, scene / GAIN, atol=1.01)
    assert other.ok("SM STATUS") == "OK"
    assert other.reports == [f"FF1 wrote {path}"]
    thin.ok(
        "Acquire1 configure -exposures 1000000", "Acquire1 go", "Acquire1 stop", "Acquire1 wait"
    )
    thin.ok("Acquire1 go", "Acquire1 abort")
    for line in (
        "Acquire1 wait",
        "Acquire2 go",
        "Acquire1 configure -ndr 1",
        "CLOCK1 RESET",
        "IMAGE1 FLUSH",
    ):
        assert "until Recover" in thin.ask(line)
    thin.ok("SM RECOVER", "Acquire configure -exposures 1", "Acquire go", "Acquire wait")
    assert [hdu.name for hdu in nici.file()].count("SCI") == 2


def test_bad_lines_get_err_and_change_nothing(nici, thin):
    before = thin.ok("Acquire1 configure")
    for line, cause in [
        ("Aquire1 go", "did you mean Acquire?"),
        ("Acquire3 go", "no array named '3'"),
        ("Acquire1 jump", "no Acquire command"),
        ("Acquire1 configure -ndr 5 -integrate never", "-integrate: 'never' is not a number"),
        ("Acquire1 configure -ndr 5 -subarray {0 0 1 1}", "minimum of 8x16"),
        ("Acquire1 configure -ndr", "needs one value"),
        ("Acquire1 configure -ndr [exec ls]", "needs one value"),
        ("Acquire1 configure -state Idle", "only be read"),
        ("Acquire1 configure -sequence {open", "brace is not closed"),
        ("Acquire1 configure -sequence " + "x" * 1_000_000, "longer than the limit"),
        ("IMAGE1 ADDTO 32", "use 0 to 31"),
        ("IMAGE1 NEW 2", "use 0 to 1"),
        ("IMAGE1 SENDTO printer", "no destination"),
        ("CLOCK1 SCAN -1", "out of range"),
        ("CLOCK1 DSCP 3 aladdin.seq", "11 bytes, not 3"),
        ('CLOCK1 DSCP 9 "[mains]\\nx"', "pattern:2:1: error"),
        ("FF1 OPEN /etc/x.fits", "outside the data folder"),
        ("FF1 FLOAT GAIN nan", "NaN"),
        ("DHS1 OPEN ../x", "data label"),
        ("IDAC1 configure -VGGCL -1 -VDDUC -3.1", "must stay below VDETCOM"),
        ("IDAC1 configure -DACBIAS 3.5", "no bias named"),
        ("", "no command object"),
    ]:
        reply = thin.ask(line)
        assert reply.startswith("ERR ") and cause in reply, reply
    assert thin.ok("Acquire1 configure") == before
    assert (nici.get(":sm1:State_RBV"), nici.get("idac1:VGGCL_RBV")) == ("OK", -2.8)


def test_a_web_request_runs_no_command(nici, thin):
    assert thin.ask("POST / HTTP/1.1\r\n\r\nAcquire1 configure -ndr 9").startswith("ERR")
    assert thin.reply() == "" and nici.get("cam1:NumReads_RBV") == 1


def test_3_2_1_1_tied_biases_move_together(nici, thin):
    thin.ok("IDAC1 configure -VDDUC -3.3 -vdetcom -3.1")
    assert (thin.ok("IDAC1 cget -VDDUC"), nici.get("idac1:VDETCOM_RBV")) == ("-3.3", -3.1)
    thin.ok("IDAC1 configure -VDDUC -4 -VDETCOM -3.4")


def test_3_2_1_2_sync_gives_the_boards_utc(slow):
    before = time.time()
    stamp = datetime.fromisoformat(slow.socket().ok("CLOCK SYNC") + "Z").timestamp()
    assert before - 1e-6 <= stamp <= time.time()


def test_3_2_1_3_dscp_loads_a_pattern(nici, thin):
    pattern = small.aladdin_source().replace("ReadFours 8", "ReadFours 2")
    thin.ok(f'CLOCK1 DSCP {len(pattern)} "' + pattern.replace("\n", "\\n") + '"')
    assert nici.get("seq1:Ptr:ReadFours_RBV") == 2
    thin.ok("CLOCK1 DSCP 9 small.seq")
    assert nici.get("seq1:Ptr:ReadFours_RBV") == 8


@pytest.fixture
def masked(slow):
    """A client that has set a mask. Left in force, it would hold up later tests' exposures."""
    thin = slow.socket()
    thin.ok("CLOCK1 SSCM 3 1 8")
    yield thin
    thin.ok("CLOCK1 SSCM 0 0")


def test_3_2_1_4_scans_wait_for_the_masked_inputs(slow, masked):
    masked.ok("CLOCK1 RESET -1", "IMAGE1 NEW", "CLOCK1 SCAN 0", "CLOCK1 INPUTS 3")
    first = slow.get(":HEARTBEAT")
    slow.wait(":HEARTBEAT", lambda beat: beat > first)
    assert masked.ok("SM STATUS") == "OK" and not masked.reports
    triggered = time.time()
    slow.put("sim1:Inputs", 5)
    masked.ok("Acquire1 wait")
    assert masked.reports[0].startswith("CLOCK1 reset") and scan_times(masked)[0] > triggered
    slow.wait("clock1:Outputs_RBV", 8)


@pytest.mark.parametrize(
    ("name", "value", "images", "message"),
    [("sim1:Inputs", 1, 1, "Done"), ("cam1:Acquire", 0, 0, "Ended by Acquire=0")],
)
def test_an_acquisition_says_that_it_waits_for_the_trigger(
    slow, masked, name, value, images, message
):
    slow.set(AcquireTime=0.05)
    done = slow.start("cam1:Acquire")
    slow.wait("cam1:DetectorState_RBV", "Waiting")
    assert "scan trigger" in slow.get("cam1:StatusMessage_RBV")
    slow.put(name, value)
    done()
    shown = ("DetectorState", "NumImagesCounter", "StatusMessage")
    assert [slow.get(f"cam1:{pv}_RBV") for pv in shown] == ["Idle", images, message]


def test_3_2_1_5_reset_sets_the_cadence_and_width(nici, thin):
    thin.ok("CLOCK1 RESET 250000 30", "Acquire1 wait")
    assert (nici.get("clock1:ResetPeriod_RBV"), nici.get("seq1:Ptr:ResetWidth_RBV")) == (0.25, 3)


def test_3_2_1_6_scans_count_from_the_previous_start(nici, thin):
    thin.ok("CLOCK1 RESET", "CLOCK1 SCAN 0", "CLOCK1 SCAN 5000 3 2000", "Acquire1 wait")
    gap = nici.get("cam1:FrameTime_RBV") + 0.002
    assert_allclose(np.diff(scan_times(thin)), [5, gap, gap], atol=3e-6)


def test_3_2_1_7_inactive_scans_take_their_turn(nici, thin):
    thin.ok(
        "CLOCK1 ISCAN 1",
        "CLOCK1 ISCAN",
        "IMAGE1 NEW",
        "IMAGE1 COPY 4",
        "IMAGE1 ADDTO 4",
        "IMAGE1 NEW",
        "IMAGE1 ADD 4",
    )
    thin.ok(
        "IMAGE1 DECODE",
        "QL1 OPEN GS-1",
        "QL1 NEW",
        "IMAGE1 SENDTO QL",
        "QL1 OUT",
        'IMAGE1 REPORT "all done"',
        "Acquire1 wait",
    )
    assert (nici.image() == 2).all() and "all done" in thin.reports
    assert "OBSID   = GS-1" in nici.get("image1:Header_RBV")


def test_4_2_destination_commands(nici, thin, scene):
    nici.show(scene * 20)
    thin.ok("CLOCK1 RESET", "IMAGE1 NEW", "CLOCK1 SCAN 1000")
    for _ in range(2):
        thin.ok(
            "FF1 OPEN one.fits",
            "FF1 NEW",
            "IMAGE1 SENDTO FF",
            "FF1 DECODE",
            "FF1 CONVERT INT16 NET",
        )
        thin.ok(
            'OUT1 FF STRING TITLE HALTOFEMPT "The Celestial Doggie"',
            "FF1 INTEGER NAXIS1 512",
            "FF1 FLOAT WFSFOCUS 1.5",
        )
        thin.ok("FF1 INTEGER CYCLES 7", "FF1 MAP", "FF1 OUT", "FF1 REPORT written", "FF1 CLOSE")
    assert thin.ok("Acquire1 wait").endswith("one_0001.fits")
    verify_fits(nici.data / "one.fits")
    file = read_fits(nici.data / "one.fits")
    header, data = file[0].header, file[1].data
    assert (header["TITLE"], header.comments["TITLE"]) == ("HALTOFEMPT", "The Celestial Doggie")
    assert (header["WFSFOCUS"], header["CYCLES"], header["INSTRUME"]) == (1.5, 7, "NICI")
    assert_allclose(data, np.minimum(BIAS + scene * 20 / GAIN, 32767), rtol=0.004)
    assert data.dtype == ">i2" and 0 < file[1].header["NCLIPPED"] == (data == 32767).sum()
    assert {"written", f"FF: {(data == 32767).sum()} pixels clipped to INT16"} <= set(thin.reports)
    assert sorted(file["MAP"].data) == list(range(PIXELS))


def test_4_2_5_a_destination_takes_its_own_map(nici, thin):
    thin.ok(
        "IMAGE1 CONFIGURE -pixels 3",
        "IMAGE1 NEW 1",
        "DHS1 OPEN S123",
        "DHS1 CONFIGURE -map {5 64 4095}",
    )
    thin.ok(
        "DHS1 NEW",
        "IMAGE1 SENDTO DHS",
        "DHS1 DECODE",
        "DHS1 CONVERT CHAR",
        "DHS1 OUT",
        "Acquire1 wait",
    )
    file = read_fits(nici.data / "dhs" / "S123.fits")
    assert np.flatnonzero(file[1].data).tolist() == [5, 64, 4095]
    assert file[0].header["DATALAB"] == "S123"


def test_4_1_several_destinations_at_once(nici, thin, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:

        def receive():
            with server.accept()[0] as connection, connection.makefile("rb") as stream:
                (tmp_path / "received.fits").write_bytes(stream.read())

        receiver = threading.Thread(target=receive)
        receiver.start()
        where = f"fitsfile, data dest, fitssocket 127.0.0.1:{server.getsockname()[1]}"
        image = nici.acquire(Destinations=where, Sequence="GS-2026B-Q-1-001")
        receiver.join()
    for path in (
        nici.get("fits1:FullFileName_RBV"),
        tmp_path / "received.fits",
        nici.data / "dhs/GS-2026B-Q-1-001.fits",
    ):
        assert_array_equal(read_fits(path)[1].data, image)
        verify_fits(path)
    files = nici.get("fits1:FileNumber_RBV")
    nici.acquire(Destinations="quicklook")
    assert nici.get("fits1:FileNumber_RBV") == files


@pytest.mark.parametrize(
    ("lines", "error"),
    [
        (["CLOCK1 SCAN 0 40"], "no more buffers"),
        (["IMAGE1 NEW 0", *["IMAGE1 SENDTO FS"] * 33], "no more buffers"),
        (["IMAGE1 NEW 0", "IMAGE1 SENDTO FF"], "stale buffer in pipe"),
        (["IMAGE1 CONFIGURE -pixels 4000", "IMAGE1 NEW", "CLOCK1 SCAN"], "long scan"),
    ],
)
def test_5_the_status_monitor_latches_until_recover(nici, thin, scene, lines, error):
    nici.show(scene)
    thin.socket.sendall("".join(f"{line}\n" for line in lines).encode())
    assert all(thin.reply() for _ in lines)
    nici.wait(":sm1:State_RBV", "Error")
    assert error in nici.get(":sm1:Message_RBV")
    assert nici.metadata(":sm1:Message_RBV")["severity"] == 2
    assert thin.ask("IMAGE1 FLUSH").startswith("ERR")
    eventually(lambda: any(error in report for report in thin.reports))
    thin.ok("SM RECOVER")
    assert nici.metadata(":sm1:State_RBV")["severity"] == 0
    assert_allclose(nici.acquire(), scene / GAIN, atol=1.01)


def test_what_raw_commands_left_never_reaches_an_acquisition(nici, thin, scene):
    nici.show(scene)
    thin.ok("CLOCK1 SCAN 0 3", "IMAGE1 NEW", "IMAGE1 ADDTO 0", "FF1 NEW", "Acquire1 wait")
    assert_allclose(nici.acquire(), scene / GAIN, atol=1.01)
    assert [hdu.name for hdu in nici.file()] == ["PRIMARY", "SCI", "SEQUENCER"]
