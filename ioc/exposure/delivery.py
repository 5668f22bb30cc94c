"""What each pixel server is told, to turn an exposure's scans into files and displayed images.

Of arrays that share a file, the first writes it. The others send it their images.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from ioc.signals.refused import Refused
from pixelserver.destinations.description import File, Image
from pixelserver.fits import wcs
from pixelserver.link.messages import Deliver
from pixelserver.messages import Card, do
from pixelserver.stages.reduction import Reduction, Route

from .cards import Part, primary_cards
from .outcome import Account
from .plan import ImagePlan, Output, Plan
from .routing import FILE, QUICKLOOK, Routing
from .settings import Settings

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


def check_reads(plan: Plan) -> None:
    if plan.settings.streaming:
        raise Refused("a stream cannot save its reads: put SaveReads No")
    if [image.scan.segments for image in plan.images] != [1]:
        raise Refused("SaveReads needs an exposure that reads one image, of one segment")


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


def reads_bytes(plan: Plan) -> int:
    """About what its raw reads will take. Averages and wide samples take four bytes a pixel."""
    if not plan.settings.save_reads:
        return 0
    (image,) = plan.images
    is_wide = image.scan.averages > 1 or (image.scan.top_adu or 0) > 0xFFFF
    reads = image.scans * image.coadds
    return reads * math.prod(image.scan.shape) * (4 if is_wide else 2) + _HEADER_BYTES


def opening(part: Part, routing: Routing) -> Deliver:
    """What an array's pixel server needs before the scans come."""
    plan = part.record.plan
    reductions = tuple(
        Reduction(
            slot=slot,
            stages=image.stages,
            routes=tuple(Route(output.beam, output.name) for output in image.outputs),
            scans=image.scans,
            coadds=image.coadds,
            pattern=image.pattern,
            decode=not routing.raw,
        )
        for slot, image in enumerate(plan.images)
    )
    if plan.settings.streaming:
        return _stream(part, reductions[0], routing)
    return Deliver(part.record.exposure, reductions, streams={})


def _stream(part: Part, reduction: Reduction, routing: Routing) -> Deliver:
    """Each frame's first output goes undecoded into one cube."""
    plan = part.record.plan
    frames = plan.settings.labels.images
    raw = replace(routing, raw=True)
    streams = {QUICKLOOK: _heading([part], plan.images, raw)}
    if routing.writes_file:
        streams[FILE] = replace(_file([part], 0, raw), opening=routing.opening(FILE))
    return Deliver(
        exposure=part.record.exposure,
        reductions=(replace(reduction, routes=reduction.routes[:1], frames=frames, decode=False),),
        streams={name: replace(f, streamed=True, frames=frames) for name, f in streams.items()},
    )


def display(part: Part, place: int, routing: Routing) -> File:
    """The first output of one of an array's images."""
    image = part.record.plan.images[place]
    shown = Image(
        _headers(part, image, image.outputs[0], 1, routing), _index(part, place, image.outputs[0])
    )
    return replace(_heading([part], [image], routing), images=(shown,), place=place)


def files(parts: Sequence[Part], routing: Routing) -> list[File]:
    """Those that the first array writes. Each destination gives them its own opening."""
    return [_file(parts, place, routing) for place in range(len(parts[0].record.plan.images))]


def _index(part: Part, place: int, output: Output) -> int:
    """Its place in the array's parcel."""
    images = part.record.plan.images
    return sum(len(image.outputs) for image in images[:place]) + images[place].index(output)


def _file(parts: Sequence[Part], place: int, routing: Routing) -> File:
    """It has an image from each array."""
    images = [part.record.plan.images[place] for part in parts]
    version = 0
    extensions = []
    for part, image in zip(parts, images, strict=True):
        source = 0 if part is parts[0] else part.record.array_number
        for output in image.outputs:
            if output.name == "SCI":  # its VAR and DQ share its version
                version += 1
            headers = _headers(part, image, output, version, routing, _coordinates(part, parts))
            extensions.append(Image(headers, _index(part, place, output), source))
    programs = (part.record.conditions.program for part in parts)
    return replace(
        _heading(parts, images, routing),
        images=tuple(extensions),
        programs={number: program for number, program in enumerate(programs, 1) if program},
        conversion=routing.conversion,
        with_map=routing.raw,
        place=place,
    )


def in_place_of(first: Part, part: Part) -> Part:
    """The first array has failed, and this one now leads the file, which keeps its labels."""
    labels, plan = first.record.plan.settings.labels, part.record.plan
    if _has_own_wcs(part):
        own = plan.settings.labels.observer_cards
        labels = replace(labels, observer_cards=tuple(wcs.layered(labels.observer_cards, own)))
    plan = replace(plan, settings=replace(plan.settings, labels=labels))
    return part._replace(record=replace(part.record, plan=plan))


def describe(account: Account, file: File | None, settings: Settings) -> None:
    """Gives the account the words of the file's own header."""
    cards = list(settings.labels.texts)
    if file:
        cards += [*file.images[0].headers[0], *file.cards, *file.items]
    header = {keyword: value for keyword, value, _ in cards}
    seconds = header.get("EXPTIME")
    account.object = str(header.get("OBJECT", ""))
    account.type = str(header.get("OBSTYPE", "MANUAL" if settings.by_hand else ""))
    account.label = str(header.get("DATALAB", ""))
    account.exposure_s = None if isinstance(seconds, str) else seconds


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
