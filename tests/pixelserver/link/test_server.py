"""The pixel server's end of the link."""

import select
import socket
import threading
import tracemalloc

import numpy as np
import pytest
import zmq

from pixelserver.link import messages as m
from pixelserver.link import wire
from pixelserver.link.security import Keys, connect
from pixelserver.link.server import PixelService
from pixelserver.messages import Options, Scan, Shown
from tests.support import network

SETUP = m.SetupPixels(Options(1 << 20, (1024, 1024)))
KEYS = Keys(*zmq.curve_keypair())


@pytest.fixture
def port():
    return network.free_port()


@pytest.fixture
def service(tmp_path, port):
    service = PixelService(f"ipc://{tmp_path}/a", f"tcp://127.0.0.1:{port}", KEYS, tmp_path)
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


def test_a_quiet_ioc_gets_the_newest_picture_and_the_count_before_its_reply(service, monkeypatch):
    sent = []
    monkeypatch.setattr(service, "_send", lambda message, _: sent.append(message))
    for time_ns in (1, 2, 3):
        service.emit(Shown(np.zeros((2, 2), "f4"), np.zeros((2, 2), "f4"), time_ns, 5, ""))
    service._flush()
    assert sent == []
    service.reply(1, m.Done())
    service._flush()
    assert (sent[0].time_ns, sent[0].images, sent[1:]) == (3, 15, [m.Done()])


def test_a_link_cut_during_its_first_scan_holds_nothing_up(service, port):
    """With keys, ZeroMQ calls the socket readable as soon as that scan has begun."""
    service.handle(SETUP, 1)
    pipeline = service._pipeline
    scan = Scan(pipeline.epoch, 0, 0, 0, 0, np.zeros(1 << 20, np.uint16))
    with socket.create_server(("127.0.0.1", 0)) as relay, service.context.socket(zmq.PUSH) as board:
        connect(board, f"tcp://127.0.0.1:{relay.getsockname()[1]}", KEYS)
        board.send_multipart(wire.encode(scan))
        with relay.accept()[0] as near, socket.create_connection(("127.0.0.1", port)) as far:
            passed = 0
            while passed < 50_000:
                for end in select.select([near, far], [], [])[0]:
                    passed += (far if end is near else near).send(end.recv(4096))
            service._fibre.poll(5000)
            service.work({service._fibre: zmq.POLLIN})
    assert (pipeline.received, pipeline.failure) == (0, "")


def test_unused_buffers_take_no_memory(service):
    tracemalloc.start()
    service.handle(SETUP, 1)
    taken = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert taken < 1e6
