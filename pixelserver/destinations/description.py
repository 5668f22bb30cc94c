"""An exposure's file, as the IOC describes it to a destination."""

from pixelserver.messages import Card, Command, Message


class Image(Message):
    """One image of a file, with a header for each segment.

    It is image number `index`, from 0, of those that its exposure made on the array `source`.
    The source is 0 for the pixel server's own array.
    """

    headers: tuple[tuple[Card, ...], ...]
    index: int = 0
    source: int = 0


class File(Message):
    """`opening` is the destination's own command that names it. `items` are a user's cards.

    `programs` are by EXTVER. A `held` file is only kept in memory. A `streamed` one has a single
    image, which stands for each of its `frames`, or for all that come if that is None.
    `place` counts its exposure's files from 0.
    """

    opening: Command
    cards: tuple[Card, ...]
    items: tuple[Card, ...]
    images: tuple[Image, ...]
    programs: dict[int, str]
    split_date: bool
    compress: bool
    conversion: str = "NONE"
    with_map: bool = False
    held: bool = False
    streamed: bool = False
    frames: int | None = 1
    place: int = 0


class Reads(Message):
    """The file of an exposure's raw reads, which is `stem.fits`. `items` are a user's cards."""

    folder: str
    stem: str
    cards: tuple[Card, ...]
    items: tuple[Card, ...]
    image_cards: tuple[Card, ...]
    program: str
