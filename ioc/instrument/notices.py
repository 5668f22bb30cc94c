"""Messages that state a condition, and are taken down when it no longer holds."""

import asyncio
import re
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from ioc.signals.refused import REFUSALS, recheck_of
from ioc.signals.signal import Alarm, Signal
from ioc.signals.tasks import spawn

Holds = Callable[[], bool | Awaitable[bool]]


def still_refused(refusal: Exception) -> Holds | None:
    """Whether the check that raised it would raise it again, if that can be asked."""
    check = recheck_of(refusal)
    if check is None:
        return None

    def is_same(error: Exception) -> bool:
        """The figures in it may change, as a disk's free space does."""
        return re.sub(r"\d", "", str(error)) == re.sub(r"\d", "", str(refusal))

    async def later(checking: Awaitable[object]) -> bool:
        try:
            await checking
        except REFUSALS as error:
            return is_same(error)
        return False

    def holds() -> bool | Awaitable[bool]:
        try:
            checking = check()
        except REFUSALS as error:
            return is_same(error)
        return later(checking) if isinstance(checking, Awaitable) else False

    return holds


@dataclass
class _Notice:
    text: str
    holds: Holds
    asking: asyncio.Task[None] | None = None


class Notices:
    """The conditions that message signals now show. Any later message replaces one."""

    def __init__(self) -> None:
        self._posted: dict[Signal[str], _Notice] = {}

    def post(self, signal: Signal[str], text: str, alarm: Alarm, holds: Holds | None) -> None:
        signal.post(text, alarm)
        self._posted.pop(signal, None)
        if holds:
            self._posted[signal] = _Notice(text, holds)

    def review(self) -> None:
        """Call it when a cause may have ended. One that must be asked of a disk clears later."""
        for signal, notice in list(self._posted.items()):
            if signal.value != notice.text:
                del self._posted[signal]
            elif not notice.asking or notice.asking.done():
                holds = notice.holds()
                if isinstance(holds, Awaitable):
                    notice.asking = spawn(self._ask(signal, notice, holds))
                elif not holds:
                    self._clear(signal, notice)

    async def _ask(self, signal: Signal[str], notice: _Notice, holds: Awaitable[bool]) -> None:
        if not await holds:
            self._clear(signal, notice)

    def _clear(self, signal: Signal[str], notice: _Notice) -> None:
        if self._posted.get(signal) is notice and signal.value == notice.text:
            del self._posted[signal]
            signal.post("")
