"""Takes one exposure from the live settings to the pixel servers' plans."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ioc.compat.peer import Feature
from ioc.exposure import delivery
from ioc.exposure.calibration import Calibration
from ioc.exposure.cards import Part
from ioc.exposure.clocking import Clocking
from ioc.exposure.observer import parse_cards
from ioc.exposure.plan import Plan, Response
from ioc.exposure.record import Record
from ioc.exposure.routing import FILE, Routing, parse_destinations
from ioc.exposure.settings import FrameType, Labels, SampleMode, Settings, parse_pattern
from ioc.instrument.array import Array
from ioc.signals.refused import REFUSALS, Refused
from pixelserver.link.messages import Deliver
from pixelserver.messages import Card
from sequencer.detectors.layout import ScanFormat

MAX_UNSAVED = 8


def labels_of(array: Array, images: int | None = 1) -> Labels:
    files = array.files
    return Labels(
        texts=tuple((keyword, setting.value, "") for keyword, setting in files.texts.items()),
        data_label=array.camera.sequence.value,
        file_stem=parse_destinations(array.camera.destinations.value).get(FILE) or files.name.value,
        images=images,
        observer_cards=tuple(parse_cards(files.header.value)),
    )


def settings_of(array: Array, images: int | None = 1, streaming: bool = False) -> Settings:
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
        labels=labels_of(array, images),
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
    for calibration in settings.calibrations:
        for image in plan.images:
            calibration.check(part_of(array, plan).headers(image), image.scan.read_mask)
    doubts = filter(None, [*(calibration.doubt for calibration in settings.calibrations), mismatch])
    return replace(plan, warnings=(*plan.warnings, *doubts))


def part_of(array: Array, plan: Plan, site_cards: Sequence[Card] = ()) -> Part:
    """For a file's cards, take it once the controller holds the plan's clocking."""
    conditions = array.controller.conditions(plan.clocking)
    record = Record(plan, conditions, array.site.name, array.number, tuple(site_cards))
    return Part(record, array.kind.layout)


async def site_cards(array: Array, from_pvs: bool = True) -> list[Card]:
    outside = await array.outside_cards(array.warn) if from_pvs and array.outside_cards else []
    return [*((keyword, value, "") for keyword, value in array.site.header.items()), *outside]


class Exposure:
    """The plans of arrays that share a file. The first array's settings say where it goes.

    `also_to` names destinations that get it whatever those settings say.
    """

    def __init__(self, plans: Mapping[Array, Plan], also_to: Sequence[str] = ()) -> None:
        self.plans = plans
        self._messages: list[Deliver] = []
        self._parts: list[Part] = []
        self._lead = lead = next(iter(plans))
        self.routing = Routing(
            dict.fromkeys(also_to, "") | parse_destinations(lead.camera.destinations.value),
            lead.files.naming(lead.camera.sequence.value),
            auto_save=lead.files.saving,
            raw=lead.camera.raw.value,
            compress=lead.files.compress.value,
            conversion=lead.files.conversion.value,
        )
        delivery.check(list(plans.values()), self.routing)

    async def prepare(self, outside_cards: bool = True) -> None:
        """Readies the controllers and pixel servers, and checks that there is room for the file."""
        plans = list(self.plans.values())
        for array, plan in self.plans.items():
            if array.files.unsaved.value >= MAX_UNSAVED:
                raise Refused(f"{MAX_UNSAVED} images are unsaved: put WriteFile or Discard first")
            if dropped := await array.path.leftovers(buffers=True):
                array.monitor.report(f"SM{array.number} dropped {dropped}")
            await array.path.prepare(plan.clocking, [image.scan for image in plan.images])
            for warning in plan.warnings:
                array.warn(warning)
            if keywords := ", ".join(delivery.left_out(plan, plans[0])):
                array.warn(f"a joint file has {self._lead.name}'s cards, so it lacks {keywords}")
        for folder in self.routing.folders if plans[0].images else ():
            await self._lead.path.check_folder(folder, delivery.size_bytes(plans, self.routing))
        cards = await site_cards(self._lead, outside_cards) if plans[0].images else []
        self._parts = [part_of(array, plan, cards) for array, plan in self.plans.items()]
        self._messages = delivery.messages(self._parts, self.routing)

    def submit(self) -> None:
        for array, message in zip(self.plans, self._messages, strict=True):
            array.path.link.send(message)

    def keep_calibrations(self) -> None:
        """Once it is complete. A dark or flat is known by its file, if one was written."""
        for (array, plan), part in zip(self.plans.items(), self._parts, strict=True):
            settings, shown_as = plan.settings, f"image {array.camera.counter.value}"
            if settings.kept_as and plan.images:
                source, image = f"{shown_as}, not saved", plan.images[-1]
                if self.routing.writes_file:
                    source = array.files.last.value.removeprefix(f"{array.path.root}/")
                errors = any(o.name == "VAR" for o in image.outputs)
                errors &= array.path.link.peer.has(Feature.CALIBRATION_ERRORS)
                taken = Calibration(
                    settings.kept_as,
                    settings.serial,
                    source,
                    part.headers(image),
                    image.scan.read_mask,
                    errors and not settings.streaming,
                )
                array.calibration.taken(taken, shown_as)
