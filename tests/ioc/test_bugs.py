"""An unexpected exception in the IOC's own threads and tasks is an instrument error."""

import asyncio
import threading

import pytest

from ioc.app import describe
from ioc.config.loading import load_config
from ioc.instrument import bugs
from ioc.signals.tasks import spawn
from tests.support import small


async def failing():
    raise KeyError("oops")


@pytest.mark.parametrize("where", ["task", "callback", "thread", "endless"])
def test_it_is_seen_at_once(tmp_path, monkeypatch, where):
    monkeypatch.setattr(threading, "excepthook", threading.excepthook)

    async def main():
        instrument = await describe(load_config(str(small.one_array(tmp_path))))
        bugs.catch(instrument)
        failed = asyncio.Event()
        instrument.monitor.listeners[lambda _: failed.set()] = None
        {
            "task": lambda: spawn(failing()),
            "callback": lambda: asyncio.get_running_loop().call_soon({}.pop, "oops"),
            "thread": threading.Thread(target={}.pop, args=["oops"]).start,
            "endless": lambda: spawn(bugs.keep_going(instrument, failing)),
        }[where]()
        await asyncio.wait_for(failed.wait(), 20)
        assert instrument.monitor.message.value == "internal error: KeyError('oops')"
        if where == "endless":
            failed.clear()
            instrument.monitor.clear()
            await asyncio.wait_for(failed.wait(), 20)  # so it was started again

    asyncio.run(main())
