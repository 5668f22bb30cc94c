"""Gemini's records, with a client that holds the IOC to the order which seqexec needs."""

from contextlib import contextmanager

import pytest
from numpy.testing import assert_allclose

from tests.support import eventually
from tests.support.live import read_fits
from tests.support.small import GAIN

WATCHED = (
    "apply.CLID",
    "apply.VAL",
    "applyC.CLID",
    "applyC.VAL",
    "observeC.VAL",
    "stop.MARK",
    "abort.MARK",
)


class Rejected(Exception):
    pass


class Sender:
    def __init__(self, ioc, events):
        self.ioc, self._events = ioc, events

    def events(self, start=0):
        return [(name.removeprefix(":dc:"), value) for name, value in self._events[start:]]

    def command(self, cad, **arguments):
        """Gives the events from the START to the command's end."""
        for letter, text in arguments.items():
            self.ioc.put(f":dc:{cad}.{letter}", text)
        if not arguments:
            self.ioc.put(f":dc:{cad}.DIR", "MARK")
        assert self.ioc.get(f":dc:{cad}.MARK") == 1
        start = len(self._events)
        self.ioc.put(":dc:apply.DIR", "START")
        number = dict(self.events(start))["apply.VAL"]
        if number <= 0:
            message = self.ioc.get(":dc:apply.MESS$")
            assert not any(name.endswith("C.VAL") for name, _ in self.events(start))
            self.ioc.put(":dc:apply.DIR", "CLEAR")
            raise Rejected(message)
        eventually(lambda: dict(self.events(start)).get("applyC.VAL") in ("IDLE", "ERR"))
        events = self.events(start)
        order = [
            ("apply.CLID", number),
            ("apply.VAL", number),
            ("applyC.CLID", number),
            ("applyC.VAL", "BUSY"),
        ]
        assert [event for event in events if not event[0].endswith("MARK")][:4] == order
        return events

    def observe(self, label):
        events = self.command("observe", A=label)
        cars = [event for event in events if event[0].endswith("C.VAL")]
        assert cars[:3] == [
            ("applyC.VAL", "BUSY"),
            ("observeC.VAL", "BUSY"),
            ("applyC.VAL", "IDLE"),
        ]
        assert not any(name.endswith("MARK") for name, _ in events)

    def outcome(self):
        eventually(lambda: dict(self.events()).get("observeC.VAL") != "BUSY")
        return dict(self.events())["observeC.VAL"]


@contextmanager
def sender(ioc):
    with ioc.watch(*(f":dc:{name}" for name in WATCHED)) as events:
        yield Sender(ioc, events)


def test_setup_then_observe(slow, scene):
    slow.show(scene)
    with (
        sender(slow) as gemini,
        slow.watch(*(f":dc:sad:{flag}" for flag in ("prep", "acq", "rdout"))) as flags,
    ):
        gemini.command("obsSetup", A="0.25", B="arc_d", C="1", D="2", E="2", F="full")
        assert (slow.get(":dc:obsSetup.VALE"), slow.get(":A2:cam1:NumReads_RBV")) == ("2", 2)
        gemini.observe("S20261220S0001")
        assert gemini.outcome() == "IDLE"
    file = read_fits(slow.data / "dhs" / "S20261220S0001.fits")
    assert_allclose(file[1].data, scene * 0.5 / GAIN, atol=2.01)
    assert (file[0].header["DATALAB"], file[2].name) == ("S20261220S0001", "SCI")
    assert [name[8:] for name, value in flags if value][:3] == ["prep", "acq", "rdout"]
    assert [slow.get(f":dc:{name}") for name in ("health", "state", "prep", "acq", "rdout")] == [
        "GOOD",
        "RUNNING",
        0,
        0,
        0,
    ]


@pytest.mark.parametrize(
    ("cad", "arguments", "cause"),
    [
        ("obsSetup", {"A": "0.001", "D": "1"}, "minimum time"),
        ("obsSetup", {"A": "1", "D": "many"}, "not a number"),
        ("observe", {"A": "../up"}, "data label"),
        ("pause", {}, "cannot be paused"),
    ],
)
def test_rejection(slow, cad, arguments, cause):
    with sender(slow) as gemini:
        with pytest.raises(Rejected, match=cause):
            gemini.command(cad, **arguments)
        assert (
            slow.get(f":dc:{cad}"),
            slow.get(f":dc:{cad}.MARK"),
            slow.get("cam1:AcquireTime_RBV"),
        ) == (-1, 0, 1)
        assert gemini.command("park")[-1] == ("applyC.VAL", "IDLE")


@pytest.mark.parametrize(("cad", "seconds", "kept"), [("stop", "1", True), ("abort", "600", False)])
def test_stop_and_abort_end_in_idle_after_their_mark(slow, cad, seconds, kept):
    with sender(slow) as gemini:
        gemini.command("obsSetup", A=seconds, D="1", E="1")
        gemini.observe(cad)
        start = len(gemini.events())
        gemini.command(cad)
        assert gemini.outcome() == "IDLE"
        events = [event for event in gemini.events(start) if not event[0].startswith("apply")]
        assert events == [
            (f"{cad}.MARK", 1),
            (f"{cad}.MARK", 2),
            (f"{cad}.MARK", 0),
            ("observeC.VAL", "IDLE"),
        ]
    assert (slow.data / "dhs" / f"{cad}.fits").exists() == kept
    assert slow.get(":dc:health") == "GOOD"


def test_failure_is_busy_then_err_and_init_recovers(slow):
    with sender(slow) as gemini:
        gemini.command("obsSetup", A="600", D="1", E="1")
        gemini.observe("doomed")
        slow.put(":A2:cam1:Abort")
        assert (gemini.outcome(), slow.get(":dc:observeC.OMSS"), slow.get(":dc:health")) == (
            "ERR",
            "Aborted",
            "BAD",
        )
        assert gemini.command("test")[-1] == ("applyC.VAL", "ERR")
        assert gemini.command("init")[-1] == ("applyC.VAL", "IDLE")
        assert (slow.get(":dc:health"), slow.get(":dc:applyC.OMSS")) == ("GOOD", "")
