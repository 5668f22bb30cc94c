"""Turns an exception that nothing expected, in any thread or task, into an instrument error."""

import asyncio
import logging
import threading
from collections.abc import Awaitable, Callable
from typing import Any

from .instrument import Instrument

log = logging.getLogger(__name__)


def catch(instrument: Instrument) -> None:
    loop = asyncio.get_running_loop()

    def in_callback(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """Its other reports are of clients' connections, which are no fault of the instrument."""
        loop.default_exception_handler(context)
        if "handle" in context and "exception" in context:
            _fail(instrument, context["exception"])

    def in_thread(ended: threading.ExceptHookArgs) -> None:
        log.error("a thread failed", exc_info=ended.exc_value)
        if not loop.is_closed():
            loop.call_soon_threadsafe(_fail, instrument, ended.exc_value)

    loop.set_exception_handler(in_callback)
    threading.excepthook = in_thread


async def keep_going(instrument: Instrument, work: Callable[[], Awaitable[None]]) -> None:
    """For work that never ends. After a failure, Recover starts it again."""
    changed = asyncio.Event()
    instrument.monitor.state.watch(changed.set)
    while True:
        try:
            await work()
        except Exception as error:
            log.exception("a task failed")
            _fail(instrument, error)
        while instrument.monitor.error:
            changed.clear()
            await changed.wait()


def _fail(instrument: Instrument, error: BaseException | None) -> None:
    problem = f"internal error: {error!r}"
    instrument.monitor.fail(problem)
    for array in instrument.arrays:
        array.occupancy.halt(problem, failed=True)
