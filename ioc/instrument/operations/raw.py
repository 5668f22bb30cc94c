"""NICI's raw commands: a user's own resets and scans, for a user's own IMAGE commands."""

import asyncio
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from ioc.compat.peer import Feature
from ioc.controllers.events import Began, Finished
from ioc.exposure.cards import Part
from ioc.exposure.clocking import Clocking
from ioc.exposure.plan import Plan
from ioc.exposure.settings import Settings
from ioc.exposure.steps import BlankScan, Job, Loop, RunMain, Step
from ioc.instrument.array import Array
from ioc.instrument.datapath import RawWork
from ioc.instrument.files import Result
from ioc.signals.refused import REFUSALS, LinkDown, Refused
from pixelserver.destinations.destination import Destination
from pixelserver.fits.cards import typed
from pixelserver.fits.times import iso
from pixelserver.link.messages import Done, Notes
from pixelserver.messages import Card, Message, Value, do
from sequencer.detectors.layout import ScanFormat

from .operation import Ending, Operation
from .planning import labels_of, part_of, response_of, site_cards

MAX_QUEUED = 10_000


class RawClocking(Operation):
    """Holds the array for as long as the board has raw commands to work through."""

    description = "raw CLOCK commands"
    has_exposures = False

    def __init__(self, array: Array) -> None:
        super().__init__([array])
        self.jobs: deque[asyncio.Task[Finished]] = deque()
        self.scans = array.controller.scans  # that will have been sent when the jobs are done

    async def run(self) -> Ending:
        self._started.set()
        while self.jobs:
            self.check_fault(await self.jobs[0])
            self.jobs.popleft()
        return Ending.DONE

    def on_event(self, array: Array, message: Message) -> None:
        if isinstance(message, Began) and message.label in ("reset", "scan"):
            array.monitor.report(f"CLOCK{array.number} {message.label} {iso(message.time_ns)}")

    def finished(self, array: Array) -> None:
        for job in self.jobs:
            job.cancel()


async def _ready(array: Array) -> Clocking:
    """Readies the pipeline for raw commands, which share its state, and gives their clocking."""
    while True:
        work = array.path.raw
        if isinstance(array.occupancy.operation, RawClocking) and work and work.clocking:
            return work.clocking
        array.occupancy.require_free()
        await array.controller.settle()
        clocking = array.controller.clocking
        if array.path.raw and array.path.raw.clocking is clocking:
            return clocking
        await _prepare(array, clocking)


async def empty(array: Array) -> str:
    """Drops all that raw commands have left, and says what that was."""
    path = array.path
    operation = array.occupancy.operation
    dropped = []
    if not path.raw:
        return ""
    with suppress(LinkDown):  # then it is all gone anyway
        if isinstance(operation, RawClocking):
            dropped.append(f"CLOCK commands that had not ended ({len(operation.jobs)})")
        elif not operation:
            await path.drain()
        dropped.append(await path.leftovers(buffers=True))
        if isinstance(operation := array.occupancy.operation, RawClocking):
            operation.halt("The pipeline was emptied")
        elif not operation:
            path.reset()
        await path.ready()
    return ", ".join(filter(None, dropped))


async def _prepare(array: Array, clocking: Clocking) -> None:
    """Exposures use the same buffers, so the first raw command after one empties the pipeline."""
    path = array.path
    scan = _scan_of(array, clocking)
    array.occupancy.require_free()
    if not path.raw:
        path.reset(gently=True)
        path.raw = RawWork()
        array.files.result = Result()
    await path.drain()
    array.occupancy.require_free()
    await path.prepare(clocking, [scan] if scan else [], raw=True)
    if path.raw:  # or else an exposure or a reset has come in between
        path.submit((do("USE", 0),) if scan else ())
        path.raw.clocking = clocking


def _scan_of(array: Array, clocking: Clocking) -> ScanFormat | None:
    with suppress(*REFUSALS):
        return array.kind.frame(clocking).scan
    return None


def _part(array: Array, clocking: Clocking, cards: Sequence[Card] = ()) -> Part:
    settings = Settings(by_hand=True, labels=labels_of(array))
    response = response_of(array, clocking, _scan_of(array, clocking))
    return part_of(array, Plan(settings, clocking, response), cards)


def _scan_cards(array: Array, clocking: Clocking) -> list[Card]:
    """What is true of a scan that is made now."""
    record, layout = _part(array, clocking)
    scan = _scan_of(array, clocking)
    return [
        *(layout.scanned(record, scan) if scan else ()),
        ("GAIN", record.plan.response.gain, "[electron/adu]"),
        *record.conditions.cards,
    ]


async def _default_cards(array: Array) -> list[Card]:
    """For the next file. They say nothing of sampling, which is the user's own."""
    cards = await site_cards(array)
    part = _part(array, clocking := await _ready(array), cards)
    scanned = [] if array.path.link.peer.has(Feature.NOTES) else _scan_cards(array, clocking)
    return [*part.layout.primary(part.record), *scanned, *part.users_cards]


async def _note(array: Array) -> Clocking:
    """As `ready`. It also gives the pixel server the cards of the scans that come next."""
    path = array.path
    while True:
        clocking = await _ready(array)
        cards = [("BUNIT", "adu", ""), *_scan_cards(array, clocking)]
        assert path.raw
        if cards == path.raw.notes:
            return clocking
        operation = array.occupancy.operation
        first = operation.scans if isinstance(operation, RawClocking) else array.controller.scans
        path.raw.notes = cards
        await path.link.call(Notes(first, tuple(cards)), Done)


def _queue(array: Array, *steps: Step, scans: int = 0) -> None:
    operation = array.occupancy.operation
    if not isinstance(operation, RawClocking):
        operation = RawClocking(array).begin()
    if len(operation.jobs) >= MAX_QUEUED:
        raise Refused(f"the limit of {MAX_QUEUED} waiting CLOCK commands is reached")
    operation.jobs.append(array.controller.start(Job(steps, manual=True)))
    operation.scans += scans


class Clock:
    """An array's CLOCK commands. Each returns once its job is queued."""

    def __init__(self, array: Array) -> None:
        self._array = array
        self._clocker = array.controller.require(array.controller.offers.clocker, "clocker")
        self.set_mask = self._clocker.set_mask

    async def reset(self, cadence_us: int = 0, duration_us: int = 0) -> None:
        """Once, at a cadence, or (-1) until the scan trigger is set."""
        step = self._clocker.reset(await _ready(self._array))  # which may refuse, before any change
        if duration_us:
            await self._clocker.set_reset_width(duration_us)
            step = self._clocker.reset(await _ready(self._array))
        # Resets that go on until the trigger leave the array as the last of them does.
        _queue(self._array, replace(step, trigger="wait") if cadence_us < 0 else step)
        if cadence_us > 0:
            await self._clocker.cadence.put(cadence_us / 1e6)

    async def scan(self, delay_ms: float = 0, count: int = 1, gap_us: int = 0) -> None:
        step = RunMain(self._clocker.read(await _note(self._array)).address, label="scan")
        first = replace(
            step, delay_ns=round(delay_ms * 1e6), trigger="wait" if delay_ms else "consume"
        )
        others = Loop(count - 1, (replace(step, gap_ns=gap_us * 1000),))
        _queue(self._array, first, others, scans=count)

    async def inactive_scan(self, value: int = 0) -> None:
        """A scan of zeros or ones takes its turn among the others, with no clocking."""
        (scan,) = self._clocker.read(await _note(self._array)).scans
        _queue(self._array, BlankScan(value, scan.sent_words), scans=1)


class Pipeline:
    """An array's commands for its router and destinations. Each returns once it is queued."""

    def __init__(self, array: Array) -> None:
        self._array = array

    async def image(self, verb: str, *values: Value) -> None:
        await _ready(self._array)
        self._array.path.submit((do(verb, *values),))

    async def output(self, kind: type[Destination], verb: str, *values: Value) -> None:
        commands = [do(verb, *values)]
        await _ready(self._array)
        if verb in ("NEW", "MAP"):
            commands.insert(0, do("DEFAULTS", cards=await _default_cards(self._array)))
        self._array.path.submit((), **{kind.name: tuple(commands)})

    async def card(
        self, kind: type[Destination], keyword: str, value: Value, comment: str = ""
    ) -> None:
        cards = self._array.kind.layout.with_twins([typed(keyword, value, comment)])
        await _ready(self._array)
        self._array.path.submit((), **{kind.name: tuple(do("ITEM", *card) for card in cards)})

    async def open(self, kind: type[Destination], where: str = "") -> None:
        array = self._array
        await _ready(array)
        naming = array.files.naming_for_commands(array.camera.sequence.value)
        opening = kind.raw_opening(where, naming)
        if (where or array.files.is_daily) and (folder := kind.folder(where, naming)):
            await array.files.require_room(folder, 1)
            await _ready(array)
        array.path.submit((), **{kind.name: (opening,)})
