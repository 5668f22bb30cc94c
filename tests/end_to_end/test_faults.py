"""Dead processes, failing disks and frozen clients."""

import random
import shutil
import socket
import subprocess
import time

import caproto as ca
import psutil
import pytest
from numpy.testing import assert_allclose

from tests.support import eventually, small, verify_fits
from tests.support.live import Ioc, Refused, alive, read_fits
from tests.support.small import GAIN


@pytest.mark.parametrize("role", ["board", "pixelserver"])
@pytest.mark.parametrize("blow", ["kill", "suspend"])
def test_a_dead_or_frozen_child_is_replaced_by_recover(slow, scene, role, blow):
    slow.show(scene)
    slow.put("seq1:Ptr:ReadFours", 4)
    slow.set(AcquireTime=600)
    done, victim = slow.start("cam1:Acquire"), slow.child(role)
    slow.wait("seq1:State_RBV", "Running")
    getattr(victim, blow)()
    done()
    assert slow.get(":sm1:State_RBV") == slow.get("cam1:DetectorState_RBV") == "Error"
    assert ("died" if blow == "kill" else "does not answer") in slow.get(":sm1:Message_RBV")
    slow.put(":sm1:Recover")
    eventually(lambda: not alive(victim))
    image = slow.acquire(AcquireTime=0.1)
    assert_allclose(image[:16], scene[:16] * 0.1 / GAIN, atol=1.01)
    assert not image[16:48].any()


def test_one_arrays_death_does_not_cost_the_other_its_image(slow, scene):
    slow.show(scene)
    done = slow.start("cam1:Acquire")
    slow.wait("seq1:State_RBV", "Running")
    slow.child("board", "A2").kill()
    done()
    assert_allclose(slow.file()[1].data, scene / GAIN, atol=1.01)
    slow.wait(":sm1:State_RBV", "Error")


@pytest.mark.parametrize("starts", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_kill_9_at_any_moment_leaves_only_whole_files(tmp_path, starts):
    config, rng, reported = small.one_array(tmp_path), random.Random(1), {}
    for _ in range(starts):
        with Ioc(config, tmp_path) as ioc:
            ioc.set(ImageMode="Continuous")
            for victim in ("pixelserver", "board", "pixelserver", None):
                with ioc.watch("fits1:FullFileName_RBV") as files:
                    ioc.start("cam1:Acquire")
                    eventually(lambda files=files: len(files) >= 3)
                reported |= {path: read_fits(path)[1].header["DATASUM"] for _, path in files}
                time.sleep(rng.random() / 50)  # not a wait: it varies the moment of the blow
                if victim:
                    ioc.child(victim).kill()
                    ioc.wait(":sm1:State_RBV", "Error")
                    ioc.put(":sm1:Recover")
            children = ioc.children()
            for process in (ioc.process, *children):
                process.kill()
            ioc.process.wait()
    assert len(reported) >= 12 * starts
    assert {path: read_fits(path)[1].header["DATASUM"] for path in reported} == reported
    for path in ioc.data.glob("*.fits"):
        verify_fits(path)


def test_a_cube_outlives_its_writer(slow, scene):
    slow.show(scene)
    slow.set("fits1", FileName="cube")
    slow.set(AcquireTime=0.01, ImageMode="Continuous", Streaming="Yes")
    done = slow.start("cam1:Acquire")
    slow.wait("cam1:NumImagesCounter_RBV", lambda frames: frames >= 30)
    slow.child("pixelserver").kill()
    done()
    assert not list(slow.data.glob("cube*"))
    slow.put(":sm1:Recover")
    eventually(lambda: "recovered the frames" in slow.log.read_text())
    (path,) = slow.data.glob("cube*")
    verify_fits(path)
    assert len(read_fits(path)[1].data) >= 10
    assert_allclose(read_fits(path)[1].data[-1], scene * 0.01 / GAIN, atol=1.01)
    assert not list(slow.data.glob(".arrayioc-*.part"))


def test_an_image_that_cannot_be_written_is_kept(slow, scene):
    slow.show(scene)
    (folder := slow.data / "fragile").mkdir()
    slow.put("fits1:FilePath", "fragile")
    done = slow.start("cam1:Acquire")
    slow.wait("cam1:Progress_RBV", lambda percent: 0 < percent < 100)
    folder.rmdir()
    done()
    assert "the image is kept" in slow.get(":sm1:Message_RBV")
    slow.put(":sm1:Recover")
    for name in ("cam1:Acquire", "fits1:WriteFile"):
        with pytest.raises(Refused, match="fragile does not exist"):
            slow.put(name)
    assert slow.get("fits1:Unsaved_RBV") == 1
    slow.set("fits1", FilePath=".", WriteFile=1)
    assert_allclose(slow.file()[1].data, scene / GAIN, atol=1.01)
    assert slow.get("fits1:Unsaved_RBV") == 0


@pytest.mark.slow
def test_a_full_disk_is_caught_before_the_exposure(tmp_path):
    (disk := tmp_path / "data" / "small").mkdir(parents=True)
    mount = f"mount -t tmpfs -o size=1500k none {disk}"
    if (
        not shutil.which("unshare")
        or subprocess.run(["unshare", "-m", "sh", "-c", mount], capture_output=True).returncode
    ):
        pytest.skip("a small disk needs a mount namespace")
    with Ioc(
        small.one_array(tmp_path),
        tmp_path,
        wrapper=["unshare", "-m", "sh", "-c", f'{mount} && exec "$@"', "-"],
    ) as ioc:
        ioc.put("fits1:FilePath", "small")
        with pytest.raises(Refused, match="the disk is full"):
            for _ in range(30):
                ioc.acquire()
        assert ioc.get("fits1:FileNumber_RBV") == ioc.get("cam1:ArrayCounter_RBV") + 1 > 1


def test_a_dead_receiver_costs_no_other_destination_its_image(nici, scene):
    nici.show(scene)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        receiver = f"FS 127.0.0.1:{closed.getsockname()[1]}"
        nici.acquire(Destinations=f"FF {receiver}", AcquireTime=2)
        assert_allclose(nici.file()[1].data, scene * 2 / GAIN, atol=1.01)
        assert "FS: cannot send" in nici.get("cam1:StatusMessage_RBV")
        nici.set(Destinations=receiver, AcquireTime=3, Acquire=1)
    assert "the image is kept" in nici.get(":sm1:Message_RBV")
    nici.put(":sm1:Recover")
    nici.put("fits1:WriteFile")
    assert_allclose(nici.file()[1].data, scene * 3 / GAIN, atol=1.01)


def subscriber(ioc, *names):
    """A client that subscribes, and reads no more than it must."""
    client = socket.socket()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    client.connect(("127.0.0.1", ioc.ca_port))
    circuit = ca.VirtualCircuit(ca.CLIENT, client.getpeername(), 0)
    channels = [ca.ClientChannel(ioc.name(name), circuit) for name in names]
    client.sendall(
        b"".join(circuit.send(ca.VersionRequest(0, 13), *(c.create() for c in channels)))
    )
    while any(channel.sid is None for channel in channels):
        for reply in circuit.recv(client.recv(4096))[0]:
            circuit.process_command(reply)
    client.sendall(
        b"".join(
            circuit.send(*(c.subscribe(data_type=ca.ChannelType.TIME_DOUBLE) for c in channels))
        )
    )
    return client


@pytest.mark.slow
def test_frozen_clients_cost_bounded_memory_and_delay_nobody(tmp_path):
    with Ioc(small.nici(tmp_path, size=512, arrays={"A2": None}), tmp_path) as ioc:
        ioc.set("fits1", AutoSave="No")
        ioc.set("sim1", Ideal="Yes")
        with (
            subscriber(ioc, "image1:ArrayData", "image2:ArrayData"),
            subscriber(ioc, *["cam1:NumReads_RBV"] * 100),
        ):
            ioc.acquire(NumImages=10)
            process = psutil.Process(ioc.process.pid)
            with ioc.watch(
                "cam1:Acquire_RBV", "cam1:NumReads_RBV", "image1:ArrayCounter_RBV"
            ) as events:
                for first in range(1, 5001, 100):
                    for done in [ioc.start("cam1:NumReads", first + n) for n in range(100)]:
                        done()
                    if first == 3001:
                        before = process.memory_info().rss
                ioc.acquire(NumReads=1, NumImages=100)  # 200 MB of images
            assert process.memory_info().rss - before < 40e6
        assert [value for name, value in events if "NumReads" in name] == [*range(1, 5001), 1]
        assert [value for name, value in events if "Counter" in name] == list(range(11, 111))
        assert [value for name, value in events if "Acquire" in name] == ["Acquiring", "Done"]


def test_100_reconnections_and_some_rubbish_while_streaming(slow):
    slow.set(AcquireTime=0.01, ImageMode="Continuous", Streaming="Yes")
    done, rng = slow.start("cam1:Acquire"), random.Random(2)
    descriptors = psutil.Process(slow.process.pid).num_fds()
    for _ in range(100):
        with subscriber(slow, "image1:ArrayData") as client:
            assert client.recv(16)
            client.sendall(rng.randbytes(rng.choice([0, 7, 64])))
    slow.put("cam1:Stop")
    done()
    assert len(slow.file()[1].data) == slow.get("cam1:NumImagesCounter_RBV") > 0
    eventually(lambda: psutil.Process(slow.process.pid).num_fds() <= descriptors)


def test_an_emulator_that_falls_behind_says_so_and_loses_nothing(slow, scene):
    slow.show(scene)
    slow.set(AcquireTime=0.3)
    with slow.watch("sim1:Lag_RBV") as lags:
        done = slow.start("cam1:Acquire")
        slow.wait("seq1:State_RBV", "Running")
        (board := slow.child("board")).suspend()
        time.sleep(0.9)  # not a wait: it is the delay
        board.resume()
        done()
        eventually(lambda: any(lag > 0.5 for _, lag in lags))
    assert slow.metadata("sim1:Lag_RBV")["severity"] == 1
    assert slow.file()[0].header["EXPTIME"] == 0.3 and slow.get(":sm1:State_RBV") == "OK"
    assert_allclose(slow.image(), scene * 0.3 / GAIN, atol=1.01)
