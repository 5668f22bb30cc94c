"""The interface of a destination, and the steps by which it builds up a file."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pixelserver.arrays import for_output
from pixelserver.decode import Decoder, PixelMap
from pixelserver.fits.cards import is_structural
from pixelserver.fits.file import Plane, Product
from pixelserver.messages import (
    Card,
    Command,
    Event,
    Frame,
    PipelineError,
    Report,
    Unsaved,
    Value,
    do,
)

from .description import File, Image
from .draft import Draft
from .worker import Action, Worker

USUAL_TEMPLATE = "%s%s_%4.4d.fits"


@dataclass
class Shared:
    """What the destinations of one pixel server have in common."""

    root: Path
    image_shape: tuple[int, int]
    emit: Callable[[Event | None], None]
    socket_timeout_s: float = 10.0
    decoder: Decoder | None = None
    unsaved: list[Product] = field(default_factory=list)

    def keep(self, product: Product) -> None:
        if not any(product.planes[0] is other.planes[0] for other in self.unsaved):
            self.unsaved.append(product)
            self.emit(Unsaved(len(self.unsaved)))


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
    """

    aliases: tuple[str, ...] = ()
    argument = ""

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
        self._own_map: PixelMap | None = None
        self.standard_cards: list[Card] = []  # for files that raw commands make
        super().__init__(shared.emit)

    def send(self, product: Product) -> None:
        """Takes a finished image. `where` is the last OPEN's argument."""
        raise NotImplementedError

    def abandon(self, frames: list[Frame]) -> None:
        self.draft = Draft()

    def do_open(self, where: str) -> None:
        self.do_close()
        self.where = where

    def do_close(self) -> None:
        if self.draft.frames or self.draft.pixel_map:
            self.do_out()

    def do_new(self) -> None:
        self.draft.frames.append((self.take()[0], []))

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
        pixel_map = self.map.pixel_map()
        height, width = pixel_map.shape
        cards: list[Card] = [("EXTNAME", "MAP", "each raw pixel's index in the image, or -1")]
        cards += [("MAPWIDTH", width, "columns in the image"), ("MAPHIGH", height, "rows in it")]
        self.draft.pixel_map = Plane(pixel_map.places.astype(np.int32), cards)

    def do_out(self) -> None:
        self.send(self.product())

    def making(self, file: File) -> Iterator[Action]:
        """The steps that make an exposure's file, once it is opened."""
        yield partial(self._begin, file)
        if file.streamed:
            cards = file.images[0].headers[0] if file.images else ()
            yield partial(self.take_stream, file.frames, cards)
        else:
            for image in file.images:
                yield partial(self.add_image, image)
            if file.with_map:
                yield self.do_map
            yield self.hold_file if file.held else self.do_out
        yield self.do_close

    def _begin(self, file: File) -> None:
        self._own_map = None
        self.draft = Draft(
            cards=list(file.cards),
            programs=file.programs,
            conversion=file.conversion,
            split_date=file.split_date,
            compress=file.compress,
        )
        for item in file.items:
            self.do_item(*item)

    def add_image(self, image: Image) -> None:
        (frame,) = self.take(joined=image.joined)
        self.draft.frames.append((frame, [list(cards) for cards in image.headers]))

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
