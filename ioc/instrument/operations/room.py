"""Checks that the disks have room for an exposure's files, before it starts."""

import asyncio

from ioc.signals.refused import REFUSALS, rechecked_by

from .backlog import Backlog
from .exposure import Exposure


async def require_room(exposure: Exposure, size_bytes: int) -> None:
    files = exposure.lead.files
    path = files.path.value

    async def recheck() -> None:
        if files.path.value == path:
            await require_room(exposure, size_bytes)

    with rechecked_by(recheck):
        for folder in exposure.folders:
            await files.require_room(folder, size_bytes)


class Room:
    """A busy pixel server is slow to answer, so a series asks during the exposure before."""

    def __init__(self, backlog: Backlog) -> None:
        self._backlog = backlog
        self._asked: tuple[list[str], int] | None = None
        self._answer: asyncio.Task[bool] | None = None

    def look_ahead(self, exposure: Exposure) -> None:
        """Asks for room for this one, which has begun, and for another like it."""
        self._asked = exposure.folders, exposure.disk_bytes
        self._answer = asyncio.create_task(self._has_room(exposure, 2 * exposure.disk_bytes))

    async def _has_room(self, exposure: Exposure, size_bytes: int) -> bool:
        try:
            await require_room(exposure, self._backlog.size_bytes + size_bytes)
        except REFUSALS:
            return False
        return True

    async def require(self, exposure: Exposure) -> None:
        """It refuses only once the pending files are written, as they may need less room."""
        foreseen = self._answer and self._asked == (exposure.folders, exposure.disk_bytes)
        if self._backlog.pending:
            if foreseen and self._answer and await self._answer:
                return
            if await self._has_room(exposure, exposure.disk_bytes):
                return
            await self._backlog.settled()
        await require_room(exposure, exposure.disk_bytes)
