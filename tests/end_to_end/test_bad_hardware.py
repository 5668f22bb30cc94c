"""A fibre that spoils scans and a disk that stalls, under real processes."""

import os
import re
import threading
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
import zmq
from numpy.testing import assert_allclose

from pixelserver.link import wire
from pixelserver.link.security import next_port
from tests.support import ROOT, eventually, small
from tests.support.live import Ioc, Refused, read_fits
from tests.support.small import GAIN

STALLING_DISK = """
import os, time
def fsync(file, real=os.fsync):
    while os.path.exists({flag!r}):
        time.sleep(0.01)
    real(file)
os.fsync = fsync
"""
SLOW_FOLDER = """
import os, sys, time
def statvfs(path, real=os.statvfs):
    if "asleep" in str(path):
        time.sleep(3)
    if os.path.exists(f"{path}/busy"):  # this keeps Python's lock, so the whole process is silent
        os.remove(f"{path}/busy")
        interval, end = sys.getswitchinterval(), time.monotonic() + 2.2
        sys.setswitchinterval(100)
        time.sleep(0.02)
        while time.monotonic() < end:
            pass
        sys.setswitchinterval(interval)
    return real(path)
os.statvfs = statvfs
"""


def customized(folder):
    """Runs a command with this folder's sitecustomize.py."""
    return ["env", f"PYTHONPATH={folder}{os.pathsep}{os.environ.get('PYTHONPATH', ROOT)}"]


@contextmanager
def fibre(source, target):
    """Relays scans. The next ones go through the functions that are put in the list."""
    faults, over = [], threading.Event()

    def relay():
        with zmq.Context() as z, z.socket(zmq.PULL) as board, z.socket(zmq.PUSH) as server:
            board.bind(source)
            server.connect(target)
            while not over.is_set():
                if board.poll(50):
                    scan, _ = wire.decode(board.recv_multipart())
                    for sent in faults.pop(0)(scan) if faults else [scan]:
                        server.send_multipart(sent if type(sent) is list else wire.encode(sent))

    (thread := threading.Thread(target=relay)).start()
    try:
        yield faults
    finally:
        over.set()
        thread.join()


@pytest.fixture(scope="module")
def relayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fibre")
    source = f"ipc://{folder}/in"
    with Ioc(small.nici(folder, arrays={"A1": {"scans": source}, "A2": None}), folder) as ioc:
        (control,) = re.findall(r"ipc:\S+", " ".join(ioc.child("pixelserver").cmdline()))
        with fibre(source, next_port(control)) as faults:
            yield ioc, faults


def intact(scan):
    return [scan]


@pytest.mark.parametrize(
    ("place", "fault", "cause"),
    [
        (1, lambda scan: [], "lost scan: number"),
        (3, lambda scan: [], "lost scan: the board sent"),
        (1, lambda scan: [scan, scan], "doubled or late scan"),
        (2, lambda scan: [replace(scan, words=scan.words[:-1])], "short scan"),
        (2, lambda scan: [[b"noise"]], "damaged scan"),
    ],
)
def test_a_bad_scan_is_an_error_and_makes_no_image(relayed, scene, place, fault, cause):
    ioc, faults = relayed
    ioc.show(scene)
    before = ioc.get("cam1:ArrayCounter_RBV"), set(ioc.data.glob("*.fits"))
    faults += [*[intact] * place, fault]
    ioc.set(SampleMode="Fowler", NumReads=2, Acquire=1)
    assert cause in ioc.get(":sm1:Message_RBV")
    ioc.put(":sm1:Recover")
    assert (ioc.get("cam1:ArrayCounter_RBV"), set(ioc.data.glob("*.fits"))) == before
    assert_allclose(ioc.acquire(), scene / GAIN, atol=1.01)


def test_a_scan_from_before_a_reset_is_dropped(relayed, scene):
    ioc, faults = relayed
    ioc.show(scene)
    faults += [lambda s: [replace(s, epoch=s.epoch - 1, words=np.zeros_like(s.words)), s]]
    assert_allclose(ioc.acquire(SampleMode="Fowler"), scene / GAIN, atol=1.01)
    assert "came late" in ioc.log.read_text()


@pytest.mark.parametrize("streaming", ["No", pytest.param("Yes", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_stalled_disk_is_an_error_and_its_images_are_still_written(tmp_path, scene, streaming):
    flag = tmp_path / "stall"
    (tmp_path / "sitecustomize.py").write_text(STALLING_DISK.format(flag=str(flag)))
    config = small.one_array(tmp_path, write_timeout_s=0.5)
    with Ioc(config, tmp_path, fast=False, wrapper=customized(tmp_path)) as ioc:
        ioc.show(scene)
        ioc.put("fits1:FileName", "held")
        flag.touch()
        ioc.set(AcquireTime=0.01, NumImages=5, ImageMode="Multiple", Streaming=streaming, Acquire=1)
        assert "no more buffers" in ioc.get(":sm1:Message_RBV")
        assert not list(ioc.data.glob("held*"))
        flag.unlink()
        for path in eventually(lambda: list(ioc.data.glob("held*"))):
            frames = read_fits(path)[1].data.reshape(-1, *scene.shape)
            assert len(frames) == (5 if streaming == "Yes" else 1)
            assert_allclose(frames[-1], scene * 0.01 / GAIN, atol=1.01)
        ioc.put(":sm1:Recover")
        assert_allclose(ioc.acquire(NumImages=1), scene * 0.01 / GAIN, atol=1.01)


@pytest.mark.slow
def test_a_slow_folder_or_a_busy_pixel_server_is_not_taken_for_a_frozen_one(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SLOW_FOLDER)
    config = small.one_array(tmp_path, write_timeout_s=2.7)
    with Ioc(config, tmp_path, wrapper=customized(tmp_path)) as ioc:
        (ioc.data / "asleep").mkdir()
        with pytest.raises(Refused, match=r"the disk has not answered in 2\.7 s"):
            ioc.put("fits1:FilePath", "asleep")
            ioc.put("cam1:Acquire")
        ioc.put("fits1:FilePath", ".")
        (ioc.data / "busy").touch()
        ioc.acquire()
        assert ioc.get(":sm1:State_RBV") == "OK" and not (ioc.data / "busy").exists()
