"""QUICKLOOK: the image PVs and the displays."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pixelserver.fits import wcs
from pixelserver.fits.cards import merged
from pixelserver.fits.file import Product
from pixelserver.fits.sections import cut, is_section, overruns
from pixelserver.messages import MOST_SHOWN_WHOLE, Card, Shown

from .destination import Destination
from .preview import preview


def _ascending(section: str) -> str:
    """A tap is shown in the frame's own order, whichever way it was read."""
    return re.sub(r"(\d+):(\d+)", lambda ends: ":".join(sorted(ends.groups(), key=int)), section)


class QuickLook(Destination):
    name, aliases = "QUICKLOOK", ("QL",)
    stores = False
    _segment = 0
    _last: tuple[Product, list[Card], Shown] | None = None

    def do_segment(self, segment: int) -> None:
        self._segment = segment
        if self._last:
            product, extra, shown = self._last
            image, header = self._view(product, extra)
            self.emit(replace(shown, image=image, header=header, images=0))

    def take_stream(self, frames: int | None, cards: Sequence[Card]) -> None:
        """Shows the newest of a stream of raw images, ten times a second at most."""
        draft = self.draft
        items = wcs.completed(draft.items, warn=self._warn)  # so that it warns only once
        for batch in self.batches(frames, 0.1):
            self.draft = replace(draft, frames=[(batch[-1], [])], items=list(items))
            self.do_out(len(batch))

    def do_out(self, images: int = 1) -> None:
        """Images are laid out by our own sections. A user's go only into the header."""
        draft = self.draft
        if draft.cards:  # a user's own commands may mean to show it raw
            self.do_decode()
        time_ns = draft.frames[0][0].exposure_ns if draft.frames else 0
        extra = list(
            filter(is_section, draft.items if draft.cards else self.standard_cards + draft.items)
        )
        draft.items = [card for card in draft.items if not is_section(card)]
        self.standard_cards = [card for card in self.standard_cards if not is_section(card)]
        if self.where:
            extra.append(("OBSID", self.where, ""))
        product, self._last = self.product(), None
        image, header = self._view(product, extra)
        shown = Shown(
            image,
            preview(product.planes).astype(">f4"),
            time_ns,
            images,
            header,
            exposure=self.exposure,
        )
        if len(product.planes) > 1 or image.size < product.planes[0].data.size:
            self._last = product, extra, shown
        self.emit(shown)

    def _view(self, product: Product, extra: list[Card]) -> tuple[np.ndarray, str]:
        """The chosen segment or tap, and its header."""
        plane = product.planes[0]
        taps = [str(value) for key, value, _ in plane.cards if key.startswith("TAPSEC")]
        if not taps:
            plane = product.planes[min(self._segment, len(product.planes) - 1)]
        data = plane.data
        cards = product.cards + plane.cards + [c for c in extra if not overruns(c, data.shape)]
        if taps and data.size > MOST_SHOWN_WHOLE:
            tap = taps[min(self._segment, len(taps) - 1)]
            data = cut(data, tap)
            cards.append(("DETSEC", _ascending(tap), ""))
        if data.shape != plane.data.shape or data.ndim == 1:
            cards = [card for card in cards if card[0] != "DATASEC"]
        image = np.atleast_2d(data).astype(">f4", copy=False)
        height, width = image.shape
        size: list[Card] = [("NAXIS", 2, ""), ("NAXIS1", width, ""), ("NAXIS2", height, "")]
        return image, "\n".join(f"{key:<8}= {value}" for key, value, _ in merged(size + cards))
