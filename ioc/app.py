"""Puts the instrument and its front ends together, and runs them until a signal comes."""

import asyncio
import gc
import logging
import signal
import sys
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, suppress
from functools import partial
from importlib.util import find_spec

import uvloop

from .config.schema import Config
from .frontends.ca import groups, network
from .frontends.ca import server as channel_access
from .frontends.ca.channels import Directory
from .frontends.ca.named_pvs import NamedPvs
from .frontends.commands import server as commands
from .frontends.display import server as display
from .frontends.gemini.controller import GeminiCommands
from .instrument import bugs
from .instrument.instrument import Instrument
from .link.children import Children, running
from .signals.refused import Refused
from .signals.signal import Alarm

log = logging.getLogger(__name__)
_Serve = Callable[[int], AbstractAsyncContextManager[str]]


async def describe(config: Config) -> Instrument:
    """The instrument with all its signals, but no process or listener."""
    instrument = Instrument(config, Children(config))
    await instrument.declare()
    GeminiCommands(instrument)
    return instrument


def serve(config: Config) -> None:
    with running(config) as children:
        uvloop.run(_run(config, children))


async def _run(config: Config, children: Children) -> None:
    stopping = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    sys.setswitchinterval(0.0005)  # a compile in a thread must not hold up a caget
    where = network.for_server(config.interface)
    async with AsyncExitStack() as stack:
        instrument = Instrument(config, children)
        bugs.catch(instrument)
        saving = stack.push_async_exit(AsyncExitStack())
        stack.push_async_callback(instrument.close)
        await instrument.start()
        saved = instrument.saved_settings()
        if warning := await saved.restore():
            for array in instrument.arrays:
                array.camera.say(warning, Alarm.MINOR)
        for work in (saved.keep, instrument.beat):
            saving.push_async_callback(
                _cancel, asyncio.create_task(bugs.keep_going(instrument, work))
            )
        GeminiCommands(instrument)
        directory = Directory(instrument)
        await stack.enter_async_context(groups.running(groups.load(instrument, directory)))
        named_pvs = NamedPvs(config, directory)
        for array in instrument.arrays:
            array.outside_cards = named_pvs.cards
            if isinstance(thermometer := array.config.temperature, str):
                follow = partial(named_pvs.follow, thermometer, array.camera.kelvin)
                following = bugs.keep_going(instrument, follow)
                stack.push_async_callback(_cancel, asyncio.create_task(following))

        serve_socket, serve_page = (partial(end.serve, instrument) for end in (commands, display))
        socket = await _listen(stack, "command socket", serve_socket, config.command_port, 7500)
        page = await _listen(stack, "display", serve_page, config.display_port, 7501)
        if config.pvaccess and find_spec("p4p"):
            from .frontends import pva

            stack.enter_context(pva.serve(instrument))
        address = await stack.enter_async_context(channel_access.serve(directory, where))
        gc.freeze()  # or each full collection holds up clients for 0.1 s, and the exit for 0.8 s
        print(f"Command socket: {socket}\nDisplay: http://{page}/\nData folder: {config.data_dir}")
        print(f"{config.name} ready: PVs {config.prefix}* at {address}", flush=True)
        await stopping.wait()
        log.info("shutting down")
        await instrument.shut_down()
        await asyncio.sleep(0.05)  # pending completions go out before the connections close


async def _listen(
    stack: AsyncExitStack, what: str, serve: _Serve, port: int | None, usual: int
) -> str:
    """A port that was asked for must be had; in place of the usual one, any will do."""
    if port is None:
        with suppress(OSError):
            return await stack.enter_async_context(serve(usual))
        log.warning("port %d is taken, so the %s gets another", usual, what)
    try:
        return await stack.enter_async_context(serve(port or 0))
    except OSError as error:
        raise Refused(f"the {what} cannot listen on port {port or 0}: {error}") from None


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task
