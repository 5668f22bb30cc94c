"""Gemini's status records."""

from collections.abc import Callable
from typing import Any

from ioc.instrument.camera import LONG_SECONDS
from ioc.instrument.instrument import Instrument
from ioc.signals.kinds import Kind, Name, Whole
from ioc.signals.signal import Alarm, Group, Signal

_FLAG = Whole(0, 1)


def publish(group: Group, instrument: Instrument) -> None:
    monitor, beats, first = instrument.monitor, instrument.beats, instrument.arrays[0].camera
    left, shortest = first.remaining, first.minimum
    states = [array.camera.state for array in instrument.arrays]
    preparing = [array.camera.preparing for array in instrument.arrays]

    def record(
        name: str, kind: Kind[Any], doc: str, value: Callable[[], Any], *sources: Signal[Any]
    ) -> None:
        """NIRI's clients look under `dc:sad:`, and GNIRS's for some under `dc:`."""
        twins = [group.status(prefix + name, kind, value(), doc) for prefix in ("", "sad:")]

        def update() -> None:
            shown = value()
            for signal in twins:
                signal.set(shown, Alarm.MAJOR if shown == "BAD" else Alarm.NONE)

        for source in sources:
            source.watch(update)

    def any_is(*names: str) -> int:
        return int(any(state.value in names for state in states))

    def health() -> str:
        return "BAD" if monitor.error else "GOOD"

    def state() -> str:
        if any_is("Initializing"):
            return "INITIALIZING"
        return "PROCESSING" if any_is("Acquire", "Readout", "Saving", "Waiting") else "RUNNING"

    def prepares() -> int:
        return max(signal.value for signal in preparing)

    def integrates() -> int:
        return 0 if prepares() else any_is("Acquire")

    record("health", Name(), "GOOD or BAD", health, monitor.state)
    record("state", Name(), "RUNNING, or PROCESSING an image", state, *states)
    record("prep", _FLAG, "Preparing an exposure", prepares, *preparing)
    record("acq", _FLAG, "Integrating", integrates, *states, *preparing)
    record("rdout", _FLAG, "Reading out or saving", lambda: any_is("Readout", "Saving"), *states)
    record("dhsConnected", _FLAG, "The DHS spool is always there", lambda: 1)
    record("activate", _FLAG, "The arrays are always biased", lambda: 1)
    record("heartBeat", _FLAG, "Toggles each second", lambda: beats.value % 2, beats)
    record("timeLeft", Name(), "Seconds left", lambda: f"{left.value:.1f}", left)
    record("minInt", LONG_SECONDS, "Shortest integration", lambda: shortest.value, shortest)
    record("integTime", LONG_SECONDS, "Integration time", lambda: first.time.value, first.time)
    record("coadds", Whole(), "Coadds", lambda: first.coadds.value, first.coadds)
