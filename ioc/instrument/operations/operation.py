"""Something that has sole use of one or more arrays until it ends."""

import asyncio
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from typing import Self

from ioc.controllers.events import Finished
from ioc.instrument.array import Array
from ioc.instrument.files import Result
from ioc.signals.refused import REFUSALS, LinkDown, Refused
from ioc.signals.tasks import spawn
from pixelserver.messages import Failure, Message

from .backlog import Backlog

log = logging.getLogger(__name__)


class Ending(StrEnum):
    """A stop loses nothing, and a halt what is not yet read. What is refused never started."""

    DONE = "Done"
    STOPPED = "Stopped"
    HALTED = "Halted"
    REFUSED = "Refused"
    FAILED = "Failed"


@contextmanager
def starting(arrays: Sequence[Array]) -> Iterator[None]:
    """A refusal becomes each free array's result, so that no earlier file is taken for it."""
    try:
        yield
    except REFUSALS as error:
        for array in arrays:
            if not array.occupancy.operation:
                array.files.result = Result(problem=f"the last start was refused: {error}")
        raise


class Operation:
    """Sole use of some arrays, until all that they have read is delivered.

    `ending` is None until then, and `problem` says what went wrong. It is `closing` once its
    controllers have no more to do.
    """

    description = ""
    works_in_error = False
    has_exposures = True
    allows_write_file = False

    def __init__(self, arrays: Sequence[Array]) -> None:
        self.arrays = arrays
        self.backlog = Backlog(arrays)
        self.problem = ""
        self.refusal: Exception = Refused("it did not start")
        self.results: dict[Array, Result] = {}
        self.closing = False
        self.ending: Ending | None = None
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
        if self.ending is Ending.REFUSED:
            raise self.refusal

    async def ended(self) -> None:
        """By then, pointers and triggers that were held back have reached the board."""
        await self._ended.wait()
        for array in self.arrays:
            await array.controller.settle()

    async def make_way(self) -> None:
        """For a Recover, which cannot mend an array that is in use."""
        if self.closing:
            await self.ended()
        elif self.backlog.lacks_an_array:
            raise Refused("cannot recover until the other arrays have finished their image")

    def files_of(self, array_name: str) -> str:
        return array_name

    def halt(self, problem: str, failed: bool = False) -> None:
        """Stops the controllers at once. Images that were read are still delivered."""
        if self._task and not self.closing:
            self._task.cancel()
            self._abandon(Ending.FAILED if failed else Ending.HALTED, problem)

    def stop(self) -> None:
        """Ends it at the next point where nothing is lost."""

    def hear(self, array_name: str, message: Message) -> None:
        """A message from one of its controllers or pixel servers."""
        array = next(array for array in self.arrays if array.name == array_name)
        self.backlog.on_event(array, message)
        if not isinstance(message, Failure):
            self.on_event(array, message)
        elif not any(message.exposure == each.account.id for each in self.backlog.pending):
            self.on_failure(array, message.text)

    def on_event(self, array: Array, message: Message) -> None:
        pass

    def on_failure(self, array: Array, problem: str) -> None:
        """For any failure but that of a file whose image was read, which harms no other."""
        self.halt(problem, failed=True)

    async def run(self) -> Ending:
        raise NotImplementedError

    def finished(self, array: Array) -> None:
        """Publishes the end, just after the array is free again."""

    def wind_up(self) -> None:
        """Publishes that it is closing."""

    async def _guarded(self) -> None:
        try:
            ending = await self.run()
        except Exception as error:
            monitor = self.arrays[0].monitor
            if not isinstance(error, REFUSALS):
                log.exception("%s failed", self.description)
                monitor.fail(f"internal error: {error!r}")
            self.refusal = error if isinstance(error, REFUSALS) else Refused(str(error))
            refused = not self._started.is_set() and not isinstance(error, LinkDown)
            if self._started.is_set() and not monitor.error:
                monitor.fail(f"{self.arrays[0].name}: {self.description} was cut short: {error}")
            self._abandon(Ending.REFUSED if refused else Ending.FAILED, str(error))
        else:
            self._close(ending)

    def _abandon(self, ending: Ending, problem: str) -> None:
        self.problem = problem
        for array in self.arrays:
            array.path.reset(gently=True)
        self.backlog.give_up(problem, failed=ending is Ending.FAILED)
        self._close(ending)

    def _close(self, ending: Ending) -> None:
        self.closing = True
        for array in self.arrays:
            array.shutter.show_exposing(False)
        if self.backlog.is_empty:
            self._end(ending)
        else:
            self.wind_up()
            self._task = spawn(self._end_when_delivered(ending))

    async def _end_when_delivered(self, ending: Ending) -> None:
        await self.backlog.settled()
        self._end(ending)

    def _end(self, ending: Ending) -> None:
        if self.backlog.problem and ending is not Ending.FAILED:
            self.problem = self.backlog.problem
            ending = Ending.FAILED
            for array in self.arrays:
                array.path.reset(gently=True)
        self.ending = ending
        now_ns = time.monotonic_ns()
        for array in self.arrays:
            array.occupancy.operation = None
            array.controller.release()
            if self.has_exposures:
                last = self.backlog.last.get(array)
                told = "the last start was refused: " if ending is Ending.REFUSED else ""
                self.results[array] = Result(last.file if last else "", told + self.problem, now_ns)
                array.files.result = self.results[array]
            self.finished(array)
        self._started.set()
        self._ended.set()
        self.arrays[0].monitor.notices.review()

    def check_fault(self, finished: Finished) -> None:
        if finished.fault:
            self.blame(self.arrays[0], finished.fault)
            raise Refused(finished.fault)

    def blame(self, array: Array, fault: str) -> None:
        array.monitor.fail(f"{array.controller.faulty} fault: {fault}")
