"""An exposure's file, as the IOC describes it to a destination before its images come."""

from pixelserver.messages import Card, Command, Message


class Image(Message):
    """One image of a file, with a header for each segment. A `joined` one is another array's."""

    headers: tuple[tuple[Card, ...], ...]
    joined: bool = False


class File(Message):
    """`opening` is the destination's own command that names it. `items` are a user's cards.

    `programs` are by EXTVER. A `held` file is only kept in memory. A `streamed` one has a single
    image, which stands for each of its `frames`, or for all that come if that is None.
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
