"""Takes one exposure from the live settings to the pixel servers' scripts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ioc.exposure import delivery
from ioc.exposure.observer import parse_cards
from ioc.exposure.plan import Plan, Response
from ioc.exposure.record import Record
from ioc.exposure.routing import Routing, parse_destinations
from ioc.exposure.settings import Correction, FrameType, Labels, SampleMode, Settings, parse_pattern
from ioc.instrument.array import Array
from ioc.signals.refused import Refused
from pixelserver.link.messages import Submit
from pixelserver.messages import Card
from sequencer.detectors.layout import ScanFormat

MAX_UNSAVED = 8


def labels_of(array: Array, images: int | None = 1) -> Labels:
    files = array.files
    return Labels(
        texts=tuple((keyword, setting.value, "") for keyword, setting in files.texts.items()),
        data_label=array.camera.sequence.value,
        file_stem=files.name.value,
        images=images,
        observer_cards=tuple(parse_cards(files.header.value)),
    )


def settings_of(array: Array, images: int | None = 1, streaming: bool = False) -> Settings:
    camera = array.camera
    return Settings(
        mode=SampleMode(camera.mode.value),
        time_s=camera.time.value,
        reads=camera.reads.value,
        coadds=camera.coadds.value,
        pedestal_delay_s=camera.pedestal_delay.value,
        pattern=parse_pattern(camera.pattern.value),
        frame_type=FrameType(camera.frame_type.value),
        correction=Correction(array.calibration.correction.value),
        streaming=streaming,
        linearize=array.calibration.linearize.value == "Yes",
        linearity_file=array.calibration.sources["linearity"].value,
        labels=labels_of(array, images),
    )


def response_of(array: Array, clocking: Any, scan: ScanFormat | None) -> Response:
    return array.kind.response(clocking, scan, array.controller.conditions(clocking))


def plan_of(array: Array, settings: Settings) -> Plan:
    """Refuses settings that do not make an exposure."""
    kind, clocking = array.kind, array.controller.clocking
    response = response_of(array, clocking, kind.frame(clocking).scan)
    array.calibration.require(settings.calibrations)
    if settings.streaming and not kind.can.streaming:
        raise Refused(f"{array.name} is {kind.noun}, which cannot stream")
    if not array.path.knows_curves:
        response = replace(response, curve=None)
    if settings.linearize and not (settings.linearity_file or response.curve):
        raise Refused("Linearize needs coefficients: put a LinearityFile")
    return kind.plan(settings, clocking, response)


async def record_of(array: Array, plan: Plan) -> Record:
    """Take it once the controller holds the plan's clocking."""
    cards: list[Card] = [(keyword, value, "") for keyword, value in array.site.header.items()]
    if array.outside_cards:
        cards += await array.outside_cards()
    conditions = array.controller.conditions(plan.clocking)
    return Record(plan, conditions, array.site.name, array.number, tuple(cards))


class Exposure:
    """The plans of arrays that share a file. The first array's settings say where it goes.

    `also_to` names destinations that get it whatever those settings say.
    """

    def __init__(self, plans: Mapping[Array, Plan], also_to: Sequence[str] = ()) -> None:
        self.plans, self._scripts = plans, list[Submit]()
        self._lead = lead = next(iter(plans))
        self.routing = Routing(
            dict.fromkeys(also_to, "") | parse_destinations(lead.camera.destinations.value),
            lead.files.naming(lead.camera.sequence.value),
            auto_save=lead.files.auto_save.value == "Yes",
            raw=lead.camera.raw.value == "Yes",
            compress=lead.files.compress.value == "Yes",
            conversion=lead.files.conversion.value,
        )
        delivery.check(list(plans.values()), self.routing)

    async def prepare(self) -> None:
        """Readies the controllers and pixel servers, and checks that there is room for the file."""
        plans = list(self.plans.values())
        for array, plan in self.plans.items():
            if array.files.unsaved.value >= MAX_UNSAVED:
                raise Refused(f"{MAX_UNSAVED} images are unsaved: put WriteFile or Discard first")
            await array.path.prepare(plan.clocking, [image.scan for image in plan.images])
        for folder in self.routing.folders if plans[0].images else ():
            await self._lead.path.check_folder(folder, delivery.size_bytes(plans, self.routing))
        parts = [
            delivery.Part(await record_of(array, plan), array.kind.layout)
            for array, plan in self.plans.items()
        ]
        self._scripts = delivery.scripts(parts, self.routing)

    def submit(self) -> None:
        for array, script in zip(self.plans, self._scripts, strict=True):
            array.path.link.send(script)
