"""An operation's exposures that have begun, but have no outcome yet."""

import asyncio
import logging
from collections.abc import Awaitable, Coroutine, Mapping, Sequence
from typing import Any

from ioc.instrument.array import Array
from pixelserver.messages import Failure, Message, Shown

from .exposure import Exposure

log = logging.getLogger(__name__)
MOST_PENDING = 32  # however small, so that a halt does not take long to deliver them


class Backlog:
    """An exposure is under way until it is read, and then pending until it is delivered.

    `last` is the latest one that was not discarded. `problem` is the first failure.
    """

    def __init__(self, arrays: Sequence[Array]) -> None:
        self._arrays = arrays
        self._under_way: list[Exposure] = []
        self._pending: dict[Exposure, asyncio.Task[None]] = {}
        self._unread: set[Exposure] = set()
        self._turn = asyncio.Event()
        self._turn.set()
        self.last: dict[Array, Exposure] = {}
        self.problem = ""

    @property
    def is_empty(self) -> bool:
        return not (self._under_way or self._pending)

    @property
    def lacks_an_array(self) -> bool:
        """Whether a joint exposure goes on without one that has failed."""
        return any(len(exposure.parts) < len(exposure.plans) for exposure in self._under_way)

    @property
    def pending(self) -> list[Exposure]:
        return list(self._pending)

    @property
    def size_bytes(self) -> int:
        return sum(exposure.size_bytes for exposure in self._pending)

    def begin(self, exposure: Exposure) -> None:
        self._under_way.append(exposure)
        exposure.begin()

    def read(self, exposure: Exposure, scans: Mapping[Array, Awaitable[int | None]]) -> None:
        """It is delivered whatever happens next, so no reset reaches its pixel servers before."""
        task = self.follow(exposure, scans)
        for array in exposure.plans:
            array.path.hold_resets(task)

    def follow(
        self, exposure: Exposure, scans: Mapping[Array, Awaitable[int | None]]
    ) -> asyncio.Task[None]:
        """Delivers its images as they come, until a reset."""
        turn, self._turn = self._turn, exposure.ordered
        return self._start(exposure, exposure.deliver(scans, turn))

    def close_streams(self) -> None:
        for exposure in list(self._under_way):
            self._start(exposure, exposure.close_stream())

    def give_up(self, cause: str, failed: bool) -> None:
        """Ends those under way. Call it after the reset, which closes a stream's cube."""
        for exposure in list(self._under_way):
            exposure.give_up(cause, failed)
            if exposure.settings.streaming:
                continue
            if self._pending or exposure.has_reads:  # it waits, but has no image to count
                self._unread.add(exposure)
                self._start(exposure, exposure.close_reads())
            else:
                self._under_way.remove(exposure)
                self._end(exposure)
        self.close_streams()

    def _start(self, exposure: Exposure, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        self._under_way.remove(exposure)
        task = asyncio.create_task(self._guarded(exposure, work, list(self._pending.values())))
        self._pending[exposure] = task
        self._show()
        return task

    async def _guarded(
        self,
        exposure: Exposure,
        work: Coroutine[Any, Any, None],
        earlier: Sequence[asyncio.Task[None]],
    ) -> None:
        """Outcomes are published in the order of their exposures."""
        try:
            await work
        except Exception as error:
            log.exception("the delivery of %s failed", exposure.account.id)
            exposure.account.fail(f"internal error: {error!r}")
        if earlier:
            await asyncio.wait(earlier)
        del self._pending[exposure]
        self._end(exposure)
        self._show()

    def _end(self, exposure: Exposure) -> None:
        exposure.end()
        account = exposure.account
        if account.files or not account.discarded:
            self.last |= dict.fromkeys(exposure.plans, exposure)
        if account.failed:
            self.problem = self.problem or account.cause
            if not exposure.lead.monitor.error:
                exposure.lead.monitor.fail(f"{exposure.lead.name}: {account.cause}")

    def _show(self) -> None:
        read = self._pending.keys() - self._unread
        for array in self._arrays:
            array.files.pending.set(sum(array in exposure.plans for exposure in read))

    def on_event(self, array: Array, message: Message) -> None:
        for exposure in (*self._under_way, *self._pending):
            if isinstance(message, Shown) and message.exposure == exposure.account.id:
                exposure.account.shown = True
                exposure.image_numbers[array] = array.camera.counter.value
            elif isinstance(message, Failure) and message.exposure == exposure.account.id:
                exposure.account.fail(message.text)

    def has_room(self) -> bool:
        """Whether another exposure like the last may start.

        A router must not fall behind by more than one, as scans cannot wait for it for ever.
        """
        if not self._pending:
            return True
        *earlier, last = self._pending
        limit_bytes = self._arrays[0].site.queue_mb * 1e6
        return (
            all(array.path.overlaps for array in self._arrays)
            and all(exposure.collected.is_set() for exposure in earlier)
            and len(self._pending) < MOST_PENDING
            and self.size_bytes + last.size_bytes <= limit_bytes
        )

    async def room(self) -> None:
        while not self.has_room():
            *earlier, _ = self._pending
            unfinished = [e.collected for e in earlier if not e.collected.is_set()]
            if unfinished:
                await unfinished[0].wait()
            else:
                await asyncio.wait(self._pending.values(), return_when=asyncio.FIRST_COMPLETED)

    async def settled(self) -> None:
        """Waits until every image that was read is delivered, measured and in the night log."""
        if self._pending:
            await asyncio.wait(self._pending.values())
        for array in self._arrays:
            await array.stats.settled()
        await self._arrays[0].ledger.night_log.written()
