"""The IMAGE object and the destinations. Commands are checked here, then queued."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

from ioc.instrument.array import Array
from ioc.instrument.operations import raw
from ioc.signals.kinds import Real, Whole
from ioc.signals.refused import Refused
from pixelserver.arrays import CONVERSIONS
from pixelserver.destinations.destination import Destination
from pixelserver.destinations.registry import by_word
from pixelserver.fits import cards
from pixelserver.messages import do

from . import words
from .request import Request

Signature = tuple[str, *tuple[Callable[[str], Any], ...]]
"""A usage line, then a check for each argument."""
_NAME_AS_COMMENT = re.compile(r"\sOPEN\s+(#\S*[0-9.]\S*)$", re.I)


def _word(expected: str) -> Callable[[str], bool]:
    return lambda word: words.choose("keyword", words.option(word), {expected: True})


def image_signatures(array: Array) -> dict[str, Signature]:
    buffer, average = Whole(0, array.config.buffers - 1).check, _word("average")
    pixels = Whole(1, math.prod(array.kind.shape)).check
    with_buffer = ("SET", "COPY", "ADDTO", "SUBTRACTFROM", "PEDESTAL", "MULTIPLYBY", "DECODE")

    def destination(word: str) -> str:
        return words.choose("destination", word.removesuffix(str(array.number)), by_word()).name

    return {
        "CONFIGURE": ("[-pixels] [number]", _word("pixels"), pixels),
        "NEW": ("[0|1]", Whole(0, 1).check),
        "FLUSH": ("",),
        **dict.fromkeys(with_buffer, ("[buffer]", buffer)),
        **dict.fromkeys(("ADD", "SUBTRACT", "INVERSE"), ("[buffer] [AVERAGE]", buffer, average)),
        "SENDTO": ("destination", destination),
        "REPORT": ("text", str),
    }


def usage(signatures: dict[str, Signature]) -> list[str]:
    return [f"{verb} {signature[0]}".strip() for verb, signature in signatures.items()]


def _checked(
    name: str, request: Request, signatures: dict[str, Signature]
) -> tuple[str, list[Any]]:
    usage, *checks = words.choose(f"{name} command", request.verb, signatures)
    verb = request.verb.upper()
    return verb, words.arguments(f"{name} {verb} {usage}", request.words, *checks)


async def image(request: Request) -> str:
    array = request.array
    verb, values = _checked("IMAGE", request, image_signatures(array))
    if verb == "CONFIGURE":
        values = values[1:] or [math.prod(array.kind.shape)]
    request.writes(engineering=True)
    await raw.ready(array)
    array.path.submit((do("SET" if verb == "COPY" else verb, *values),))
    return ""


def destination_signatures(array: Array) -> dict[str, Signature]:
    place = Whole(-1, math.prod(array.kind.shape) - 1).check
    conversion = partial(words.choose, "conversion", table={name: name for name in CONVERSIONS})
    item = "keyword value [comment]"
    return {
        "OPEN": ("[where]", str),
        **dict.fromkeys(("CLOSE", "NEW", "DECODE", "OUT", "MAP"), ("",)),
        "CONVERT": (f"{'|'.join(CONVERSIONS)} [NET]", conversion, _word("net")),
        "CONFIGURE": ("-map {index ...}", _word("map"), lambda text: [*map(place, text.split())]),
        "INTEGER": (item, str, Whole(-(2**53), 2**53).check, str),
        "FLOAT": (item, str, Real(-1e300, 1e300).check, str),
        "STRING": (item, str, str, str),
        "REPORT": ("text", str),
    }


async def destination(kind: type[Destination], request: Request) -> str:
    array = request.array
    verb, values = _checked(kind.name, request, destination_signatures(array))
    if verb == "OPEN" and not values and (name := _NAME_AS_COMMENT.search(request.line)):
        raise Refused(f"a bare # starts a comment: put quotes round {name[1][:80]}")
    if verb in ("INTEGER", "FLOAT", "STRING"):
        items = array.kind.layout.with_twins([cards.typed(*values)])
        commands = [do("ITEM", *card) for card in items]
    else:
        commands = [do(verb, *(values[1] if verb == "CONFIGURE" else values[:1]))]
    request.writes()
    await raw.ready(array)
    if verb in ("NEW", "MAP"):
        commands.insert(0, do("DEFAULTS", cards=await raw.default_cards(array)))
    if verb == "OPEN":
        where, naming = "".join(values), array.files.naming(array.camera.sequence.value)
        commands = [kind.raw_opening(where, naming)]
        if where and (folder := kind.folder(where, naming)):
            await array.path.check_folder(folder, 1)
            await raw.ready(array)
    array.path.submit((), **{kind.name: tuple(commands)})
    return ""


async def out(request: Request) -> str:
    """`OUT1 FF NEW` is `FF1 NEW`."""
    kind = words.choose("destination", request.verb, by_word())
    request.verb, *request.words = request.words or [""]
    return await destination(kind, request)
