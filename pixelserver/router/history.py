"""What the scans that went into an image say about it."""

from collections import deque
from collections.abc import Collection
from typing import NamedTuple

from pixelserver.arrays import Pixels
from pixelserver.messages import Card, Frame, Scan


class Span(NamedTuple):
    """The start of an integration, the start of its first scan, and the end of its last."""

    exposure_ns: int
    start_ns: int
    end_ns: int

    def after(self, earlier: "Span | None") -> "Span":
        return earlier._replace(end_ns=self.end_ns) if earlier else self


class History:
    """An image is of the scans since the last one was sent. `coadd` spans those since the reset."""

    def __init__(self) -> None:
        self.span: Span | None = None
        self.coadd: Span | None = None
        self._notes: deque[tuple[int, tuple[Card, ...]]] = deque()
        self._noted: tuple[Card, ...] | None = None
        self._cards: tuple[Card, ...] | None = None
        self._sums_ns: dict[str, int] = {}
        self._sent = True

    def note(self, first_scan: int, cards: tuple[Card, ...]) -> None:
        self._notes.append((first_scan, cards))

    def add(self, scan: Scan) -> None:
        while self._notes and self._notes[0][0] <= scan.number:
            _, self._noted = self._notes.popleft()
        if self._sent:
            self.span, self._sums_ns, self._cards = None, {}, self._noted
        elif self._cards and self._cards is not self._noted:
            self._cards = tuple(card for card in self._cards if card in (self._noted or ()))
        span = Span(scan.exposure_ns, scan.start_ns, scan.end_ns)
        same_coadd = self.coadd and self.coadd.exposure_ns == scan.exposure_ns
        self.span, self.coadd = (
            span.after(self.span),
            span.after(self.coadd if same_coadd else None),
        )
        for name, ns in ("lit", scan.lit_ns), ("dark", scan.dark_ns), ("timer", scan.timer_ns):
            if ns is not None:
                self._sums_ns[name] = self._sums_ns.get(name, 0) + ns
        self._sent = False

    def drop(self, keywords: Collection[str]) -> None:
        if self._cards:
            self._cards = tuple(card for card in self._cards if card[0] not in keywords)

    def frame(self, data: Pixels, now_ns: int) -> Frame:
        self._sent = True
        span = self.span or Span(now_ns, now_ns, now_ns)
        lit, dark, timer = map(self._sums_ns.get, ("lit", "dark", "timer"))
        return Frame(data, *span, lit_ns=lit, dark_ns=dark, timer_ns=timer, cards=self._cards)
