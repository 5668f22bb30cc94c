"""NICI's raw commands: a user's own resets and scans, for a user's own IMAGE commands."""

import asyncio
import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ioc.controllers.events import Began, Finished
from ioc.controllers.reb.clocker import Clocker
from ioc.controllers.reb.loader import Sequencer
from ioc.exposure.cards import Part
from ioc.exposure.plan import Plan
from ioc.exposure.settings import Settings
from ioc.exposure.steps import BlankScan, Job, Loop, RunMain, Step
from ioc.instrument.array import Array
from ioc.signals.refused import REFUSALS, LinkDown, Refused
from pixelserver.fits.times import iso
from pixelserver.link.messages import Done, Notes
from pixelserver.messages import Card, Message, do
from sequencer.detectors.layout import ScanFormat

from .exposure import labels_of, part_of, response_of, site_cards
from .operation import Operation, Outcome

MAX_QUEUED = 10_000
_RESET_POINTER, _RESET_UNIT_US = "ResetWidth", 10
_EMPTIED = object()  # as `raw_clocking`: the pipeline is kept for raw commands, but has no map yet


class RawClocking(Operation):
    """Holds the array for as long as the board has raw commands to work through."""

    description = "raw CLOCK commands"

    def __init__(self, array: Array) -> None:
        super().__init__([array])
        self.jobs: deque[asyncio.Task[Finished]] = deque()
        self.scans = array.controller.scans  # that will have been sent when the jobs are done

    async def run(self) -> Outcome:
        self._started.set()
        while self.jobs:
            self.check_fault(await self.jobs[0])
            self.jobs.popleft()
        return Outcome.DONE

    def on_event(self, array_name: str, message: Message) -> None:
        if isinstance(message, Began) and message.label in ("reset", "scan"):
            (array,) = self.arrays
            array.monitor.report(f"CLOCK{array.number} {message.label} {iso(message.time_ns)}")

    def finished(self, array: Array) -> None:
        for job in self.jobs:
            job.cancel()


async def ready(array: Array) -> Any:
    """Readies the pipeline for raw commands, which share its state, and gives their clocking."""
    path = array.path
    while not isinstance(array.use.operation, RawClocking):
        array.use.require_free()
        await array.controller.settle()
        if path.raw_clocking is array.controller.clocking:
            break
        await _prepare(array, array.controller.clocking)
    return path.raw_clocking


async def empty(array: Array) -> str:
    """Drops all that raw commands have left, and says what that was."""
    path, operation, dropped = array.path, array.use.operation, []
    if path.raw_clocking is None:
        return ""
    with suppress(LinkDown):  # then it is all gone anyway
        if isinstance(operation, RawClocking):
            dropped.append(f"CLOCK commands that had not ended ({len(operation.jobs)})")
        elif not operation:
            await path.drain()
        dropped.append(await path.leftovers(buffers=True))
        if isinstance(operation := array.use.operation, RawClocking):
            operation.halt("The pipeline was emptied")
        elif not operation:
            path.reset()
        await path.ready()
    return ", ".join(filter(None, dropped))


async def _prepare(array: Array, clocking: Any) -> None:
    """Exposures use the same buffers, so the first raw command after one empties the pipeline."""
    path, scan = array.path, _scan_of(array, clocking)
    array.use.require_free()
    if path.raw_clocking is None:
        path.reset(gently=True)
        path.raw_clocking = _EMPTIED
    await path.drain()
    array.use.require_free()
    await path.prepare(clocking, [scan] if scan else [], raw=True)
    if path.raw_clocking is not None:  # or else an exposure or a reset has come in between
        path.submit((do("USE", 0),) if scan else ())
        path.raw_clocking = clocking


def _scan_of(array: Array, clocking: Any) -> ScanFormat | None:
    with suppress(*REFUSALS):
        return array.kind.frame(clocking).scan
    return None


def _part(array: Array, clocking: Any, cards: Sequence[Card] = ()) -> Part:
    settings = Settings(by_hand=True, labels=labels_of(array))
    response = response_of(array, clocking, _scan_of(array, clocking))
    return part_of(array, Plan(settings, clocking, response), cards)


def _scan_cards(array: Array, clocking: Any) -> list[Card]:
    """What is true of a scan that is made now."""
    (record, layout), scan = _part(array, clocking), _scan_of(array, clocking)
    return [
        *(layout.scanned(record, scan) if scan else ()),
        ("GAIN", record.plan.response.gain, "[electron/adu]"),
        *record.conditions.cards,
    ]


async def default_cards(array: Array) -> list[Card]:
    """For the next file. They say nothing of sampling, which is the user's own."""
    cards = await site_cards(array)
    part = _part(array, clocking := await ready(array), cards)
    scanned = _scan_cards(array, clocking) if array.path.dated else []
    return [*part.layout.primary(part.record), *scanned, *part.users_cards]


async def _note(array: Array) -> Any:
    """As `ready`. It also gives the pixel server the cards of the scans that come next."""
    path = array.path
    while True:
        clocking = await ready(array)
        cards = [("BUNIT", "adu", ""), *_scan_cards(array, clocking)]
        if path.dated or cards == path.raw_notes:
            return clocking
        operation = array.use.operation
        first = operation.scans if isinstance(operation, RawClocking) else array.controller.scans
        path.raw_notes = cards
        await path.link.call(Notes(first, tuple(cards)), Done)


def _queue(array: Array, *steps: Step, scans: int = 0) -> None:
    operation = array.use.operation
    if not isinstance(operation, RawClocking):
        operation = RawClocking(array).begin()
    if len(operation.jobs) >= MAX_QUEUED:
        raise Refused(f"the limit of {MAX_QUEUED} waiting CLOCK commands is reached")
    operation.jobs.append(array.controller.start(Job(steps, manual=True)))
    operation.scans += scans


async def reset(array: Array, cadence_us: int = 0, duration_us: int = 0) -> None:
    """Once, at a cadence, or (-1) until the scan trigger is set."""
    clocker, sequencer = array.controller.part(Clocker), array.controller.part(Sequencer)
    (await ready(array)).reset()  # a program without one is refused before any change
    if duration_us:
        await sequencer.set_pointer(_RESET_POINTER, math.ceil(duration_us / _RESET_UNIT_US))
    clocking = await ready(array)
    main = clocking.reset()
    step = RunMain(main.address, begins_ns=clocking.ns(main.reset_cycle or 0), label="reset")
    # Resets that go on until the trigger leave the array as the last of them does.
    _queue(array, replace(step, trigger="wait") if cadence_us < 0 else step)
    if cadence_us > 0:
        await clocker.cadence.put(cadence_us / 1e6)


async def scan(array: Array, delay_ms: float = 0, count: int = 1, gap_us: int = 0) -> None:
    array.controller.part(Clocker)
    step = RunMain((await _note(array)).read().address, label="scan")
    first = replace(step, delay_ns=round(delay_ms * 1e6), trigger="wait" if delay_ms else "consume")
    _queue(array, first, Loop(count - 1, (replace(step, gap_ns=gap_us * 1000),)), scans=count)


async def inactive_scan(array: Array, value: int = 0) -> None:
    """A scan of zeros or ones takes its turn among the others, with no clocking."""
    array.controller.part(Clocker)
    (scan,) = (await _note(array)).read().scans
    _queue(array, BlankScan(value, scan.sent_words), scans=1)
