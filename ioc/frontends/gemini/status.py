"""Gemini's status records."""

import time
from collections.abc import Callable
from typing import Any

from ioc.instrument import Instrument
from ioc.signals.kinds import LONG_SECONDS, Boolean, Kind, Name, Real, Whole
from ioc.signals.signal import Alarm, Signal

_FLAG = Whole(0, 1)
_ACTIVATE = Boolean(("Deactivate", "Activate"))
_PLACES = "dc:", "dc:sad:", "sad:dc:"  # NIRI's clients use the first two, and GNIRS's the third too
_J2000_S, _JULIAN_YEAR_S = 946_728_000, 365.25 * 86400


class Status:
    def __init__(self, instrument: Instrument) -> None:
        self._group = instrument.group
        self._arrays = instrument.arrays
        monitor = instrument.monitor
        beats = instrument.beats
        first = instrument.arrays[0]
        states = [array.camera.state for array in self._arrays]
        preparing = [array.camera.preparing for array in self._arrays]
        left = [array.camera.remaining for array in self._arrays]
        shortest = [array.camera.minimum for array in self._arrays]
        record = self._record
        any_is = self._any_is

        def health() -> str:
            return "BAD" if monitor.error else "GOOD"

        def state() -> str:
            if any_is("Initializing"):
                return "INITIALIZING"
            return "PROCESSING" if any_is("Acquire", "Readout", "Saving", "Waiting") else "RUNNING"

        def integrates() -> int:
            return 0 if _most(preparing) else any_is("Acquire")

        def spool_is_up() -> int:
            return int(first.path.link.up)

        record("health", Name(), "GOOD or BAD", health, monitor.state)
        record("state", Name(), "RUNNING, or PROCESSING an image", state, *states)
        record("prep", _FLAG, "Preparing an exposure", lambda: _most(preparing), *preparing)
        record("acq", _FLAG, "Integrating", integrates, *states, *preparing)
        record(
            "rdout", _FLAG, "Reading out or saving", lambda: any_is("Readout", "Saving"), *states
        )
        record(
            "dhsConnected", _FLAG, "The spool's pixel server is up", spool_is_up, monitor.message
        )
        record("heartBeat", _FLAG, "Toggles each second", lambda: beats.value % 2, beats)
        record("timeLeft", Name(), "Seconds left", lambda: f"{_most(left):.1f}", *left)
        record("minInt", LONG_SECONDS, "Shortest integration", lambda: _most(shortest), *shortest)
        record("detType", Name(), "The kind of detector", lambda: first.kind.model)
        serial = f"{first.name} (emulated)" if first.controller.simulated else first.name
        record("detID", Name(), "The detector", lambda: serial)
        kind, doc = Real(0, 1e4, "year", 8), "Julian epoch of the last Acquire"
        epochs = [self._group.status(f"{place}obsepoch", kind, 0.0, doc) for place in _PLACES]

        def stamp() -> None:
            for epoch in epochs if first.camera.preparing.value else ():
                epoch.set(2000 + (time.time() - _J2000_S) / _JULIAN_YEAR_S)

        for epoch in epochs:
            epoch.set(0.0, Alarm.INVALID)
        first.camera.preparing.watch(stamp)
        for name in ("dc:C1Tmp", "dc:footLGain"):
            self._group.follower(name, first.camera.kelvin)
        self.active = self._group.control(
            "dc:activate", _ACTIVATE, True, "Whether observe is allowed", self._activate
        )
        self._group.follower("dc:sad:activate", self.active)

    def _activate(self, active: bool) -> None:
        self.active.post(active)

    def _any_is(self, *names: str) -> int:
        return int(any(array.camera.state.value in names for array in self._arrays))

    def _record(
        self, name: str, kind: Kind[Any], doc: str, value: Callable[[], Any], *sources: Signal[Any]
    ) -> None:
        twins = [self._group.status(place + name, kind, value(), doc) for place in _PLACES]

        def update() -> None:
            shown = value()
            for signal in twins:
                signal.set(shown, Alarm.MAJOR if shown == "BAD" else Alarm.NONE)

        update()
        for source in sources:
            source.watch(update)


def _most(signals: list[Signal[Any]]) -> Any:
    return max(signal.value for signal in signals)
