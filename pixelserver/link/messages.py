"""What every link carries, and a pixel server's requests. docs/links.md says how they are used."""

import numpy as np

from pixelserver.messages import Frame, Message, Options, Script, Value

COMMAND_SET = 2
"""A pixel server's answer to a Ping. One that answers 0 has only the first release's commands."""


class Done(Message):
    """A request has been carried out."""

    value: Value = 0


class Refused(Message):
    text: str


class Setup(Message):
    """A request that makes its sender the one IOC that is served."""


class Ping(Message):
    """Answered at once, whatever else is going on."""


class Reset(Message):
    """Drop all work. Scans are numbered from 0 again, under this epoch."""

    epoch: int


# To a pixel server


class SetupPixels(Setup):
    """Answered with the data folder."""

    options: Options


class Geometry(Message):
    """An infrared array's decode map, or a CCD's row widths."""

    slot: int
    places: np.ndarray | None = None
    widths: tuple[int, ...] = ()


class Submit(Message):
    """Commands for the router, and for destinations by name."""

    image: Script
    outputs: dict[str, Script]


class Drain(Message):
    """Answered once `scans` have come in this epoch and nothing more can be done."""

    scans: int


class CheckFolder(Message):
    """Answered with the folder's full path if `size` bytes can be written there."""

    folder: str
    size: int = 0


class LoadCalibration(Message):
    """Of several SCI extensions, the one with EXTVER `version` is taken."""

    name: str
    path: str
    shape: tuple[int, ...]
    version: int


class Joined(Frame):
    """Another array's image, for the JOIN of these destinations."""

    destinations: tuple[str, ...]
