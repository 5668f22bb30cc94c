"""The board's data handler: which TRG rises give a pixel, and where images open and close.

SOI and EOI act as levels. A conversion is ready some time after its TRG, and gives a pixel if an
image is open then. So at each TRG the handler is run ahead, and the edges that it meets on the way
are put before that TRG.
"""

from collections.abc import Callable, Hashable
from typing import NamedTuple, cast

from sequencer.waveform.events import Event, Kind
from sequencer.waveform.framing import Framing, Levels

from . import hardware as hw


class Handler(NamedTuple):
    """The data handler's state.

    The ADC is `busy` for some cycles more, and the handler is `deaf` to SOI and EOI for some.
    """

    recording: bool = False
    busy: int = 0
    deaf: int = 0

    def trigger(self, word: int, ahead: Levels) -> tuple["Handler", list[Event]]:
        """TRG rises, with `word` on the other lines."""
        if self.busy:
            lost = Event(Kind.LOST, 0, hw.CONVERSION_CYCLES - self.busy)
            return self, [lost] if self.recording else []
        handler = self
        events: list[Event] = []
        at = 0
        for cycles, bits in ahead:
            heard = min(cycles, hw.READY_CYCLES - at)
            was_open = handler.recording
            handler, edges = handler.hold(heard, bits)
            ready = heard < cycles
            if ready and handler.recording and not bits >> hw.EOI & 1:
                events += *edges, Event(Kind.CONVERT, 0, word), *_missed(ahead)
                sending = Handler(recording=True, busy=hw.CONVERSION_CYCLES, deaf=hw.EOI_CYCLES - 1)
                return sending, events
            events += edges
            if was_open and bits >> hw.EOI & 1:
                events.append(Event(Kind.DROPPED, 0, at))
            at += heard
            if ready:
                break
        else:  # the piece ends first, and nothing more is known
            if handler.recording:
                events.append(Event(Kind.CONVERT, 0, word))
        return Handler(handler.recording, hw.CONVERSION_CYCLES, at), events

    def hold(self, cycles: int, word: int) -> tuple["Handler", list[Event]]:
        """With both SOI and EOI high, it opens and closes an empty image in every two cycles."""
        heard = cycles - self.deaf
        recording = self.recording
        events = []
        start = word >> hw.SOI & 1
        end = word >> hw.EOI & 1
        if heard > 0 and start and end:
            recording ^= bool(heard % 2)
            events.append(Event(Kind.OVERLAP, 0))
        elif heard > 0 and (start or end):
            recording = bool(start)
        if self.recording and heard > 0 and end:
            events.append(Event(Kind.CLOSE, 0))
        if recording and heard > 0 and (end or not self.recording):
            events.append(Event(Kind.OPEN, 0))
        return Handler(recording, max(0, self.busy - cycles), max(0, -heard)), events


def _missed(ahead: Levels) -> list[Event]:
    """An EOI that comes and goes while the handler sends a pixel."""
    at = 0
    for cycles, bits in ahead:
        if bits >> hw.EOI & 1 and at > hw.READY_CYCLES and at + cycles < hw.EOI_CYCLES:
            return [Event(Kind.MISSED, 0, at)]
        at += cycles
    return []


class _DataHandler(Framing):
    horizon = hw.EOI_CYCLES + 1
    mask = 1 << hw.SOI | 1 << hw.EOI
    ended = ((horizon, 1 << hw.EOI),)

    def step(
        self, state: Hashable, previous: int, word: int, cycles: int, ahead: Callable[[], Levels]
    ) -> tuple[Hashable, list[Event]]:
        handler = cast(Handler, state or Handler())
        events: list[Event] = []
        if (word & ~previous) >> hw.TRG & 1:
            # TRG leads the other lines by a cycle, so it sees the word before its own.
            handler, events = handler.trigger(previous, ahead())
        handler, edges = handler.hold(cycles, word)
        return handler, events + edges

    def recording(self, state: Hashable) -> bool:
        return isinstance(state, Handler) and state.recording


DATA_HANDLER = _DataHandler()
