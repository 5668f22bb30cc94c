"""What each pixel server is told, to turn an exposure's scans into files and displayed images.

Of arrays that share a file, the first writes it. The others' images reach it by way of the IOC.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from ioc.signals.refused import Refused
from pixelserver.destinations.description import File, Image
from pixelserver.fits import wcs
from pixelserver.link.messages import Deliver
from pixelserver.messages import PEER, Card, do
from pixelserver.stages.reduction import Reduction, Route

from .cards import Part, primary_cards
from .plan import ImagePlan, Output, Plan
from .routing import FILE, QUICKLOOK, Routing

_HEADER_BYTES = 200_000
_ENDLESS_FRAMES = 10  # that a stream without end must have room for
_UNLABELLED = do("OPEN", "")  # or the displays would keep the label of a user's own OPEN


def check(plans: Sequence[Plan], routing: Routing) -> None:
    """Refuses plans whose images cannot be delivered in this way."""
    settings = plans[0].settings
    if len(plans) > 1 and (routing.raw or any(len(plan.images) != 1 for plan in plans)):
        raise Refused("arrays that share a file must each read one image, without RawOutput")
    if settings.streaming and (len(routing.stores) > 1 or len(set(settings.pattern)) > 1):
        raise Refused("a stream goes to FF and QUICKLOOK only, with one coadd buffer")


def left_out(plan: Plan, first: Plan) -> list[str]:
    """The keywords that an observer gave for this array, and that a joint file will not have."""
    own = plan.settings.labels.observer_cards
    cards = wcs.without(own) if wcs.has_axes(own) else own
    return [card[0] for card in cards if card not in first.settings.labels.observer_cards]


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


def messages(parts: Sequence[Part], routing: Routing) -> list[Deliver]:
    """One for each array's pixel server."""
    first, *others = parts
    if first.record.plan.settings.streaming:
        return [_stream(first, routing)]
    each_file = list(zip(*(part.record.plan.images for part in parts), strict=True))
    files = {
        name: tuple(_file(name, parts, images, routing) for images in each_file)
        for name in routing.stores
    }
    return [
        Deliver(_reductions(first, routing, routing.stores), files | _displays(first, routing)),
        *(Deliver(_reductions(p, routing, (PEER,)), _displays(p, routing)) for p in others),
    ]


def _reductions(part: Part, routing: Routing, stores: Sequence[str]) -> tuple[Reduction, ...]:
    """The first output of each image also goes to the displays."""
    reductions = []
    for slot, image in enumerate(part.record.plan.images):
        first, *others = (Route(out.beam, out.name, tuple(stores)) for out in image.outputs)
        reduction = Reduction(
            slot=slot,
            stages=image.stages,
            routes=(replace(first, destinations=(*stores, QUICKLOOK)), *others),
            scans=image.scans,
            coadds=image.coadds,
            pattern=image.pattern,
            decode=not routing.raw,
        )
        reductions.append(reduction)
    return tuple(reductions)


def _displays(part: Part, routing: Routing) -> dict[str, tuple[File, ...]]:
    files = []
    for image in part.record.plan.images:
        shown = Image(_headers(part, image, image.outputs[0], 1, routing))
        files.append(replace(_heading([part], [image], routing), images=(shown,)))
    return {QUICKLOOK: tuple(files)}


def _file(name: str, parts: Sequence[Part], images: Sequence[ImagePlan], routing: Routing) -> File:
    """One destination's file, of an image from each array."""
    version = 0
    extensions = []
    for part, image in zip(parts, images, strict=True):
        for output in image.outputs:
            if output.name == "SCI":  # its VAR and DQ share its version
                version += 1
            headers = _headers(part, image, output, version, routing, _coordinates(part, parts))
            extensions.append(Image(headers, joined=part is not parts[0]))
    programs = (part.record.conditions.program for part in parts)
    return replace(
        _heading(parts, images, routing),
        opening=routing.opening(name),
        images=tuple(extensions),
        programs={number: program for number, program in enumerate(programs, 1) if program},
        conversion=routing.conversion,
        with_map=routing.raw,
        held=name == FILE and not routing.writes_file,
    )


def _stream(part: Part, routing: Routing) -> Deliver:
    """Each frame's first output goes undecoded into one cube."""
    (image,) = part.record.plan.images
    frames = part.record.plan.settings.labels.images
    raw = replace(routing, raw=True)
    files = {QUICKLOOK: _heading([part], [image], raw)}
    if routing.writes_file:
        files[FILE] = _file(FILE, [part], [image], raw)
    (reduction,) = _reductions(part, raw, [FILE] if routing.writes_file else [])
    return Deliver(
        reductions=(replace(reduction, routes=reduction.routes[:1], frames=frames),),
        files={name: (replace(f, streamed=True, frames=frames),) for name, f in files.items()},
    )


def _heading(parts: Sequence[Part], images: Sequence[ImagePlan], routing: Routing) -> File:
    """A file that so far has only its primary header."""
    first = parts[0]
    return File(
        opening=_UNLABELLED,
        cards=tuple(primary_cards(parts, images)),
        items=tuple(wcs.without(first.users_cards) if _placed_apart(parts) else first.users_cards),
        images=(),
        programs={},
        split_date=first.layout.split_date,
        compress=routing.compress,
    )


def _has_own_wcs(part: Part) -> bool:
    return wcs.has_axes(part.record.plan.settings.labels.observer_cards)


def _placed_apart(parts: Sequence[Part]) -> bool:
    """Whether the first array's world coordinates do not serve the whole file."""
    return any(map(_has_own_wcs, parts[1:]))


def _coordinates(part: Part, parts: Sequence[Part]) -> list[Card]:
    """Those for this array's own extensions, since a file's items go to every array's."""
    if not _placed_apart(parts):
        return []
    own = part.record.plan.settings.labels.observer_cards
    if part is parts[0] or wcs.names_axes(own):
        return part.users_cards
    return wcs.layered(parts[0].users_cards, own if _has_own_wcs(part) else ())


def _headers(
    part: Part,
    image: ImagePlan,
    output: Output,
    version: int,
    routing: Routing,
    coordinates: Sequence[Card] = (),
) -> tuple[tuple[Card, ...], ...]:
    headers = part.layout.extensions(part.record, image.scan, output, version, not routing.raw)
    return tuple(tuple(wcs.replaced(cards, coordinates)) for cards in headers)
