"""QUICKLOOK: the image PVs and the displays."""

from dataclasses import replace

import numpy as np

from pixelserver.fits.cards import merged
from pixelserver.fits.file import Product
from pixelserver.messages import MOST_SHOWN_WHOLE, Card, Shown

from .destination import Destination
from .preview import cut, preview


class QuickLook(Destination):
    name, aliases = "QUICKLOOK", ("QL",)
    _segment = 0
    _last: tuple[Product, Shown] | None = None

    def do_segment(self, segment: int) -> None:
        self._segment = segment
        if self._last:
            self.emit(replace(self._last[1], image=self._image(self._last[0]), images=0))

    def do_live(self, frames: int) -> None:
        """Shows the newest of a stream of raw images, ten times a second at most."""
        draft = self.draft
        for batch in self.batches(frames, 0.1):
            self.draft = replace(draft, frames=[(batch[-1], [])], items=list(draft.items))
            self.do_decode()
            self.do_out(len(batch))

    def do_out(self, images: int = 1) -> None:
        time_ns = self.draft.frames[0][0].exposure_ns if self.draft.frames else 0
        product, self._last = self.product(), None
        image = self._image(product)
        cards: list[Card] = [
            ("NAXIS", 2, ""),
            ("NAXIS1", image.shape[1], ""),
            ("NAXIS2", len(image), ""),
        ]
        cards += product.cards + product.planes[0].cards
        if self.where:
            cards.append(("OBSID", self.where, ""))
        header = "\n".join(f"{key:<8}= {value}" for key, value, _ in merged(cards))
        shown = Shown(image, preview(product.planes).astype(">f4"), time_ns, images, header)
        self._last = (
            (product, shown)
            if len(product.planes) > 1 or image.size < product.planes[0].data.size
            else None
        )
        self.emit(shown)

    def _image(self, product: Product) -> np.ndarray:
        first = product.planes[0]
        taps = [str(value) for key, value, _ in first.cards if key.startswith("TAPSEC")]
        if not taps:
            data = product.planes[min(self._segment, len(product.planes) - 1)].data
        elif first.data.size > MOST_SHOWN_WHOLE:
            data = cut(first.data, taps[min(self._segment, len(taps) - 1)])
        else:
            data = first.data
        return np.atleast_2d(data).astype(">f4", copy=False)
