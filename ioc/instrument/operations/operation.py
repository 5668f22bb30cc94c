"""Something that has sole use of one or more arrays until it ends."""

import asyncio
import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ioc.exposure.delivery import Delivery, Shot
from ioc.instrument.files import MAX_UNSAVED
from ioc.link.client import LinkDown
from pixelserver.link import messages as m
from pixelserver.messages import Message

if TYPE_CHECKING:
    from ioc.instrument.array import Array

log = logging.getLogger(__name__)


class Operation:
    """`outcome` ends as done, stopped, halted, refused or failed; `problem` then says why."""

    description = ""

    def __init__(self, arrays: Sequence["Array"]) -> None:
        self.arrays = arrays
        self.outcome = self.problem = ""
        self._started, self._ended = asyncio.Event(), asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    def begin(self) -> None:
        for array in self.arrays:
            array.require_free()
        for array in self.arrays:
            array.operation = self
        self._task = asyncio.create_task(self._guarded())

    async def started(self) -> None:
        """Raises ValueError if the operation was refused."""
        await self._started.wait()
        if self.outcome == "refused":
            raise ValueError(self.problem)

    async def ended(self) -> None:
        await self._ended.wait()
        for array in self.arrays:
            await array.caught_up()

    def halt(self, problem: str, failed: bool = False) -> None:
        """Ends it at once. Nothing of it survives on the boards or in the routers."""
        if not self.outcome and self._task:
            self._task.cancel()
            self._abandon("failed" if failed else "halted", problem)

    def stop(self) -> None:
        """Ends it at the next point where nothing is lost."""

    def on_event(self, array: "Array", message: Message) -> None:
        """A message from one of its boards."""

    async def run(self) -> str:
        """Does the work, and gives the outcome."""
        raise NotImplementedError

    def finished(self, array: "Array") -> None:
        """Publishes the end, just after the array is free again."""

    async def _guarded(self) -> None:
        try:
            outcome = await self.run()
        except Exception as error:
            if not isinstance(error, ValueError):
                log.exception("%s failed", self.description)
                self.arrays[0].monitor.fail(f"internal error: {error!r}")
            refused = not self._started.is_set() and not isinstance(error, LinkDown)
            self._abandon("refused" if refused else "failed", str(error))
        else:
            self._end(outcome)

    def _abandon(self, outcome: str, problem: str) -> None:
        self.problem = problem
        for array in self.arrays:
            array.reset_pipeline(gently=outcome == "failed")
        self._end(outcome)

    def _end(self, outcome: str) -> None:
        self.outcome = outcome
        for array in self.arrays:
            array.release()
            self.finished(array)
        self._started.set()
        self._ended.set()

    def check_fault(self, finished: m.Finished) -> None:
        if finished.fault:
            self.arrays[0].monitor.fail(f"sequencer fault: {finished.fault}")
            raise ValueError(finished.fault)

    async def prepare(self, shots: list[Shot], deliveries: list[Delivery]) -> None:
        """Readies the boards and pixel servers, and checks that there is room for the files."""
        for shot in shots:
            if shot.array.files.unsaved.value >= MAX_UNSAVED:
                advice = "put WriteFile or Discard first"
                raise ValueError(f"{MAX_UNSAVED} images are unsaved: {advice}")
            await shot.array.prepare(shot.clocking, [p.image for p in shot.exposure.pictures])
        for delivery in deliveries:
            for folder in delivery.folders:
                await delivery.lead.links.pixels.call(m.CheckFolder(folder, delivery.size), m.Done)
