"""The SM object."""

from ioc.instrument import by_word

from . import words
from .request import Request


async def recover(request: Request) -> str:
    words.arguments("SM RECOVER", request.words)
    await request.api.recover()
    return ""


async def status(request: Request) -> str:
    words.arguments("SM STATUS", request.words)
    monitor = request.instrument.monitor
    return f"{monitor.state.value} {monitor.message.value}"


async def arrays(request: Request) -> str:
    words.arguments("SM ARRAYS", request.words)
    return " ".join(array.name for array in request.instrument.arrays)


async def destinations(request: Request) -> str:
    """Each word that stands for a destination, followed by that destination's name."""
    words.arguments("SM DESTINATIONS", request.words)
    return " ".join(f"{word} {kind.name}" for word, kind in by_word().items())


async def unfinished(request: Request) -> str:
    words.arguments("SM UNFINISHED", request.words)
    return await request.array.path.leftovers()


async def empty(request: Request) -> str:
    words.arguments("SM EMPTY", request.words)
    return await request.api.empty()


VERBS = {
    "RECOVER": recover,
    "STATUS": status,
    "ARRAYS": arrays,
    "DESTINATIONS": destinations,
    "UNFINISHED": unfinished,
    "EMPTY": empty,
}
