"""What an IOC asks of its pixel server's connection to an Archon."""

from dataclasses import field

from pixelserver.messages import Message


class ArchonRequest(Message):
    """They are carried out in turn. After a Refused, only an ArchonConnect is of use."""


class ArchonConnect(ArchonRequest):
    """With no host, it only disconnects."""

    host: str = ""
    port: int = 0
    timeout_s: float = 5


class ArchonCommands(ArchonRequest):
    """Answered with ArchonReplies. With `until_empty`, an empty reply ends the list."""

    commands: tuple[str, ...]
    until_empty: bool = False


class ArchonReplies(Message):
    """`refusal` is set if the controller refused the command after these. `time_ns` is the middle
    of the last command's round trip.
    """

    replies: tuple[str, ...]
    time_ns: int
    refusal: str = ""


class ArchonFetch(ArchonRequest):
    """Makes a complete frame into the scan that the other fields describe."""

    buffer: int
    frame: int
    size: tuple[int, int, int]  # lines, columns, and bytes in a sample
    epoch: int
    number: int
    times_ns: tuple[int, int, int]
    lit_ns: int | None
    dark_ns: int | None = field(default=None, kw_only=True)
    timer_ns: int | None = field(default=None, kw_only=True)
    last: bool | None = field(default=None, kw_only=True)
    ends_coadd: bool | None = field(default=None, kw_only=True)
    altered: bool | None = field(default=None, kw_only=True)


class ArchonEnd(ArchonRequest):
    """Makes the scan of no words, which ends an image without the coadd under way."""

    epoch: int
    number: int
