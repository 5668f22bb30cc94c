"""The board's data handler: which TRG rises give a pixel, and where images open and close.

SOI and EOI act as levels. A conversion is ready some time after its TRG, and gives a pixel if an
image is open then. So at each TRG the handler is run ahead, and the edges that it meets on the way
are put before that TRG.
"""

from typing import NamedTuple

from . import hardware as hw
from .events import Event, Kind

FRAMING = 1 << hw.SOI | 1 << hw.EOI
HORIZON = hw.EOI_CYCLES + 1
Levels = tuple[tuple[int, int], ...]
"""Cycles, and the SOI and EOI bits of the word, for each stretch of the next HORIZON cycles."""


def joined(first: Levels, then: Levels, times: int = 1) -> Levels:
    """`first`, that many times over, followed by `then`."""
    levels: list[tuple[int, int]] = []
    left = HORIZON
    if len(first) == 1:
        first, times = ((first[0][0] * times, first[0][1]),), 1
    for cycles, bits in (*first * min(times, HORIZON), *then):
        if not left:
            break
        if taken := min(cycles, left):
            left -= taken
            before = levels.pop()[0] if levels and levels[-1][1] == bits else 0
            levels.append((before + taken, bits))
    return tuple(levels)


class Handler(NamedTuple):
    """The ADC is `busy` for some cycles more, and the handler is `deaf` to SOI and EOI for some."""

    recording: bool = False
    busy: int = 0
    deaf: int = 0

    def trigger(self, word: int, ahead: Levels) -> tuple["Handler", list[Event]]:
        """TRG rises, with `word` on the other lines."""
        if self.busy:
            lost = Event(Kind.LOST, 0, hw.CONVERSION_CYCLES - self.busy)
            return self, [lost] if self.recording else []
        handler, events, at = self, list[Event](), 0
        for cycles, bits in ahead:
            heard = min(cycles, hw.READY_CYCLES - at)
            was_open = handler.recording
            handler, edges = handler.hold(heard, bits)
            ready = heard < cycles
            if ready and handler.recording and not bits >> hw.EOI & 1:
                events += *edges, Event(Kind.CONVERT, 0, word), *_missed(ahead)
                return Handler(True, hw.CONVERSION_CYCLES, hw.EOI_CYCLES - 1), events
            events += edges
            if was_open and bits >> hw.EOI & 1:
                events.append(Event(Kind.DROPPED, 0, at))
            at += heard
            if ready:
                break
        else:  # the piece ends first, and nothing more is known
            events += [Event(Kind.CONVERT, 0, word)] if handler.recording else []
        return Handler(handler.recording, hw.CONVERSION_CYCLES, at), events

    def hold(self, cycles: int, word: int) -> tuple["Handler", list[Event]]:
        """With both SOI and EOI high, it opens and closes an empty image in every two cycles."""
        heard, recording, events = cycles - self.deaf, self.recording, []
        start, end = word >> hw.SOI & 1, word >> hw.EOI & 1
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
