"""What a board has been told besides its program, so that a new board can be told again."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

from ioc.controllers.controller import Host
from ioc.link.client import Link
from ioc.signals.refused import Refused
from pixelserver.link import messages as link_messages
from pixelserver.messages import Failure, Message

Callback = Callable[[], None]


def _nothing() -> None:
    pass


class _Told(NamedTuple):
    message: Message
    done: Callback


class BoardState:
    """The last message of each type that a board was told, to send again after a restart."""

    def __init__(self, link: Link, host: Host) -> None:
        self.link = link
        self._host = host
        self._told: dict[type[Message], _Told] = {}
        self._last: asyncio.Future[Message] | None = None
        self.on_restore: list[Callback] = []

    def keep(self, message: Message, done: Callback = _nothing) -> None:
        self._told[type(message)] = _Told(message, done)

    async def tell(
        self,
        message: Message,
        done: Callback = _nothing,
        undo: Callback = _nothing,
        keep: bool = True,
    ) -> None:
        """Calls `done` when the board has taken it, and `undo` if it refuses.

        The board acts between runs. So during one this does not wait, and a refusal is then an
        instrument error. A board that is down is told at Recover.
        """
        before = self._told.get(type(message))
        told = _Told(message, done)
        if keep:
            self._told[type(message)] = told
        waits = not self._host.busy()

        def answered(reply: asyncio.Future[Message]) -> None:
            if isinstance(answer := reply.result(), link_messages.Done):
                done()
            elif isinstance(answer, link_messages.Refused):
                if self._told.get(type(message)) is told:
                    del self._told[type(message)]
                    if before:
                        self._told[type(message)] = before
                undo()
                if not waits:
                    self._host.events(Failure(refusal(message, answer)))

        self._last = reply = self.link.request(message)
        reply.add_done_callback(answered)
        if waits and isinstance(answer := await asyncio.shield(reply), link_messages.Refused):
            raise Refused(refusal(message, answer))

    async def settle(self) -> None:
        """Waits until the board has answered all that it was told."""
        if self._last and not self._last.done():
            await asyncio.wait([self._last])

    async def restore(self) -> None:
        for message, done in list(self._told.values()):
            await self.link.call(message, link_messages.Done)
            done()
        for callback in self.on_restore:
            callback()


def refusal(message: Message, answer: link_messages.Refused) -> str:
    return f"the board refused {type(message).__name__}: {answer.text}"
