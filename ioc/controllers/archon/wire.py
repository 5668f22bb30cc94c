"""The IOC's requests of an Archon, which go by way of the pixel server that is connected to it."""

from collections.abc import Callable, Iterable

from ioc.link.client import Link
from ioc.signals.refused import Refused
from pixelserver.archon import messages as m
from pixelserver.archon.client import pairs
from pixelserver.link.messages import Done


class Wire:
    """`on_loss` hears why the connection ended. `on_taken` hears of each command carried out."""

    def __init__(self, on_loss: Callable[[str], None], on_taken: Callable[[str], None]) -> None:
        self._on_loss, self._on_taken = on_loss, on_taken
        self.link: Link | None = None
        self.up, self.replied_ns = False, 0

    async def connect(self, host: str = "", port: int = 0, timeout_s: float = 5) -> None:
        """With no host, it disconnects."""
        self.up = False
        if self.link is None:
            raise Refused("the pixel server is down: recover first")
        await self.link.call(m.ArchonConnect(host, port, timeout_s), Done)
        self.up = bool(host)

    async def ask(self, commands: Iterable[str], until_empty: bool = False) -> tuple[str, ...]:
        request = m.ArchonCommands(tuple(commands), until_empty)
        if not (self.up and self.link):
            raise Refused("the Archon is not connected")
        try:
            answer = await self.link.call(request, m.ArchonReplies)
        except Refused as error:
            if self.up:
                self.up = False
                self._on_loss(str(error))
            raise
        for command in request.commands[: len(answer.replies)]:
            self._on_taken(command)
        if answer.refusal:
            raise Refused(answer.refusal)
        self.replied_ns = answer.time_ns
        return answer.replies

    async def fields(self, command: str) -> dict[str, str]:
        (reply,) = await self.ask([command])
        return pairs(reply)

    async def fetch(self, request: m.ArchonFetch) -> None:
        assert self.link
        await self.link.call(request, Done)
