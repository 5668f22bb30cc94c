"""Stands in for acm, the library under Gemini's seqexec, and holds the IOC to what that needs."""

from contextlib import contextmanager
from itertools import permutations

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

_ENDINGS = {"stop.MARK": "Stopped", "abort.MARK": "Aborted"}


class Rejected(Exception):
    pass


class Sender:
    """Like seqexec, it never sends CLEAR."""

    def __init__(self, ioc, events):
        self.ioc, self._events = ioc, events
        self._observing = 0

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

    def follow(self, cad):
        """Sends a command as acm's observe sender does, which then waits for the observation."""
        self._observing = len(self._events)
        return self.command(cad)

    def outcome(self):
        return eventually(lambda: report(self.events(self._observing)))


def report(events):
    """What acm makes of the events since an observe's START, or None if it is still waiting.

    That is Success, Stopped, Aborted, Paused, the record that failed the observation, or Hung.
    """
    command_id, busy = 0, False
    marked, mark = None, None  # the last MARK that it heeded, and that one's value
    ending = None
    for name, value in events:
        if name in ("apply.VAL", "applyC.CLID"):
            if value < max(command_id, 1):
                return "apply"
            command_id = value
        elif (name, value) == ("applyC.VAL", "ERR"):
            return "applyC"
        elif name in _ENDINGS:
            if ending or (marked, name) == ("abort.MARK", "stop.MARK"):
                continue
            if (marked, mark, value) == (name, 2, 0):
                ending = _ENDINGS[name]
            marked, mark = name, value
        elif (name, value) == ("observeC.VAL", "ERR"):
            return "Hung" if marked else "observeC"  # it cancels even its own timeout
        elif (name, value) == ("observeC.VAL", "BUSY"):
            busy = True
        elif (name, value) == ("observeC.VAL", "PAUSED") and not marked:
            return "Paused" if busy else "Hung"
        elif (name, value) == ("observeC.VAL", "IDLE") and (ending or (busy and not marked)):
            return ending or "Success"
    return None


def reports_on_reconnecting(ioc):
    """All that an acm which was observing may report, as its channels return in any order."""
    observing = [("apply.VAL", 1), ("observeC.VAL", "BUSY")]
    values = [(name, ioc.get(f":dc:{name}")) for name in _TYPES if name != "apply.CLID"]
    return {report([*observing, *order]) for order in permutations(values)}


@contextmanager
def sender(ioc):
    assert {name: ca.field_type(ioc.chid(f":dc:{name}")) for name in _TYPES} == _TYPES
    with ioc.watch(*(f":dc:{name}" for name in _TYPES)) as events:
        yield Sender(ioc, events)
