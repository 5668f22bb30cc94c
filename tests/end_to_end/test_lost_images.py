"""Real full disks, signals and dead processes, none of which may lose an image unseen."""

import re
import socket
import subprocess
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from ioc import process
from tests.support import eventually, network, night, small, verify_fits
from tests.support.in_process import InProcess
from tests.support.live import Ioc, Refused, alive, read_fits
from tests.support.rig import rigged

from .test_bad_hardware import STALLING_DISK, customized

pytestmark = pytest.mark.slow


@contextmanager
def small_disk(folder, **options):
    """An IOC whose FilePath is a tmpfs of 2 MB, and that folder as this process can reach it."""
    if subprocess.run(["unshare", "-m", "true"], capture_output=True).returncode:
        pytest.skip("no mount namespace can be made")
    (disk := folder / "data/disk").mkdir(parents=True)
    mounted = (
        "unshare",
        "-m",
        "sh",
        "-c",
        f'mount -t tmpfs -o size=2m none {disk} && exec "$@"',
        "-",
    )
    with Ioc(small.one_array(folder), folder, wrapper=mounted, **options) as ioc:
        ioc.put("fits1:FilePath", "disk")
        yield ioc, Path(f"/proc/{ioc.process.pid}/root{disk}")


def fill(disk):
    with suppress(OSError), (disk / "filler").open("wb", buffering=0) as file:
        while True:
            file.write(bytes(4096))


@pytest.mark.parametrize("spare", [0, 8192, 24576])
def test_a_disk_that_fills_during_an_exposure_leaves_its_image_kept(tmp_path, spare):
    with small_disk(tmp_path, fast=False) as (ioc, disk):
        finished = ioc.start("cam1:Acquire")
        ioc.wait("cam1:ExposureId_RBV", bool)
        (disk / "spare").write_bytes(bytes(spare))
        fill(disk)
        (disk / "spare").unlink()
        finished()
        assert "No space left" in ioc.get(":sm1:Message_RBV")
        assert (ioc.get("fits1:Unsaved_RBV"), night.outcomes(ioc.data)) == (1, ["kept"])
        ioc.put(":sm1:Recover")
        (disk / "filler").unlink()
        ioc.put("fits1:WriteFile")
        (path,) = disk.iterdir()
        assert (read_fits(path)[1].data == ioc.image()).all()


def test_a_stream_that_fills_the_disk_keeps_the_frames_that_fit(tmp_path):
    with small_disk(tmp_path) as (ioc, disk):
        ioc.set(Streaming="Yes", NumImages=0, AcquireTime=0.01, Acquire=1)
        assert "No space left" in ioc.get(":sm1:Message_RBV")
        (path,) = disk.iterdir()
        verify_fits(path)
        assert len(read_fits(path)[1].data) > 0.9 * (2 << 20) / (4 * small.SIZE**2)
        ioc.put(":sm1:Recover")
        ioc.put("fits1:FilePath", ".")
        ioc.acquire(Streaming="No", NumImages=1)
        assert night.outcomes(ioc.data) == ["saved", "saved"]


@contextmanager
def stalled(folder, **top):
    """An IOC with two images pending on a disk that is stalled until `flag` is removed."""
    flag = folder / "stall"
    script = STALLING_DISK.replace("while os.path", "while in_folder(file) and os.path")
    script += "def in_folder(file): return '/slow' in os.readlink(f'/proc/self/fd/{file}')\n"
    (folder / "sitecustomize.py").write_text(
        script.format_map({"flag": str(flag), "file": "{file}"})
    )
    (folder / "data/slow").mkdir(parents=True)
    config = small.one_array(folder, **top)
    with Ioc(config, folder, wrapper=customized(folder), prefix="STALL:") as ioc:
        ioc.put("fits1:FilePath", "slow")
        flag.touch()
        ioc.set(NumImages=2)
        ioc.start("cam1:Acquire")
        ioc.wait("cam1:NumImagesCounter_RBV", 2)
        yield ioc, flag


def test_sigterm_waits_for_a_slow_write(tmp_path):
    with stalled(tmp_path) as (ioc, flag):
        ioc.process.terminate()
        with pytest.raises(subprocess.TimeoutExpired):
            ioc.process.wait(11)
        flag.unlink()
        assert ioc.process.wait(20) == 0
    assert len(list(ioc.data.glob("slow/*.fits"))) == 2
    assert night.outcomes(ioc.data) == ["saved", "saved"]


def test_sigterm_saves_stuck_images_elsewhere_and_says_where(tmp_path):
    with stalled(tmp_path, write_timeout_s=2) as (ioc, _):
        ioc.wait("fits1:Unsaved_RBV", 2)
        with pytest.raises(Refused, match="stuck"):
            ioc.put(":sm1:Recover")
    paths = re.findall(r"is saved as (\S+)", ioc.log.read_text())
    assert [row["files"] for row in night.rows(ioc.data)] == paths and len(paths) == 2
    assert [read_fits(path)[0].header["EXPID"] for path in paths] == [Path(p).stem for p in paths]


def test_a_killed_iocs_pending_images_are_written_and_logged(tmp_path):
    with stalled(tmp_path) as (ioc, flag):
        server = ioc.child("pixelserver")
        eventually(
            lambda: any(ioc.data.glob("slow/.*.part")) and any(ioc.data.glob(".*.exposures"))
        )
        ioc.process.kill()
        ioc.process.wait()
    with Ioc(tmp_path / "instrument.yaml", tmp_path, prefix="STALL:"):
        flag.unlink()
        eventually(lambda: night.outcomes(ioc.data) == ["saved", "saved"] and not alive(server))


def test_a_killed_iocs_exposure_is_logged_as_failed(tmp_path):
    config = small.one_array(tmp_path)
    with Ioc(config, tmp_path, fast=False, prefix="KILLED:") as ioc:
        ioc.set(AcquireTime=600)
        ioc.start("cam1:Acquire")
        eventually(lambda: any(ioc.data.glob(".*.exposures")))
        exposure = ioc.get("cam1:ExposureId_RBV")
        ioc.process.kill()
    with Ioc(config, tmp_path, prefix="KILLED:") as ioc:
        (row,) = eventually(lambda: night.rows(ioc.data))
        assert (row["id"], row["outcome"]) == (exposure, "failed")


@pytest.mark.parametrize("role", ["board", "pixelserver"])
@pytest.mark.parametrize(("dead", "healthy"), [("A1", "A2"), ("A2", "A1")])
def test_a_joint_file_has_the_healthy_array_and_only_its_cards(tmp_path, role, dead, healthy):
    with Ioc(small.nici(tmp_path), tmp_path, fast=False) as ioc:
        ioc.put("fits1:Object", "M42")
        ioc.put(f":{healthy}:cam1:AcquireTime", 2)
        finished = ioc.start(":Acquire")
        ioc.wait("cam1:ExposureId_RBV", bool)
        ioc.child(role, dead).kill()
        finished()
        (row,) = night.rows(ioc.data)
        assert row["outcome"] == "saved" and row["cause"].startswith(dead)
        primary, image, program = read_fits(row["files"])
        assert primary.header["DETECT"] == image.header["DETECT"] == f"Array{healthy[1]}"
        assert (primary.header["OBJECT"], primary.header["EXPTIME"]) == ("M42", 2)
        assert program.name == "SEQUENCER" and ioc.get(":sm1:State_RBV") == "Error"
        ioc.put(":sm1:Recover")
        ioc.put(":Acquire")
        assert ioc.file()[0].header["DETECT"] == "Array1 Array2"


def test_recover_finishes_a_cube_in_any_folder(tmp_path):
    with Ioc(small.one_array(tmp_path), tmp_path, fast=False) as ioc:
        (ioc.data / "a/b").mkdir(parents=True)
        ioc.put("fits1:FilePath", "a/b")
        ioc.set(Streaming="Yes", NumImages=0, AcquireTime=0.01)
        finished = ioc.start("cam1:Acquire")
        ioc.wait("cam1:NumImagesCounter_RBV", lambda count: count > 20)
        ioc.put("fits1:FilePath", ".")
        ioc.child("pixelserver").kill()
        finished()
        ioc.put(":sm1:Recover")
        (path,) = ioc.data.glob("a/b/*")
        assert len(read_fits(path)[1].data) > 10
        eventually(lambda: [row["files"] for row in night.rows(ioc.data)] == [str(path)])


@contextmanager
def lossy(target):
    """A TCP relay. Each connection that is put in the set swallows all its bytes from then on."""
    connections, deaf = [], set()

    def carry(source, sink, connection):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                if connection not in deaf:
                    sink.sendall(data)

    def attend():
        with suppress(OSError):
            while True:
                near = stack.enter_context(server.accept()[0])
                far = stack.enter_context(socket.create_connection(("127.0.0.1", target)))
                connections.append(near)
                for ends in (near, far), (far, near):
                    threading.Thread(target=carry, args=(*ends, near), daemon=True).start()

    with ExitStack() as stack, socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=attend, daemon=True).start()
        yield server.getsockname()[1], lambda: deaf.update(connections)


def test_a_silent_scan_link_is_noticed_while_idle_and_recover_makes_another(tmp_path):
    port = network.free_port()
    with rigged(tmp_path, InProcess) as rig, lossy(port) as (relay, go_deaf):
        control, board = f"ipc://{tmp_path}/p", f"ipc://{tmp_path}/b"
        rig._serve(process.pixel_server(control, f"tcp://127.0.0.1:{port}", None, rig.data, []))
        rig._serve(process.board(board, None, []))
        rig.use({"pixelserver": control, "board": board, "scans": f"tcp://127.0.0.1:{relay}"})
        rig.serve(small.one_array(tmp_path)).acquire()
        go_deaf()
        eventually(lambda: "the link for scans is silent" in rig.error, timeout=90)
        rig.put(":sm1:Recover")
        rig.acquire()
