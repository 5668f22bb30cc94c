"""What a peer of an earlier release is sent. The real ones run in tests/reference/test_peers.py."""

import json

import numpy as np
import pytest
import yaml

from ioc.compat.peer import Feature, Peer
from ioc.controllers.reb.messages import BoardStatus, Stepped
from ioc.signals.refused import Refused
from pixelserver.link import messages as m
from pixelserver.link import wire
from pixelserver.messages import Repeat, Scan, do
from tests.support import ROOT

FIRST, SECOND, PRESENT = Peer(0), Peer(2), Peer()
NAMES = yaml.safe_load((ROOT / "tests/reference/release-0.1.0/names.yaml").read_text())
WORDS = np.zeros(1, "u2")
TIMES = {"lit_ns": 4, "dark_ns": 5, "timer_ns": 6}
JOINED = m.Joined(WORDS, 1, 2, 3, ("FF",), cards=(), **TIMES)


def fields_sent(peer, message):
    header = json.loads(wire.encode(peer.outgoing(message))[0])
    return {*header["fields"], *(name for name, _, _ in header["arrays"])}


def script_sent(peer, *script):
    return peer.outgoing(m.Submit(script, {})).image


@pytest.mark.parametrize(
    "message", [JOINED, Scan(1, 2, 3, 4, 5, WORDS, **TIMES), BoardStatus(1, 2, lag_ns=3)]
)
def test_the_first_release_gets_only_the_fields_that_it_knows(message):
    assert fields_sent(FIRST, message) == set(NAMES["messages"][type(message).__name__])


def test_the_second_lacks_only_the_timer():
    assert fields_sent(PRESENT, JOINED) - fields_sent(SECOND, JOINED) == {"timer_ns"}


def test_an_unknown_request_is_answered_in_its_place():
    assert [peer.answer_for(Stepped()) for peer in (SECOND, PRESENT)] == [m.Done(0), None]
    assert [peer.answer_for(m.Leftovers(True)) for peer in (FIRST, SECOND)] == [m.Done(""), None]


def test_calibrations_are_named_and_forgotten_as_each_release_can():
    keep = do("KEEP", "dark 9 A SCI")
    script = do("FORGET", "dark", 9, 7), do("FORGET", "linearity", 8), Repeat(2, (keep,))
    assert script_sent(PRESENT, *script) == script
    assert script_sent(SECOND, *script) == (do("FORGET", "dark", 7), Repeat(2, (keep,)))
    assert script_sent(FIRST, *script) == (Repeat(2, (do("KEEP", "dark 0 A SCI"),)),)


def test_what_cannot_be_adapted_is_refused():
    SECOND.require(Feature.ARCHON)
    with pytest.raises(Refused, match="too old to fetch a stored frame"):
        SECOND.require(Feature.STORED_FRAME)
