"""Stands in for acm, the library under Gemini's seqexec, and holds the IOC to what that needs."""

from contextlib import contextmanager

from epics import ca, dbr

from . import eventually

# acm silently drops a channel of any other native type.
_TYPES = {
    "apply.CLID": dbr.LONG,
    "apply.VAL": dbr.LONG,
    "applyC.CLID": dbr.LONG,
    "applyC.VAL": dbr.ENUM,
    "observeC.VAL": dbr.ENUM,
    "stop.MARK": dbr.SHORT,
    "abort.MARK": dbr.SHORT,
}


class Rejected(Exception):
    pass


class Sender:
    """Like seqexec, it never sends CLEAR."""

    def __init__(self, ioc, events):
        self.ioc, self._events, self._observing = ioc, events, 0

    def events(self, start=0):
        return [(name.removeprefix(":dc:"), value) for name, value in self._events[start:]]

    def command(self, cad=None, **arguments):
        """Gives applyC's last state."""
        for letter, text in arguments.items():
            self.ioc.put(f":dc:{cad}.{letter}", text)
        if cad and not arguments:
            self.ioc.put(f":dc:{cad}.DIR", "MARK")
        self.ioc.get(":dc:apply.VAL")
        start = len(self._events)
        self.ioc.put(":dc:apply.DIR", "START")
        number = dict(self.events(start))["apply.VAL"]
        if number <= 0:
            assert not any(name.endswith("C.VAL") for name, _ in self.events(start))
            raise Rejected(self.ioc.get(":dc:apply.MESS$"))
        ends = eventually(
            lambda: [v for n, v in self.events(start) if n == "applyC.VAL" and v != "BUSY"]
        )
        order = [*((name, number) for name in list(_TYPES)[:3]), ("applyC.VAL", "BUSY")]
        assert [event for event in self.events(start) if event[0] in list(_TYPES)[:4]][:4] == order
        return ends[0]

    def observe(self, label):
        self._observing = len(self._events)
        self.command("observe", A=label)

    def outcome(self):
        """Success, Stopped, Aborted, or the CAR that failed the observation."""
        return eventually(self._outcome)

    def _outcome(self):
        busy, ending, marks = False, None, {}
        for name, value in self.events(self._observing):
            if name.endswith("MARK") and ending not in ("Stopped", "Aborted"):
                heard = (marks.get(name), value) == (2, 0)
                ending = {"stop.MARK": "Stopped", "abort.MARK": "Aborted"}[name] if heard else "?"
                marks[name] = value
            elif (name, value) == ("applyC.VAL", "ERR"):
                return "applyC"
            elif (name, value) == ("observeC.VAL", "ERR"):
                assert ending is None, "acm would wait for ever"
                return "observeC"
            elif (name, value) == ("observeC.VAL", "BUSY"):
                busy = True
            elif name == "observeC.VAL" and busy and ending != "?":
                return ending or "Success"
        return None


@contextmanager
def sender(ioc):
    assert {name: ca.field_type(ioc.chid(f":dc:{name}")) for name in _TYPES} == _TYPES
    with ioc.watch(*(f":dc:{name}" for name in _TYPES)) as events:
        yield Sender(ioc, events)
