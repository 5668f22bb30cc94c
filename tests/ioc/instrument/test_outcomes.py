"""Whatever goes wrong, the image is saved or kept if it can be, and every report says which."""

import shutil
import socket
import threading
from contextlib import contextmanager

import pytest

from ioc.frontends.commands.server import MAX_CLIENTS
from pixelserver.destinations.file import FitsFile
from tests.support import eventually, night, small, verify_fits
from tests.support.in_process import InProcess
from tests.support.live import Refused, read_fits
from tests.support.rig import rigged


def outcome(rig):
    """The readbacks and the night log must agree."""
    eventually(lambda: night.rows(rig.data)[-1]["id"] == rig.get("cam1:OutcomeId_RBV"))
    row = night.rows(rig.data)[-1]
    assert row["outcome"].title() == rig.get("cam1:Outcome_RBV")
    return row["outcome"]


@pytest.mark.parametrize("step", ["do_number", "product", "send"])
def test_any_exception_in_a_destination_keeps_the_image(nici, monkeypatch, step):
    with monkeypatch.context() as patch:
        patch.setattr(FitsFile, step, lambda *_: [].missing)
        nici.put("cam1:Acquire")
    assert (outcome(nici), nici.get("fits1:Unsaved_RBV")) == ("kept", 1)
    assert "no attribute 'missing'" in nici.socket().ask("Acquire1 wait")
    nici.put(":sm1:Recover")
    nici.put("fits1:WriteFile")
    assert (outcome(nici), len(night.rows(nici.data))) == ("saved", 1)
    assert nici.file()[0].header["EXPID"] == nici.get("cam1:OutcomeId_RBV")
    assert (nici.file()[1].data == nici.image()).all()
    assert nici.message == ""


@pytest.mark.parametrize("change", [lambda f: f.rename(f.with_name("moved")), shutil.rmtree])
def test_a_stream_outlives_its_folder(slow, change):
    (folder := slow.data / "night").mkdir()
    slow.put("fits1:FilePath", "night")
    slow.set(Streaming="Yes", NumImages=0, AcquireTime=0.01)
    slow.start("cam1:Acquire")
    eventually(lambda: slow.get("cam1:NumImagesCounter_RBV") > 2 and any(folder.iterdir()))
    change(folder)
    slow.put("cam1:Stop")
    (path,) = slow.data.glob("*/*.fits")
    verify_fits(path)
    assert len(read_fits(path)[1].data) == slow.get("cam1:NumImagesCounter_RBV")
    assert slow.socket().ok("Acquire1 wait") == str(path)
    assert "its folder has gone" in slow.warning and outcome(slow) == "saved"
    assert not list(slow.data.rglob(".arrayioc-*.[pjs][aot][rur]*"))


@contextmanager
def receiver(read):
    """Gives its address, and a list that gains what `read` makes of one connection."""
    got, over = [], threading.Event()

    def attend():
        with server.accept()[0] as connection:
            got.append(read(connection, over))

    with socket.create_server(("127.0.0.1", 0)) as server:
        (thread := threading.Thread(target=attend, daemon=True)).start()
        yield f"127.0.0.1:{server.getsockname()[1]}", got
        over.set()
        thread.join(20)


def whole(connection, over, pause_s=0):
    data = b""
    while part := connection.recv(2000):
        data += part
        over.wait(pause_s)
    return data


@pytest.fixture
def hasty(tmp_path):
    with rigged(tmp_path, InProcess) as rig:
        yield rig.serve(small.one_array(tmp_path, write_timeout_s=1.5))


@pytest.mark.parametrize("read", [lambda c, _: c.recv(100), lambda _, over: over.wait(20)])
def test_an_only_receiver_that_does_not_read_it_all_leaves_the_image_kept(hasty, read):
    with receiver(read) as (address, _):
        hasty.set(Destinations=f"FS {address}", Acquire=1)
    assert f"cannot send to {address}" in hasty.error
    assert (outcome(hasty), hasty.get("fits1:Unsaved_RBV")) == ("kept", 1)


@pytest.mark.slow
def test_a_slow_but_steady_receiver_is_not_stuck(hasty):
    with receiver(lambda c, over: whole(c, over, 0.1)) as (address, got):
        hasty.acquire(Destinations=f"FS {address}")
    assert len(got[0]) > 2000 * 1.5 / 0.1 and len(got[0]) % 2880 == 0


def test_each_receiver_gets_the_file(nici):
    with receiver(whole) as (one, first), receiver(whole) as (other, second):
        nici.acquire(Destinations=f"FS {one}, FS {other}")
    assert first == second and nici.get("cam1:OutcomeId_RBV").encode() in first[0]
    assert night.rows(nici.data)[0]["sent_to"] == f"FS {one}; FS {other}"


def test_a_joint_exposure_that_is_aborted_keeps_no_part(slow):
    slow.put(":A1:cam1:AcquireTime", 0.01)
    slow.put(":A2:cam1:AcquireTime", 600)
    slow.start(":Acquire")
    eventually(lambda: slow.instrument.arrays[0].controller.scans)
    slow.put("cam1:Abort")
    assert (outcome(slow), slow.get("fits1:Unsaved_RBV")) == ("discarded", 0)
    assert not list(slow.data.glob("*.fits"))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda rig: rig.put("cam1:AcquireTime", 0), "too short"),
        (lambda rig: (rig.put("fits1:FilePath", "gone"), (rig.data / "gone").rmdir()), "gone"),
    ],
)
def test_a_series_that_is_cut_short_is_an_error(slow, caplog, spoil, cause):
    (slow.data / "gone").mkdir()
    thin = slow.socket()
    thin.ok("Acquire1 configure -exposures 3 -integrate 10 -period 1000", "Acquire1 go")
    slow.wait("cam1:Outcome_RBV", "Saved")
    spoil(slow)
    slow.wait("cam1:Acquire_RBV", "Done")
    for told in slow.error, thin.ask("Acquire1 wait"), thin.reports[-1], caplog.text:
        assert "cut short" in told and cause in told


def test_wait_gives_no_earlier_file(slow):
    thin = slow.socket()
    thin.ok("Acquire1 configure -integrate 10")
    first = thin.ok("Acquire1 go", "Acquire1 wait")
    assert first == thin.ok("Acquire1 wait") == slow.get("fits1:FullFileName_RBV")
    slow.put("fits1:AutoSave", "No")
    assert (thin.ok("Acquire1 go", "Acquire1 wait"), outcome(slow)) == ("", "shown")
    thin.ok("Acquire1 configure -destination DHS -sequence S1", "Acquire1 go")
    assert thin.ok("Acquire1 wait") == str(slow.data / "dhs/S1.fits")
    thin.ok("Acquire1 configure -integrate 600000", "Acquire1 go", "Acquire1 halt")
    assert (thin.ask("Acquire1 wait"), outcome(slow)) == ("ERR Ended by Acquire=0", "discarded")
    thin.ok("Acquire1 configure -integrate 0")
    assert "too short" in thin.ask("Acquire1 go") and "too short" in thin.ask("Acquire1 wait")


def test_an_image_that_the_spool_refused_goes_there_later(nici):
    (nici.data / "dhs").touch()
    nici.set(Destinations="DHS", Sequence="S7", Acquire=1)
    assert outcome(nici) == "kept"
    (nici.data / "dhs").unlink()
    nici.put(":sm1:Recover")
    nici.put("fits1:WriteFile")
    assert list(nici.data.rglob("*.fits")) == [nici.data / "dhs/S7.fits"]
    assert read_fits(nici.data / "dhs/S7.fits")[0].header["DATALAB"] == "S7"
    assert outcome(nici) == "saved"


def test_a_kept_image_that_is_discarded_says_so(nici):
    (nici.data / "dhs").touch()
    nici.set(Destinations="DHS", Acquire=1)
    nici.put(":sm1:Recover")
    nici.put("fits1:Discard")
    assert outcome(nici) == "discarded"


def test_clients_that_hang_up_in_a_wait_give_up_their_places(slow):
    slow.set(AcquireTime=600)
    slow.start("cam1:Acquire")
    patient = slow.socket()
    patient.socket.sendall(b"Acquire1 wait\n")
    for _ in range(MAX_CLIENTS + 10):
        with socket.create_connection(("127.0.0.1", slow.port)) as client:
            client.sendall(b"SM STATUS\nAcquire1 wait\n")
            assert client.recv(100).startswith(b"OK")
    slow.socket().ok("Acquire1 halt")
    assert patient.reply() == "ERR Ended by Acquire=0"


def test_a_client_that_only_stops_sending_still_gets_its_reply(slow):
    thin = slow.socket()
    thin.socket.sendall(b"Acquire1 configure -integrate 100\nAcquire1 go\nAcquire1 wait\n")
    thin.socket.shutdown(socket.SHUT_WR)
    assert [thin.reply() for _ in range(3)][-1].endswith("_0001.fits")


def load_text(rig, name, text):
    (rig.folder / name).write_text(text)
    rig.put("seq1:File", name)


UNUSABLE = small.aladdin_source() + "[mains]\nRead:\n    END\n"


@pytest.mark.parametrize(
    ("spoil", "text", "mend"),
    [
        (lambda r: r.put("cam1:Abort"), "until Recover", lambda r: r.put(":sm1:Recover")),
        (lambda r: r.set(AcquireTime=0), "too short", lambda r: r.set(AcquireTime=1)),
        (
            lambda r: load_text(r, "bad.seq", UNUSABLE),
            "Read",
            lambda r: r.put("seq1:File", "small.seq"),
        ),
        (
            lambda r: (
                (r.data / "x").mkdir(),
                r.put("fits1:FilePath", "x"),
                (r.data / "x").rmdir(),
            ),
            "does not exist",
            lambda r: (r.data / "x").mkdir(),
        ),
    ],
)
def test_a_message_lasts_as_long_as_its_cause(nici, spoil, text, mend):
    spoil(nici)
    with pytest.raises(Refused, match=text):
        nici.put("cam1:Acquire")
    nici.put("fits1:Object", "no remedy")
    assert text in nici.message
    mend(nici)
    nici.wait("cam1:StatusMessage_RBV", "")
    assert nici.get("cam1:DetectorState_RBV") == "Idle"


def test_power_on_clears_the_message_that_it_is_off(tmp_path):
    with rigged(tmp_path) as rig:
        rig.write().start(load=True)
        with pytest.raises(ValueError, match="power is Off"):
            rig.put("cam1:Acquire")
        assert "power is Off" in rig.message
        assert rig.on().message == ""


def test_a_receiver_that_fails_beside_a_file_is_a_cause(nici):
    with receiver(lambda connection, _: connection.recv(100)) as (address, _):
        nici.acquire(Destinations=f"FF, FS {address}")
    assert outcome(nici) == "saved"
    assert nici.get("cam1:OutcomeCause_RBV").startswith(f"FS: cannot send to {address}")


def test_write_file_gives_no_image_from_before_a_joint_exposure(nici):
    nici.put(":A2:cam1:Acquire")
    nici.put(":Acquire")
    with pytest.raises(Refused, match="no image to write"):
        nici.put(":A2:fits1:WriteFile")


def test_a_receiver_that_fails_beside_a_file_does_not_cost_the_dark(nici):
    with receiver(lambda connection, _: connection.recv(100)) as (address, _):
        nici.acquire(Destinations=f"FF, FS {address}", FrameType="Background")
    assert nici.get("proc1:Dark_RBV") == "image 1"
