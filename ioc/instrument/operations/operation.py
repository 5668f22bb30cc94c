"""Something that has sole use of one or more arrays until it ends."""

import asyncio
import logging
from collections.abc import Sequence
from enum import StrEnum
from typing import Self

from ioc.controllers.events import Finished
from ioc.instrument.array import Array
from ioc.signals.refused import REFUSALS, LinkDown, Refused
from ioc.signals.tasks import spawn
from pixelserver.messages import Message

log = logging.getLogger(__name__)


class Outcome(StrEnum):
    """A stop loses nothing, and a halt drops all. What is refused never started."""

    DONE = "Done"
    STOPPED = "Stopped"
    HALTED = "Halted"
    REFUSED = "Refused"
    FAILED = "Failed"


class Operation:
    """Sole use of some arrays. `outcome` is None until it ends; `problem` is why it did early."""

    description = ""
    works_in_error = False

    def __init__(self, arrays: Sequence[Array]) -> None:
        self.arrays = arrays
        self.problem = ""
        self.outcome: Outcome | None = None
        self._started = asyncio.Event()
        self._ended = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    def begin(self) -> Self:
        """Takes the arrays, or refuses having changed nothing."""
        for array in self.arrays:
            array.occupancy.require_free(in_error_too=self.works_in_error)
        for array in self.arrays:
            array.occupancy.operation = self
        self._task = spawn(self._guarded())
        return self

    async def started(self) -> None:
        """Raises Refused if it turned out that it could not start."""
        await self._started.wait()
        if self.outcome is Outcome.REFUSED:
            raise Refused(self.problem)

    async def ended(self) -> None:
        """By then, pointers and triggers that were held back have reached the board."""
        await self._ended.wait()
        for array in self.arrays:
            await array.controller.settle()

    def halt(self, problem: str, failed: bool = False) -> None:
        """Ends it at once. Nothing of it survives on the boards or in the routers."""
        if not self.outcome and self._task:
            self._task.cancel()
            self._abandon(Outcome.FAILED if failed else Outcome.HALTED, problem)

    def stop(self) -> None:
        """Ends it at the next point where nothing is lost."""

    def on_event(self, array_name: str, message: Message) -> None:
        """A message from one of its controllers or pixel servers."""

    async def run(self) -> Outcome:
        raise NotImplementedError

    def finished(self, array: Array) -> None:
        """Publishes the end, just after the array is free again."""

    async def _guarded(self) -> None:
        try:
            outcome = await self.run()
        except Exception as error:
            if not isinstance(error, REFUSALS):
                log.exception("%s failed", self.description)
                self.arrays[0].monitor.fail(f"internal error: {error!r}")
            refused = not self._started.is_set() and not isinstance(error, LinkDown)
            self._abandon(Outcome.REFUSED if refused else Outcome.FAILED, str(error))
        else:
            self._end(outcome)

    def _abandon(self, outcome: Outcome, problem: str) -> None:
        self.problem = problem
        for array in self.arrays:
            array.path.reset(gently=outcome is Outcome.FAILED)
        self._end(outcome)

    def _end(self, outcome: Outcome) -> None:
        self.outcome = outcome
        for array in self.arrays:
            array.occupancy.operation = None
            array.controller.release()
            array.shutter.show_exposing(False)
            self.finished(array)
        self._started.set()
        self._ended.set()

    def check_fault(self, finished: Finished) -> None:
        if finished.fault:
            self.arrays[0].monitor.fail(
                f"{self.arrays[0].controller.faulty} fault: {finished.fault}"
            )
            raise Refused(finished.fault)
