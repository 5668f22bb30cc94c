"""NICI's CLOCK object: background resets, and raw resets and scans."""

import asyncio
import math
from collections import deque
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from ioc.detectors.clocking import Clocking
from ioc.exposure import cards as headers
from ioc.exposure.sampling import Steps, do
from ioc.signals.kinds import Real, Whole
from ioc.signals.signal import Group
from pixelserver.fits.cards import iso
from pixelserver.link import messages as m
from pixelserver.messages import Command, Message, Script

from .operation import Operation

if TYPE_CHECKING:
    from ioc.instrument.array import Array

MAX_QUEUED = 10_000
_RESET_POINTER, _RESET_UNIT_US = "ResetWidth", 10


class _RawClocking(Operation):
    """Holds the array for as long as the board has raw commands to work through."""

    description = "raw CLOCK commands"

    def __init__(self, array: "Array") -> None:
        super().__init__([array])
        self.replies: deque[asyncio.Future[m.Finished]] = deque()

    async def run(self) -> str:
        self._started.set()
        self.arrays[0].sequencer.state.set("Running")
        while self.replies:
            self.check_fault(await self.replies[0])
            self.replies.popleft()
        return "done"

    def on_event(self, array: "Array", message: Message) -> None:
        if isinstance(message, m.Began) and message.label in ("reset", "scan"):
            array.monitor.report(f"CLOCK{array.number} {message.label} {iso(message.time_ns)}")

    def finished(self, array: "Array") -> None:
        for reply in self.replies:
            reply.cancel()


class Clocker:
    def __init__(self, group: Group, array: "Array") -> None:
        self._array = array
        cadence_s = array.config.background_reset_s * array.camera.infrared
        self.cadence = group.setting(
            "ResetPeriod",
            Real(0, 3600, "s", 6),
            cadence_s,
            "Between background resets; 0 for none",
            self._set_cadence,
        )
        self.resets = group.status("ResetCount_RBV", Whole(), 0, "Background resets done")
        self.outputs = group.status("Outputs_RBV", Whole(0, 255), 0, "External output pins")
        self._background = m.Background(0, 0)
        self._prepared: Clocking | None = None
        array.sequencer.on_loaded.append(
            lambda clocking: self._arrange(clocking, self.cadence.value)
        )

    def _set_cadence(self, seconds: float) -> None:
        if seconds and not self._array.camera.infrared:
            raise ValueError("a CCD has no background resets")
        self._background = m.Background(-1, 0)
        self._arrange(self._array.sequencer.loaded, seconds)

    def _arrange(self, clocking: Clocking | None, cadence_s: float) -> None:
        """A program whose reset is unfit to run gets no background resets."""
        background = m.Background(0, 0)
        if clocking and cadence_s:
            with suppress(ValueError):
                least_ns = clocking.ns(clocking.reset().cycles)
                address = clocking.program.mains[clocking.config.reset_main]
                background = m.Background(address, max(least_ns, round(cadence_s * 1e9)))
        if background != self._background:
            self._background = background
            self._array.board.keep(background)
            self._array.links.board.send(background)

    async def ready(self) -> Clocking:
        """Readies the pipeline for raw commands, which share its state with each other."""
        array = self._array
        if isinstance(array.operation, _RawClocking) and self._prepared:
            return self._prepared
        array.require_free()
        await array.sequencer.settle()
        clocking = array.sequencer.wanted
        if not array.raw_commands or clocking is not self._prepared:
            image = None
            with suppress(ValueError):
                image = clocking.frame()[1]
            if array.raw_commands:
                await array.links.drain()
            array.require_free()
            await array.prepare(clocking, [image] if image else [], raw=True)
            cards = headers.primary(array, clocking, array.parameters(clocking, image))
            defaults: Script = (Command("DEFAULTS", cards=tuple(cards)),)
            outputs = dict.fromkeys(("FF", "FS", "DHS", "QUICKLOOK"), defaults)
            array.links.submit((do("USE", 0),) if image else (), **outputs)
            self._prepared = clocking
            return await self.ready()
        return clocking

    def _queue(self, steps: Steps) -> None:
        array = self._array
        operation = array.operation
        if not isinstance(operation, _RawClocking):
            operation = _RawClocking(array)
            operation.begin()
        if len(operation.replies) >= MAX_QUEUED:
            raise ValueError(f"the limit of {MAX_QUEUED} waiting CLOCK commands is reached")
        operation.replies.append(array.links.run(m.Job(steps, manual=True)))

    async def sync(self) -> int:
        return int((await self._array.links.board.call(m.Sync(), m.Done)).value)

    async def reset(self, cadence_us: int = 0, duration_us: int = 0) -> None:
        """Once, at a cadence, or (-1) until the scan trigger is set."""
        array = self._array
        (await self.ready()).reset()
        if duration_us:
            await array.sequencer.set_pointer(
                _RESET_POINTER, math.ceil(duration_us / _RESET_UNIT_US)
            )
        clocking = await self.ready()
        address = clocking.program.mains[array.config.reset_main]
        released = clocking.reset().reset_cycle
        # Resets that go on until the trigger leave the array as the last of them does.
        play = m.Play(address, begins_ns=clocking.ns(released or 0), label="reset")
        self._queue((replace(play, trigger="wait") if cadence_us < 0 else play,))
        if cadence_us > 0:
            await self.cadence.put(cadence_us / 1e6)

    async def scan(self, delay_ms: float = 0, count: int = 1, gap_us: int = 0) -> None:
        clocking = await self.ready()
        clocking.read()
        address = clocking.program.mains[self._array.config.read_main]
        first = m.Play(
            address, round(delay_ms * 1e6), trigger="wait" if delay_ms else "consume", label="scan"
        )
        self._queue(
            (first, m.Loop(count - 1, (m.Play(address, gap_ns=gap_us * 1000, label="scan"),)))
        )

    async def inactive_scan(self, value: int = 0) -> None:
        """An image of zeros or ones takes its turn among the scans, with no clocking."""
        clocking = await self.ready()
        self._queue((m.Play(None, blank=(value, clocking.read()[1].stored_words)),))

    async def set_mask(self, select: int, level: int, outputs: int = 0) -> None:
        if level & ~select:
            raise ValueError("mask2 has bits that mask1 does not select, so it could never match")
        await self._array.board.tell(m.ScanMask(select, level, outputs))
