"""One exposure, from its frozen settings to its outcome."""

import asyncio
from collections.abc import Awaitable, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from ioc.compat.peer import Feature
from ioc.exposure import delivery
from ioc.exposure.calibration import Calibration
from ioc.exposure.cards import Part
from ioc.exposure.plan import Plan
from ioc.exposure.routing import FILE, QUICKLOOK, Routing, parse_destinations
from ioc.exposure.steering import Actual
from ioc.instrument.array import Array
from ioc.signals.refused import REFUSALS, LinkDown, Refused, require
from pixelserver.destinations.description import File
from pixelserver.link import messages as m
from pixelserver.messages import Card, Failure, Message

from .planning import part_of, site_cards, texts_of
from .reads import ReadsFiles


class Exposure:
    """The plans of arrays that share a file. The first array's settings say where it goes.

    `also_to` names destinations that get it whatever those settings say. `parts` are those of the
    arrays that have not failed. `collected` is set once its images are finished, and `ordered` once
    the destinations have been told to make its files.
    """

    def __init__(self, plans: Mapping[Array, Plan], also_to: Sequence[str] = ()) -> None:
        self.plans = plans
        self.lead = lead = next(iter(plans))
        self.settings = plans[lead].settings
        self.account = lead.ledger.new([array.name for array in plans])
        self.routing = Routing(
            dict.fromkeys(also_to, "") | parse_destinations(lead.camera.destinations.value),
            lead.files.naming(self.settings.labels.data_label, self.account.day),
            auto_save=lead.files.saving or FILE in also_to,
            raw=lead.camera.raw.value,
            compress=lead.files.compress.value,
            conversion=lead.files.conversion.value,
        )
        delivery.check(list(plans.values()), self.routing)
        if self.routing.has_several:
            lead.path.link.peer.require(Feature.RECEIVERS)
        self.size_bytes = delivery.size_bytes(list(plans.values()), self.routing)
        self.disk_bytes = self.size_bytes + sum(map(delivery.reads_bytes, plans.values()))
        naming = self.routing.naming
        place = PurePosixPath(naming.folder, self.routing.chosen.get(FILE) or naming.stem)
        self._reads_folder = str(place.parent)
        self._reads = ReadsFiles(self.account, self._reads_folder, place.name)
        self.parts: dict[Array, Part] = {}
        self.collected = asyncio.Event()
        self.ordered = asyncio.Event()
        self.image_numbers: dict[Array, int] = {}
        self._claim = lead.files.claim(self.account.id, by_capture=FILE not in also_to)
        self._files: list[File] = []
        self._openings: dict[Array, m.Deliver] = {}
        self._orders: list[asyncio.Future[Message]] = []
        self._new_texts: tuple[Card, ...] = ()
        self._files_ordered = 0
        self._advanced = asyncio.Event()

    @property
    def folders(self) -> list[str]:
        folders = self.routing.folders if self.plans[self.lead].images else []
        if self.disk_bytes > self.size_bytes and self._reads_folder not in folders:
            folders.append(self._reads_folder)
        return folders

    @property
    def file(self) -> str:
        """Its last numbered file, or else that of another destination, if it has any."""
        return self._claim.path or next(reversed(self.account.files), "")

    async def prepare(self, outside_cards: bool = True) -> None:
        """Readies the controllers and pixel servers, and makes the cards, which may refuse."""
        first = self.plans[self.lead]
        for array, plan in self.plans.items():
            require(array.files.check_unsaved)
            if dropped := await array.path.leftovers(buffers=True):
                array.monitor.report(f"SM{array.number} dropped {dropped}")
            await array.path.prepare(plan.clocking, [image.scan for image in plan.images])
            for warning in plan.warnings:
                array.warn(warning)
            if keywords := ", ".join(delivery.left_out(plan, first)):
                array.warn(f"a joint file has {self.lead.name}'s cards, so it lacks {keywords}")
        cards = await site_cards(self.lead, outside_cards) if first.images else []
        for array, plan in self.plans.items():
            part = part_of(array, plan, cards, self.account.id)
            reads = self._reads.describe(array, part)
            self.parts[array] = self._reads.named_in(array, part)
            self._openings[array] = replace(delivery.opening(part, self.routing), reads=reads)
            array.path.check_known(self._openings[array])
        self._describe()

    def _describe(self) -> None:
        """Makes the files' cards, and the account's words, from the parts as they now are."""
        parts = list(self.parts.values())
        self._files = delivery.files(parts, self.routing) if parts else []
        if parts:
            first = self._files[0] if self._files else None
            delivery.describe(self.account, first, parts[0].record.plan.settings)

    def _replan(self, array: Array, plan: Plan) -> None:
        part = self.parts[array]
        self.parts[array] = part._replace(record=replace(part.record, plan=plan))

    def alter(self, actuals: Mapping[Array, Actual]) -> None:
        """The observer has changed how these arrays took it."""
        for array in actuals.keys() & self.parts.keys():
            plan = self.parts[array].record.plan
            self._replan(array, array.kind.as_taken(plan, actuals[array]))
            if plan.settings.kept_as:
                array.warn(f"the exposure was altered, so it is not the {plan.settings.kept_as}")
            elif plan.settings.calibrations:
                array.warn("the exposure was altered, so its dark does not suit it: not corrected")
        self._describe()

    def relabel(self) -> None:
        """Gives it the present Object, Observer, Title and ObsId."""
        if self.settings.streaming:
            raise Refused("a stream's header is written at its start")
        self._new_texts = texts_of(self.lead)
        for array, part in self.parts.items():
            settings = part.record.plan.settings
            source = self.lead if array is next(iter(self.parts)) else array
            labels = replace(settings.labels, texts=texts_of(source))
            self._replan(
                array, replace(part.record.plan, settings=replace(settings, labels=labels))
            )
        self._describe()

    def begin(self) -> None:
        """From here on it must end, by `deliver` or by `give_up`."""
        self.account.folders = self.routing.sought
        self.lead.ledger.begin(self.account)
        if self.settings.streaming and self.routing.writes_file:
            streams = dict(self._openings[self.lead].streams)
            can_cut = self.lead.path.overlaps
            frames = self._claim.take_stream(self.lead.files, streams[FILE].frames, can_cut)
            streams[FILE] = replace(streams[FILE], frames=frames)
            self._openings[self.lead] = replace(self._openings[self.lead], streams=streams)
        for array, message in self._openings.items():
            array.stats.masks[self.account.id] = array.stats.read
            array.path.ask(message)

    def drop(self, array: Array, cause: str) -> None:
        """This array's images will not come. The file has the others', and says nothing of it."""
        if array not in self.parts:
            return
        self.account.fail(f"{array.name}: {cause}" if len(self.plans) > 1 else cause)
        led = array is next(iter(self.parts))
        part = self.parts.pop(array)
        if led and self.parts:
            heir = next(iter(self.parts))
            self.parts[heir] = delivery.in_place_of(part, self.parts[heir])
        self._describe()

    def give_up(self, cause: str, failed: bool) -> None:
        (self.account.fail if failed else self.account.discard)(cause)

    async def deliver(
        self, scans: Mapping[Array, Awaitable[int | None]], turn: asyncio.Event
    ) -> None:
        """Has its files made, once `turn` says that the exposure before has ordered its own.

        `scans` says how many each controller has sent, once it has; or None if that is not known.
        """
        sent: dict[Array, int | None] = {}
        for array in list(self.parts):
            try:
                sent[array] = await scans[array]
            except REFUSALS as error:
                self.drop(array, str(error))
        if not self.plans[self.lead].images:
            self.account.discard("the recipe reads no image")
        for place in range(len(self.plans[self.lead].images)):
            await asyncio.gather(*(self._collect(a, sent[a], place) for a in list(self.parts)))
            if place == len(self._files) - 1:
                self.collected.set()
            await self._sync_reads()
            for array, part in self.parts.items():
                self._order(array, QUICKLOOK, delivery.display(part, place, self.routing))
            await self._gather_parts()
            await turn.wait()
            if not self.parts:
                break
            self._order_files(self._files[place])
            self._files_ordered += 1
            self._advanced.set()
        self._release()
        for answer in await asyncio.gather(*self._orders):
            self._note(answer)
        self._keep_calibrations()
        await self._reads.close(self.file, self._new_texts)

    async def _sync_reads(self) -> None:
        """An image names its file of reads only if that has them all."""
        for array in await self._reads.sync(self.parts):
            if part := self.parts.get(array):
                self.parts[array] = part._replace(record=replace(part.record, reads_file=""))
                self._describe()

    @property
    def has_reads(self) -> bool:
        return bool(self._reads.open)

    async def close_reads(self) -> None:
        """For one that has ended with no image. The reset lets the last reads through first."""
        for array in self._reads.open:
            await array.path.ready()
        await self._reads.close("", self._new_texts)

    async def delivered(self, files: int) -> None:
        """Waits until its first files are made, as a run may pause before the next."""
        while self._files_ordered < files and not self.ordered.is_set():
            self._advanced.clear()
            await self._advanced.wait()
        if self._orders:
            await asyncio.wait(self._orders)

    async def _collect(self, array: Array, scans: int | None, place: int) -> None:
        images = sum(len(image.outputs) for image in self.plans[array].images[: place + 1])
        answer = await array.path.ask(m.Collect(self.account.id, images, scans))
        if isinstance(answer, m.Collected):
            self.account.span(answer.start_ns, answer.end_ns)
        elif answer == m.Refused(m.INCOMPLETE) and scans is None:  # a run that was ended early
            self.parts.clear()
            self.account.discard("the run ended before its last image")
        else:
            self.drop(array, _text(answer))

    async def _gather_parts(self) -> None:
        """The first array that has not failed writes the file."""
        writer, *others = self.parts or [self.lead]
        for array in others:
            try:
                images = len(self.plans[array].images[0].outputs)
                await array.path.forward(self.account.id, images, array.number, writer.path)
            except REFUSALS as error:
                if not writer.path.link.up:
                    self.drop(writer, str(error))
                    return await self._gather_parts()
                self.drop(array, str(error))

    def _order_files(self, file: File) -> None:
        writer = next(iter(self.parts))
        writes = self._claim.is_wanted(self.routing.auto_save) and FILE in self.routing.chosen
        naming = self.routing.naming
        if writes:
            naming = naming._replace(number=self._claim.take(writer.files))
        routing = replace(self.routing, naming=naming, auto_save=writes)
        for name in routing.stores:
            held = name == FILE and not writes
            self._order(writer, name, replace(file, opening=routing.opening(name), held=held))

    def _order(self, array: Array, name: str, file: File) -> None:
        self._orders.append(array.path.ask(m.Make(self.account.id, name, file)))

    def _note(self, answer: Message) -> None:
        """A destination's answer. Its files have been announced before that."""
        if problem := _text(answer):
            self.account.fail(problem)
        self.account.in_doubt |= isinstance(answer, Failure)

    def _release(self) -> None:
        if not self.ordered.is_set():
            for array in self.plans:
                array.path.ask(m.Release(self.account.id))
        for event in (self.collected, self.ordered, self._advanced):
            event.set()

    async def close_stream(self) -> None:
        """Waits for the cube, which a reset or its last frame closes."""
        try:
            await self.lead.path.drain()
        except LinkDown as error:
            self.account.fail(str(error))
            self.account.in_doubt = True
        if self.account.shown and not self.account.failed:
            self.account.discarded = False  # a halt loses none of the frames that were read
            self._keep_calibrations()

    def end(self) -> None:
        self._release()
        self._claim.close()
        for array in self.plans:
            array.stats.masks.pop(self.account.id, None)
        self.lead.ledger.end(self.account)

    def _keep_calibrations(self) -> None:
        """A dark or flat is known by its file, if one was written."""
        if self.account.failed or self.account.discarded:
            return
        for array, part in self.parts.items():
            plan, shown_as = part.record.plan, f"image {self.image_numbers.get(array, 0)}"
            settings = plan.settings
            if settings.kept_as and plan.images and not settings.change:
                source = f"{shown_as}, not saved"
                if self._claim.path:
                    source = self._claim.path.removeprefix(f"{array.path.root}/")
                image = plan.images[-1]
                errors = any(output.name == "VAR" for output in image.outputs)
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


def _text(answer: Message) -> str:
    """What went wrong, if anything did."""
    if isinstance(answer, m.Done):
        return str(answer.value or "")
    return answer.text if isinstance(answer, Failure | m.Refused) else f"a bad reply: {answer}"
