"""One file that a destination is to make, with the images that go into it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from pixelserver.decode import Decoder
from pixelserver.fits.cards import is_structural
from pixelserver.fits.file import Product
from pixelserver.messages import ID_KEYWORD, Frame

from .description import File
from .draft import Draft

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Order:
    """`open` runs the file's opening command. `reply` is told what went wrong, if anything did.

    It is `overdue` once its destination has been stuck. By then it has been answered.
    If it is then `rescued`, it no longer counts as kept.
    """

    exposure: str
    file: File
    frames: list[Frame]
    decoder: Decoder
    open: Callable[[], None]
    reply: Callable[[str], None]
    overdue: bool = False
    rescued: bool = False

    def answer(self, problem: str) -> None:
        if not self.overdue:
            self.reply(problem)

    def draft(self) -> Draft:
        """With its images, but no item yet."""
        draft = Draft.of(self.file, self.exposure)
        for frame, image in zip(self.frames, self.file.images, strict=True):
            draft.frames.append((frame, [list(cards) for cards in image.headers]))
        return draft

    def product(self) -> Product:
        """For an image that is kept. If its cards are at fault, it has only its id."""
        try:
            draft = self.draft()
            draft.items = [card for card in self.file.items if not is_structural(card[0])]
            if self.file.with_map:
                draft.add_map(self.decoder)
            return draft.product([], lambda _: None)
        except Exception:
            log.exception("the cards of %s cannot be made", self.exposure)
        bare = Draft(
            cards=[(ID_KEYWORD, self.exposure, "")],
            frames=[(frame, []) for frame in self.frames],
            exposure=self.exposure,
            place=self.file.place,
        )
        return bare.product([], lambda _: None)
