"""NICI's raw commands: a user's own resets and scans, for a user's own IMAGE commands."""

import asyncio
import math
from collections import deque
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ioc.controllers.events import Began, Finished
from ioc.controllers.reb.clocker import Clocker
from ioc.controllers.reb.loader import Sequencer
from ioc.exposure.plan import Plan
from ioc.exposure.steps import BlankScan, Job, Loop, RunMain, Step
from ioc.instrument.array import Array
from ioc.signals.refused import REFUSALS, Refused
from pixelserver.destinations.registry import DESTINATIONS
from pixelserver.fits.cards import iso
from pixelserver.messages import Message, do

from .exposure import record_of, response_of, settings_of
from .operation import Operation, Outcome

MAX_QUEUED = 10_000
_RESET_POINTER, _RESET_UNIT_US = "ResetWidth", 10


class RawClocking(Operation):
    """Holds the array for as long as the board has raw commands to work through."""

    description = "raw CLOCK commands"

    def __init__(self, array: Array) -> None:
        super().__init__([array])
        self.jobs: deque[asyncio.Task[Finished]] = deque()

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


async def _prepare(array: Array, clocking: Any) -> None:
    """The destinations get default cards, from the settings as they are now."""
    path, scan = array.path, None
    with suppress(*REFUSALS):
        scan = array.kind.frame(clocking).scan
    if path.raw_clocking is not None:
        await path.drain()
    array.use.require_free()
    await path.prepare(clocking, [scan] if scan else [], raw=True)
    settings = replace(settings_of(array), linearize=False)  # no raw command does that
    plan = Plan(settings, clocking, response_of(array, clocking, scan))
    defaults = do("DEFAULTS", cards=array.kind.layout.primary(await record_of(array, plan)))
    path.submit((do("USE", 0),) if scan else (), **dict.fromkeys(DESTINATIONS, (defaults,)))
    path.raw_clocking = clocking


def _queue(array: Array, *steps: Step) -> None:
    operation = array.use.operation
    if not isinstance(operation, RawClocking):
        operation = RawClocking(array).begin()
    if len(operation.jobs) >= MAX_QUEUED:
        raise Refused(f"the limit of {MAX_QUEUED} waiting CLOCK commands is reached")
    operation.jobs.append(array.controller.start(Job(steps, manual=True)))


async def reset(array: Array, cadence_us: int = 0, duration_us: int = 0) -> None:
    """Once, at a cadence, or (-1) until the scan trigger is set."""
    clocker, sequencer = array.controller.part(Clocker), array.controller.part(Sequencer)
    array.kind.reset(await ready(array))  # a program without one is refused before any change
    if duration_us:
        await sequencer.set_pointer(_RESET_POINTER, math.ceil(duration_us / _RESET_UNIT_US))
    clocking = await ready(array)
    main = array.kind.reset(clocking)
    step = RunMain(main.address, begins_ns=clocking.ns(main.reset_cycle or 0), label="reset")
    # Resets that go on until the trigger leave the array as the last of them does.
    _queue(array, replace(step, trigger="wait") if cadence_us < 0 else step)
    if cadence_us > 0:
        await clocker.cadence.put(cadence_us / 1e6)


async def scan(array: Array, delay_ms: float = 0, count: int = 1, gap_us: int = 0) -> None:
    step = RunMain(array.kind.read(await ready(array)).address, label="scan")
    first = replace(step, delay_ns=round(delay_ms * 1e6), trigger="wait" if delay_ms else "consume")
    _queue(array, first, Loop(count - 1, (replace(step, gap_ns=gap_us * 1000),)))


async def inactive_scan(array: Array, value: int = 0) -> None:
    """A scan of zeros or ones takes its turn among the others, with no clocking."""
    (scan,) = array.kind.read(await ready(array)).scans
    _queue(array, BlankScan(value, scan.stored_words))
