"""What a board has been told besides its program, so that a new board can be told again."""

from collections.abc import Callable

from ioc.link.client import Link
from pixelserver.messages import Message


class BoardState:
    def __init__(self, link: Link, busy: Callable[[], str]) -> None:
        self.link, self._busy = link, busy
        self._told: dict[type[Message], Message] = {}
        self.on_restore: list[Callable[[], None]] = []

    def keep(self, message: Message) -> None:
        self._told[type(message)] = message

    async def tell(self, message: Message, keep: bool = True) -> None:
        """The board acts on it between runs, so during one this does not wait."""
        if keep:
            self.keep(message)
        if self._busy():
            self.link.send(message)
        else:
            await self.link.request(message)

    def restore(self) -> None:
        for message in self._told.values():
            self.link.send(message)
        for callback in self.on_restore:
            callback()
