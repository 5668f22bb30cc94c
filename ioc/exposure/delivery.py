"""The router and destination scripts that turn scans into files and displayed images.

Of arrays that share a file, the first writes it. The others' images reach it by way of the IOC.
"""

import math
from collections.abc import Iterator, Sequence

from ioc.signals.refused import Refused
from pixelserver.fits import wcs
from pixelserver.link.messages import Submit
from pixelserver.messages import PEER, Card, Command, Repeat, Script, do, wire_count

from .cards import Part, primary_cards
from .plan import ImagePlan, Output, Plan
from .routing import FILE, QUICKLOOK, Routing

_HEADER_BYTES = 200_000
_ENDLESS_FRAMES = 10  # that a stream without end must have room for
_UNLABELLED = do("OPEN", "")  # or the displays would keep the label of a user's own OPEN
Commands = list[Command | Repeat]


def check(plans: Sequence[Plan], routing: Routing) -> None:
    """Refuses plans whose images cannot be delivered in this way."""
    settings = plans[0].settings
    if len(plans) > 1 and (routing.raw or any(len(plan.images) != 1 for plan in plans)):
        raise Refused("arrays that share a file must each read one image, without RawOutput")
    if settings.streaming and (len(routing.stores) > 1 or len(set(settings.pattern)) > 1):
        raise Refused("a stream goes to FF and QUICKLOOK only, with one coadd buffer")


def size_bytes(plans: Sequence[Plan], routing: Routing) -> int:
    """About what will be written, at four bytes a pixel."""
    settings, pixels = plans[0].settings, 0
    for image in (image for plan in plans for image in plan.images):
        decoded = image.scan.segments * math.prod(image.scan.shape)
        plane = image.scan.stored_words if routing.raw or settings.streaming else decoded
        pixels += plane * len(image.outputs)
        if routing.raw:
            pixels += plane  # the map
    frames = (settings.labels.images or _ENDLESS_FRAMES) if settings.streaming else 1
    return 4 * pixels * frames + _HEADER_BYTES


def scripts(parts: Sequence[Part], routing: Routing) -> list[Submit]:
    """One for each array's pixel server."""
    if parts[0].record.plan.settings.streaming:
        return [_stream(parts[0], routing)]
    files = {name: tuple(_files(name, parts, routing)) for name in routing.stores}
    first = Submit(_route(parts[0], routing, routing.stores), files | _display(parts[0], routing))
    others = [Submit(_route(p, routing, (PEER,)), _display(p, routing)) for p in parts[1:]]
    return [first, *others]


def _route(part: Part, routing: Routing, targets: Sequence[str]) -> Script:
    """The router's script. The first output of each image also goes to the displays."""
    plan = part.record.plan
    finish = [do("NARROW")] if routing.raw else [do("NARROW"), do("DECODE")]
    script: Commands = []
    for slot, image in enumerate(plan.images):
        script += do("USE", slot), *image.setup, *image.script
        first, *others = image.outputs
        script += *first.script, *finish, do("SENDTO", *targets, QUICKLOOK)
        for output in others:
            script += *output.script, *finish, do("SENDTO", *targets)
    return tuple(script)


def _display(part: Part, routing: Routing) -> dict[str, Script]:
    script: Commands = [_UNLABELLED]
    for image in part.record.plan.images:
        script += *_primary([part], [image], routing), do("NEW"), do("DECODE")
        script += *_extensions(part, image, image.outputs[0], 1, routing), do("OUT")
    return {QUICKLOOK: tuple(script)}


def _files(name: str, parts: Sequence[Part], routing: Routing) -> Iterator[Command]:
    """One destination's script, which makes a file of each image."""
    for images in zip(*(part.record.plan.images for part in parts), strict=True):
        yield from _start(name, parts, images, routing)
        version = 0
        for part, image in zip(parts, images, strict=True):
            for output in image.outputs:
                if output.name == "SCI":  # its VAR and DQ share its version
                    version += 1
                yield do("NEW" if part is parts[0] else "JOIN")
                own = _coordinates(part, parts)
                yield from _extensions(part, image, output, version, routing, own)
        if routing.raw:
            yield do("MAP")
        if routing.conversion != "NONE":
            yield do("CONVERT", routing.conversion)
        yield do("HOLD" if name == FILE and not routing.writes_file else "OUT")
        yield do("CLOSE")


def _stream(part: Part, routing: Routing) -> Submit:
    """Frames go undecoded into one cube."""
    plan = part.record.plan
    (image,), frames = plan.images, wire_count(plan.settings.labels.images)
    output = image.outputs[0]
    outputs: dict[str, Script] = {
        QUICKLOOK: (_UNLABELLED, *_primary([part], [image], routing), do("LIVE", frames))
    }
    if routing.writes_file:
        (cards,) = part.layout.extensions(part.record, image.scan, output, 1, decoded=False)
        start = _start(FILE, [part], [image], routing)
        outputs[FILE] = *start, do("CUBE", frames, cards=cards), do("CLOSE")
    each_frame = Repeat(frames, (*image.script, *output.script, do("SENDTO", *outputs)))
    return Submit((do("USE", 0), *image.setup, each_frame), outputs)


def _start(
    name: str, parts: Sequence[Part], images: Sequence[ImagePlan], routing: Routing
) -> Iterator[Command]:
    yield routing.opening(name)
    yield from _primary(parts, images, routing)
    for version, part in enumerate(parts, 1):
        if program := part.record.conditions.program:
            yield do("PROGRAM", version, program)


def _primary(parts: Sequence[Part], images: Sequence[ImagePlan], routing: Routing) -> list[Command]:
    first, cards = parts[0], primary_cards(parts, images)
    primary = do("PRIMARY", first.layout.split_date, routing.compress, cards=cards)
    items = wcs.without(first.users_cards) if _placed_apart(parts) else first.users_cards
    return [primary, *(do("ITEM", *card) for card in items)]


def _has_own_wcs(part: Part) -> bool:
    return wcs.has_axes(part.record.plan.settings.labels.observer_cards)


def _placed_apart(parts: Sequence[Part]) -> bool:
    """Whether the first array's world coordinates do not serve the whole file."""
    return any(map(_has_own_wcs, parts[1:]))


def _coordinates(part: Part, parts: Sequence[Part]) -> list[Card]:
    """Those that go with this array's extensions, as ITEM would give them to every array's."""
    if not _placed_apart(parts):
        return []
    return (part if _has_own_wcs(part) else parts[0]).users_cards


def _extensions(
    part: Part,
    image: ImagePlan,
    output: Output,
    version: int,
    routing: Routing,
    coordinates: Sequence[Card] = (),
) -> list[Command]:
    headers = part.layout.extensions(part.record, image.scan, output, version, not routing.raw)
    return [do("EXTENSION", cards=wcs.replaced(cards, coordinates)) for cards in headers]
