"""The IMAGE object and the destinations. Commands are checked here, then queued."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from ioc.exposure.routing import check_address
from ioc.exposure.sampling import do
from ioc.instrument.array import Array
from ioc.instrument.camera import check_label
from ioc.instrument.files import check_name
from ioc.signals.kinds import Real, Whole
from pixelserver.arrays import CONVERSIONS
from pixelserver.fits import cards
from pixelserver.link import messages as m
from pixelserver.messages import Command

from . import words
from .request import Request

DESTINATIONS = {"FF": "FF", "FS": "FS", "DHS": "DHS", "QUICKLOOK": "QUICKLOOK", "QL": "QUICKLOOK"}
Signature = tuple[str, *tuple[Callable[[str], Any], ...]]
"""A usage line, then a check for each argument."""


def _word(expected: str) -> Callable[[str], bool]:
    return lambda word: words.choose("keyword", words.option(word), {expected: True})


def _image_signatures(array: Array) -> dict[str, Signature]:
    buffer, average = Whole(0, array.config.buffers - 1).check, _word("average")

    def destination(word: str) -> str:
        return words.choose("destination", word.removesuffix(str(array.number)), DESTINATIONS)

    return {
        "CONFIGURE": (
            "[-pixels] [number]",
            _word("pixels"),
            Whole(1, math.prod(array.shape)).check,
        ),
        "NEW": ("[0|1]", Whole(0, 1).check),
        "FLUSH": ("",),
        **dict.fromkeys(
            ("SET", "COPY", "ADDTO", "SUBTRACTFROM", "PEDESTAL", "MULTIPLYBY", "DECODE"),
            ("[buffer]", buffer),
        ),
        **dict.fromkeys(("ADD", "SUBTRACT", "INVERSE"), ("[buffer] [AVERAGE]", buffer, average)),
        "SENDTO": ("destination", destination),
        "REPORT": ("text", str),
    }


def _checked(
    name: str, request: Request, signatures: dict[str, Signature]
) -> tuple[str, list[Any]]:
    usage, *checks = words.choose(f"{name} command", request.verb, signatures)
    verb = request.verb.upper()
    return verb, words.arguments(f"{name} {verb} {usage}", request.words, *checks)


async def image(request: Request) -> str:
    array = request.array
    verb, values = _checked("IMAGE", request, _image_signatures(array))
    if verb == "CONFIGURE":
        values = values[1:] or [math.prod(array.shape)]
    request.writes(engineering=True)
    await array.clocker.ready()
    array.links.submit((do("SET" if verb == "COPY" else verb, *values),))
    return ""


def _destination_signatures(array: Array) -> dict[str, Signature]:
    place = Whole(-1, math.prod(array.shape) - 1).check
    conversion = partial(words.choose, "conversion", table={name: name for name in CONVERSIONS})
    item = "keyword value [comment]"
    return {
        "OPEN": ("[where]", str),
        **dict.fromkeys(("CLOSE", "NEW", "DECODE", "OUT", "MAP"), ("",)),
        "CONVERT": (f"{'|'.join(CONVERSIONS)} [NET]", conversion, _word("net")),
        "CONFIGURE": (
            "-map {index ...}",
            _word("map"),
            lambda text: list(map(place, text.split())),
        ),
        "INTEGER": (item, str, Whole(-(2**53), 2**53).check, str),
        "FLOAT": (item, str, Real(-1e300, 1e300).check, str),
        "STRING": (item, str, str, str),
        "REPORT": ("text", str),
    }


async def _opening(name: str, array: Array, where: str = "") -> Command:
    """Without a place, FF takes the next numbered file, and DHS the Sequence setting."""
    if name == "FS":
        check_address(where)
    elif name == "DHS":
        where = where or array.camera.sequence.value or array.files.name.value
        where = where.replace(" ", "_")
        check_label(where)
    elif name == "FF":
        if not where:
            return array.files.open_command()
        path = PurePosixPath(array.files.path.value, where)
        check_name(path.name)
        await array.links.pixels.call(m.CheckFolder(str(path.parent), 1), m.Done)
        where = str(path)
    return do("OPEN", where)


async def destination(name: str, request: Request) -> str:
    array = request.array
    verb, values = _checked(name, request, _destination_signatures(array))
    if verb in ("INTEGER", "FLOAT", "STRING"):
        command = do("ITEM", *cards.checked(*values))
    else:
        command = do(verb, *(values[1] if verb == "CONFIGURE" else values[:1]))
    request.writes()
    if verb == "OPEN":
        command = await _opening(name, array, *values)
    await array.clocker.ready()
    array.links.submit((), **{name: (command,)})
    return ""


async def out(request: Request) -> str:
    """`OUT1 FF NEW` is `FF1 NEW`."""
    name = words.choose("destination", request.verb, DESTINATIONS)
    request.verb, *request.words = request.words or [""]
    return await destination(name, request)
