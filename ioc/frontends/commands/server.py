"""The command socket: one reply line for each command line, and reports in between."""

import asyncio
import logging
import re
import select
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from contextlib import asynccontextmanager, closing, suppress
from functools import partial

from ioc.instrument import Client, Instrument, by_word
from ioc.signals.refused import REFUSALS

from . import acquire, clock, pipeline, status, words
from .request import Request

log = logging.getLogger(__name__)
MAX_LINE_BYTES = 1 << 16
MAX_CLIENTS = 256
_MAX_UNREAD_BYTES = 1 << 22
_HTTP = re.compile(rb"[A-Z]+ \S+ HTTP/1\.")
_WAIT = re.compile(rb"\W*acquire\d*\W+wait\b", re.I)
Handler = Callable[[Request], Awaitable[str]]


def _by_verb(name: str, verbs: Mapping[str, Handler]) -> Handler:
    def handle(request: Request) -> Awaitable[str]:
        return words.choose(f"{name} command", words.option(request.verb), verbs)(request)

    return handle


async def _help(request: Request) -> str:
    """One line, as every reply is."""
    if not request.verb:
        example = "as in `Acquire1 go`; `help OBJECT` lists its commands"
        return f"the objects are {' '.join(objects())}. Add an array's number, {example}"
    names = {name: name for name in objects()}
    name = words.choose("command object", request.verb.rstrip("0123456789"), names)
    own: dict[str, Iterable[str]] = {
        "Acquire": acquire.USAGE,
        "CLOCK": clock.USAGE.values(),
        "IDAC": clock.IDAC_USAGE,
        "IMAGE": pipeline.usage(pipeline.image_signatures(request.array)),
        "OUT": ["destination command ..."],
        "SM": status.VERBS,
        "help": ["[object]"],
    }
    lines = own.get(name) or pipeline.usage(pipeline.destination_signatures(request.array))
    return "; ".join(f"{name} {line}" for line in lines)


def objects() -> dict[str, Handler]:
    """The command objects, of which each destination is one."""
    return {
        "Acquire": _by_verb("Acquire", acquire.VERBS),
        "CLOCK": _by_verb("CLOCK", clock.VERBS),
        "IDAC": _by_verb("IDAC", clock.IDAC_VERBS),
        "IMAGE": pipeline.image,
        "OUT": pipeline.out,
        "SM": _by_verb("SM", status.VERBS),
        **{word: partial(pipeline.destination, kind) for word, kind in by_word().items()},
        "help": _help,
    }


async def execute(instrument: Instrument, client: Client, line: str) -> str:
    """The reply to one line."""
    try:
        parts = words.split(line)
        name, verb, *rest = parts + [""] * (2 - len(parts))
        if words.option(verb) == "help":
            name, verb = "help", name
        stem = name.rstrip("0123456789")
        handler, arrays = words.choose("command object", stem, objects()), instrument.arrays
        if number := name.removeprefix(stem):
            arrays = [words.choose("array", number, {str(array.number): array for array in arrays})]
        reply = f"OK {await handler(Request(instrument, client, line, arrays, verb, rest))}"
    except REFUSALS as error:
        reply = f"ERR {error}"
    except Exception as error:
        log.exception("the command %.200r failed", line)
        reply = f"ERR internal error: {error!r}"
    return reply


async def _lines(reader: asyncio.StreamReader) -> AsyncIterator[bytes | None]:
    """Whole lines; None stands for one that was too long, and has been skipped."""
    oversized = False
    with suppress(asyncio.IncompleteReadError):
        while True:
            try:
                line = await reader.readuntil()
            except asyncio.LimitOverrunError as error:
                await reader.readexactly(error.consumed)
                oversized = True
            else:
                yield None if oversized else line
                oversized = False


def _has_hung_up(writer: asyncio.StreamWriter) -> bool:
    """It may only have closed its sending half, as `nc` does, and still want its reply."""
    if writer.is_closing():
        return True
    poll = select.poll()
    poll.register(writer.get_extra_info("socket").fileno(), select.POLLRDHUP)
    return bool(poll.poll(0))


async def _converse(
    instrument: Instrument,
    reader: asyncio.StreamReader,
    writer: asyncio.StreamWriter,
    waiting: set[asyncio.StreamWriter],
) -> None:
    """It is among the `waiting` during a `wait`, which is safe to cut short."""
    client = Client(writer.get_extra_info("peername")[0], "the command socket")

    def say(text: str) -> None:
        if writer.transport.get_write_buffer_size() > _MAX_UNREAD_BYTES:
            writer.transport.abort()
        elif not writer.is_closing():
            writer.write(" ".join(text.splitlines()).rstrip().encode(errors="replace") + b"\n")

    def report(text: str) -> None:
        say(f"REPORT {text}")

    instrument.monitor.listeners[report] = None
    try:
        async for line in _lines(reader):
            if line is None:
                say(f"ERR the line is longer than the limit of {MAX_LINE_BYTES} bytes")
            elif _HTTP.match(line):
                # A web page could otherwise post commands here through an operator's browser.
                say("ERR this is the command socket, not a web server")
                break
            else:
                if _WAIT.match(line):
                    waiting.add(writer)
                say(await execute(instrument, client, line.decode("utf-8-sig", "replace").strip()))
                waiting.discard(writer)
            await writer.drain()
            await asyncio.sleep(0)
    finally:
        waiting.discard(writer)
        del instrument.monitor.listeners[report]


@asynccontextmanager
async def serve(instrument: Instrument, port: int) -> AsyncIterator[str]:
    """Gives the address."""
    tasks: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}
    waiting: set[asyncio.StreamWriter] = set()

    async def attend(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError), closing(writer):
            if len(tasks) > MAX_CLIENTS:
                writer.write(f"ERR the limit of {MAX_CLIENTS} clients is reached\n".encode())
            else:
                await _converse(instrument, reader, writer, waiting)

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(tasks) >= MAX_CLIENTS:
            for gone in [each for each in waiting if each in tasks and _has_hung_up(each)]:
                tasks.pop(gone).cancel()
        tasks[writer] = asyncio.create_task(attend(reader, writer))
        tasks[writer].add_done_callback(lambda _: tasks.pop(writer, None))

    server = await asyncio.start_server(
        accept, instrument.config.interface, port, limit=MAX_LINE_BYTES
    )
    try:
        yield "{}:{}".format(*server.sockets[0].getsockname())
    finally:
        server.close()
        for task in tasks.values():
            task.cancel()
