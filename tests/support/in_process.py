"""A rig that answers as `live.Ioc` does, for tests of behaviour that need no Channel Access."""

import asyncio
from contextlib import AsyncExitStack, contextmanager

import numpy as np

from ioc.frontends.commands import server
from ioc.signals.refused import REFUSALS

from .live import TIMEOUT, Refused, Socket
from .rig import Rig


async def _after_turns(count):
    for _ in range(count):
        await asyncio.sleep(0)


class InProcess(Rig):
    def __init__(self, folder, stack):
        super().__init__(folder, stack)
        self.data = self.folder / "data"
        self.data.mkdir()
        self._listening = AsyncExitStack()

    def serve(self, path, fast=True):
        super().serve(path, fast)
        address = self.run(self._listening.enter_async_context(server.serve(self.instrument, 0)))
        self.port = int(address.rpartition(":")[2])
        return self

    def socket(self):
        self._sockets.append(Socket(self.port))
        return self._sockets[-1]

    def stop(self):
        for client in self._sockets:
            client.close()
        if self.instrument:
            self.run(self._listening.aclose())
        super().stop()

    def get(self, name):
        value = super().get(name)
        return (
            value.astype(value.dtype.newbyteorder("=")) if isinstance(value, np.ndarray) else value
        )

    def metadata(self, name):
        signal = self.signal(name)
        return {"severity": 2 if signal.refused else signal.alarm, "timestamp": signal.time}

    def start(self, name, value=1):
        """As with Channel Access, a get that follows sees the put's first effects."""
        put = self.begin(name, value)
        self.run(_after_turns(20))

        def wait():
            try:
                put.result(TIMEOUT)
            except REFUSALS as error:
                raise Refused(f"refused: {error}") from None

        return wait

    def put(self, name, value=1):
        self.start(name, value)()

    @contextmanager
    def watch(self, *names):
        events = []
        watchers = {name: lambda name=name: events.append((name, self.get(name))) for name in names}
        for name, watcher in watchers.items():
            self.signal(name).watch(watcher)
        try:
            yield events
        finally:
            for name, watcher in watchers.items():
                del self.signal(name).watchers[watcher]
