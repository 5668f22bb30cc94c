"""How long a far end may be silent."""

import os
import threading
from itertools import count, cycle
from pathlib import Path

import pytest
import zmq

from ioc.link.silence import PING_S, Silence, is_working
from tests.support import eventually


def seconds_allowed(working, receiving, heard=True):
    silence = Silence(3, cycle(working).__next__, cycle(receiving).__next__)
    if heard:
        silence.end()
    return next(pings for pings in count(1) if silence.is_too_long()) * PING_S


def test_an_idle_far_end_gets_under_two_seconds_once_it_has_started():
    assert seconds_allowed([False], [False]) == pytest.approx(1.6)
    assert seconds_allowed([False], [False], heard=False) == pytest.approx(3.2)


@pytest.mark.parametrize(
    ("working", "receiving"),
    [([True], [False]), ([False], [True]), ([False, False, True], [True, False])],
    ids=["it computes", "we receive", "the two take turns"],
)
def test_a_reply_that_work_holds_up_gets_a_minute(working, receiving):
    assert seconds_allowed(working, receiving) == pytest.approx(60.2)


def test_other_arrays_traffic_hardly_hides_a_frozen_far_end():
    assert seconds_allowed([False], [False] * 4 + [True]) < 2


def test_zeromqs_own_thread_is_told_from_the_others():
    assert is_working(os.getpid(), Path("/proc/thread-self/comm").read_text().strip())
    with zmq.Context() as z, z.socket(zmq.PUSH) as sender, z.socket(zmq.PULL) as receiver:
        sender.connect(f"tcp://127.0.0.1:{receiver.bind_to_random_port('tcp://127.0.0.1')}")
        eventually(lambda: not is_working(os.getpid(), "ZMQbg/IO"))
        seen, image = threading.Event(), bytes(10_000_000)

        def stream():
            while not seen.is_set():
                sender.send(image, copy=False)
                receiver.recv(copy=False)

        (thread := threading.Thread(target=stream)).start()
        try:
            eventually(lambda: is_working(os.getpid(), "ZMQbg/IO"))
        finally:
            seen.set()
            thread.join()
