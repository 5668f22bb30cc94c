"""Freezes an array's live settings into the plan and the record of one exposure."""

from collections.abc import Sequence
from dataclasses import replace

from ioc.compat.peer import Feature
from ioc.exposure import delivery
from ioc.exposure.cards import Part
from ioc.exposure.clocking import Clocking
from ioc.exposure.observer import parse_cards
from ioc.exposure.plan import Plan, Response
from ioc.exposure.record import Record
from ioc.exposure.routing import FILE, parse_destinations
from ioc.exposure.settings import FrameType, Labels, SampleMode, Settings, parse_pattern
from ioc.instrument.array import Array
from ioc.signals.refused import REFUSALS, Refused
from pixelserver.messages import Card
from sequencer.detectors.layout import ScanFormat


def texts_of(array: Array) -> tuple[Card, ...]:
    return tuple((keyword, setting.value, "") for keyword, setting in array.files.texts.items())


def labels_of(array: Array, images: int | None = 1, label: str = "") -> Labels:
    """A `label` stands in for the Sequence setting."""
    files = array.files
    return Labels(
        texts=texts_of(array),
        data_label=label or array.camera.sequence.value,
        file_stem=parse_destinations(array.camera.destinations.value).get(FILE) or files.name.value,
        images=images,
        observer_cards=tuple(parse_cards(files.header.value)),
    )


def settings_of(array: Array, images: int | None, streaming: bool, label: str) -> Settings:
    camera, frame_type = array.camera, FrameType(array.camera.frame_type.value)
    mode, held = SampleMode(camera.mode.value), array.calibration
    calibrations = held.in_use(camera.time.value) if frame_type is FrameType.NORMAL else {}
    linearize = held.linearize.value
    # A ramp seeks its jumps in corrected reads, whatever it stores.
    maps = held.maps() if linearize or mode is SampleMode.RAMP else None
    return Settings(
        mode=mode,
        time_s=camera.time.value,
        reads=camera.reads.value,
        coadds=camera.coadds.value,
        pedestal_delay_s=camera.pedestal_delay.value,
        pattern=parse_pattern(camera.pattern.value),
        frame_type=frame_type,
        dark=calibrations.get("dark"),
        flat=calibrations.get("flat"),
        serial=held.new_serial(),
        streaming=streaming,
        linearize=linearize,
        linearity_file=maps.source if maps else "",
        linearity_serial=maps.serial if maps else 0,
        save_reads=camera.save_reads.value,
        labels=labels_of(array, images, label),
    )


def response_of(array: Array, clocking: Clocking, scan: ScanFormat | None) -> Response:
    return array.kind.response(clocking, scan, array.controller.conditions(clocking))


def plan_of(array: Array, settings: Settings) -> Plan:
    """Refuses settings that do not make an exposure."""
    kind, clocking = array.kind, array.controller.clocking
    mismatch = array.controller.mismatch
    try:
        response = response_of(array, clocking, kind.frame(clocking).scan)
    except REFUSALS as error:
        raise Refused(f"{mismatch}: {error}" if mismatch else str(error)) from None
    if settings.frame_type is FrameType.BACKGROUND and array.shutter.held_open:
        raise Refused("a Background is a dark, but ShutterControl holds the shutter open")
    if settings.streaming and not kind.can.streaming:
        raise Refused(f"{array.name} is {kind.noun}, which cannot stream")
    if settings.linearize:
        array.path.link.peer.require(Feature.LINEARITY)
    if settings.linearize and not (settings.linearity_file or response.curve):
        raise Refused("Linearize needs coefficients: put a LinearityFile")
    plan = kind.plan(settings, clocking, response)
    if settings.save_reads:
        array.path.link.peer.require(Feature.READS)
        delivery.check_reads(plan)
    for calibration in settings.calibrations:
        for image in plan.images:
            calibration.check(part_of(array, plan).headers(image), image.scan.read_mask)
    doubts = filter(None, [*(calibration.doubt for calibration in settings.calibrations), mismatch])
    return replace(plan, warnings=(*plan.warnings, *doubts))


def part_of(array: Array, plan: Plan, site_cards: Sequence[Card] = (), exposure: str = "") -> Part:
    """For a file's cards, take it once the controller holds the plan's clocking."""
    conditions = array.controller.conditions(plan.clocking)
    record = Record(plan, conditions, array.site.name, array.number, tuple(site_cards), exposure)
    return Part(record, array.kind.layout)


async def site_cards(array: Array, from_pvs: bool = True) -> list[Card]:
    outside = await array.outside_cards(array.warn) if from_pvs and array.outside_cards else []
    return [*((keyword, value, "") for keyword, value in array.site.header.items()), *outside]
