"""The pixel server's end of the link."""

import threading
import tracemalloc

import pytest

from ioc.link import messages as m
from ioc.link.pixels import PixelService
from pixelserver.pipeline import Options

SETUP = m.SetupPixels(Options(1 << 20, (1024, 1024)))


@pytest.fixture
def service(tmp_path):
    service = PixelService(f"ipc://{tmp_path}/a", f"ipc://{tmp_path}/b", None, tmp_path)
    yield service
    service.close()
    service.context.term()


def test_a_new_ioc_does_not_get_the_answer_to_an_old_ones_request(service, monkeypatch, tmp_path):
    moving, replies = threading.Event(), []
    monkeypatch.setattr("pixelserver.storage.check_folder", lambda *_: moving.wait(30))
    monkeypatch.setattr(service, "reply", lambda *reply: replies.append(reply))
    service.handle(SETUP, 1)
    before = set(threading.enumerate())
    service.handle(m.CheckFolder("old"), 2)
    service.handle(SETUP, 1)
    service.handle(m.CheckFolder("new"), 2)
    waiting = set(threading.enumerate()) - before
    moving.set()
    for thread in waiting:
        thread.join()
    assert replies[2:] == [(2, m.Done(str(tmp_path / "new")))]


def test_unused_buffers_take_no_memory(service):
    tracemalloc.start()
    service.handle(SETUP, 1)
    taken = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert taken < 1e6
