"""The interface of a destination, and the steps by which it builds up a file."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pixelserver.arrays import for_output
from pixelserver.decode import Decoder, PixelMap
from pixelserver.fits.cards import is_structural
from pixelserver.fits.file import Product
from pixelserver.messages import (
    Card,
    Command,
    Event,
    Frame,
    PipelineError,
    Report,
    Value,
    do,
)
from pixelserver.refusal import Refusal

from .description import File
from .draft import Draft
from .kept import Kept
from .order import Order
from .worker import Action, Worker

log = logging.getLogger(__name__)
USUAL_TEMPLATE = "%s%s_%4.4d.fits"


@dataclass
class Shared:
    """What the destinations of one pixel server have in common."""

    root: Path
    image_shape: tuple[int, int]
    emit: Callable[[Event | None], None]
    socket_timeout_s: float = 10.0
    decoder: Decoder | None = None

    def __post_init__(self) -> None:
        self.kept = Kept(self.emit)

    def keep(self, product: Product) -> None:
        self.kept.add(product)


class NotWritten(PipelineError):
    """A destination has failed, and has kept the image."""


class Naming(NamedTuple):
    """What the IOC's settings call the next image. `on_disk` says that a file of it is written.

    `template` is areaDetector's FileTemplate.
    """

    folder: str
    stem: str
    number: int
    label: str
    on_disk: bool = False
    template: str = USUAL_TEMPLATE


class Destination(Worker):
    """A place that images go to. A new kind needs only a `name` and `send`.

    The class methods run in the IOC, and the rest on the destination's thread in a pixel server.
    `argument` says, for a usage line, what may follow its name in the Destinations setting.
    With `several`, it may be named more than once, and gets the arguments with spaces between.
    """

    aliases: tuple[str, ...] = ()
    argument = ""
    several = False
    stores = True  # or else its failure keeps no image

    @classmethod
    def takes_argument(cls, word: str) -> bool:
        return bool(cls.argument)

    @classmethod
    def check(cls, argument: str) -> None:
        """Raises Refusal for a bad one."""

    @classmethod
    def opening(cls, argument: str, naming: Naming) -> Command:
        """The command that comes before each image of an exposure."""
        return do("OPEN", argument)

    @classmethod
    def raw_opening(cls, where: str, naming: Naming) -> Command:
        """What a user's own OPEN becomes."""
        cls.check(where)
        return cls.opening(where, naming)

    @classmethod
    def folder(cls, argument: str, naming: Naming) -> str | None:
        """Where it needs room, within the data folder, if it writes files."""
        return None

    def __init__(self, shared: Shared) -> None:
        self.shared, self.draft, self.where = shared, Draft(), ""
        self._own_map: Decoder | None = None
        self.standard_cards: list[Card] = []  # for files that raw commands make
        super().__init__(shared.emit)

    def send(self, product: Product) -> None:
        """Takes a finished image. `where` is the last OPEN's argument.

        If it raises, the image is kept. A long one should call `progress` now and then.
        """
        raise NotImplementedError

    def keep(self, product: Product) -> None:
        self.shared.keep(product)

    def abandon(self, frames: list[Frame]) -> None:
        self.draft = Draft()
        self.exposure = None

    def do_open(self, where: str) -> None:
        self.do_close()
        self.where = where

    def do_close(self) -> None:
        if self.draft.frames or self.draft.pixel_map:
            self.do_out()

    def do_new(self, joined: bool = False) -> None:
        self.draft.frames.append((self.take(joined)[0], []))

    def do_configure(self, *places: int) -> None:
        """With no places, the map is again the one that follows from the loaded program."""
        self._own_map = PixelMap(np.array(places), self.shared.image_shape) if places else None

    def do_decode(self) -> None:
        if not self.draft.frames:
            raise PipelineError("DECODE came before any NEW")
        frame, cards = self.draft.frames[-1]
        if frame.data.ndim == 1:
            data = for_output(self.map.decode(frame.data))
            self.draft.frames[-1] = replace(frame, data=data), cards

    def do_item(self, keyword: str, value: Value, comment: str) -> None:
        if is_structural(keyword):
            self.emit(Report(f"{self.name}: {keyword} follows from the data, and is left as it is"))
        else:
            self.draft.items.append((keyword, value, comment))

    def do_map(self) -> None:
        self.draft.add_map(self.map)

    def do_out(self) -> None:
        product = self.product()
        try:
            self.send(product)
        except BaseException as error:
            raise self._kept(product, error) from None

    def _kept(self, product: Product, error: BaseException) -> NotWritten:
        if not isinstance(error, Refusal | OSError):
            log.error("%s failed", self.name, exc_info=error)
        cause = str(error) or repr(error)
        if not self.stores:
            return NotWritten(cause)
        self.keep(product)
        return NotWritten(f"write failed, and the image is kept: {cause}")

    def carry_out(self, order: Order) -> None:
        """Makes an exposure's file. Whichever step fails, the image is kept."""
        try:
            order.open()
            self.draft = order.draft()
            self._own_map = order.decoder
            self._add_items(order.file)
            if order.file.with_map:
                self.do_map()
            if order.file.held:
                self.hold_file()
            else:
                self.do_out()
        except NotWritten:
            raise
        except BaseException as error:
            raise self._kept(order.product(), error) from None
        finally:
            self.draft = Draft()
            self._own_map = None
            self.do_close()

    def streaming(self, exposure: str, file: File) -> Iterator[Action]:
        """The steps that make a stream's file, once it is opened."""
        yield partial(self._begin_stream, exposure, file)
        yield partial(
            self.take_stream, file.frames, file.images[0].headers[0] if file.images else ()
        )
        yield self.do_close
        yield partial(self.abandon, [])

    def _begin_stream(self, exposure: str, file: File) -> None:
        self.exposure = exposure
        self._own_map = None
        self.draft = Draft.of(file, exposure)
        self._add_items(file)

    def _add_items(self, file: File) -> None:
        for item in file.items:
            self.do_item(*item)

    def take_stream(self, frames: int | None, cards: Sequence[Card]) -> None:
        raise PipelineError("it takes no stream")

    def hold_file(self) -> None:
        raise PipelineError("it holds no file")

    @property
    def map(self) -> Decoder:
        if decoder := self._own_map or self.shared.decoder:
            return decoder
        raise PipelineError("there is no decode map: the loaded program reads no image")

    def product(self) -> Product:
        """The draft as a file. Header items and the conversion last until here."""
        draft, self.draft = self.draft, Draft()
        return draft.product(self.standard_cards, self._warn)

    def _warn(self, text: str) -> None:
        self.emit(Report(f"{self.name}: {text}", warning=True))
