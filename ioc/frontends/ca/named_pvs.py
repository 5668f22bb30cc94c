"""Header cards and temperatures, whose values come from PVs named in the configuration."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from caproto import AlarmSeverity, CaprotoError

from ioc.instrument import Card, Config, Value, settable
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Alarm, Signal

from . import client
from .channels import Channel, Directory
from .pvs import Peer

_PATIENCE_S = 1
_SELF = Peer(("127.0.0.1", 0), "localhost", "arrayioc")


class NamedPvs:
    """All are read at once, and one that is not connected is not waited for."""

    def __init__(self, config: Config, directory: Directory) -> None:
        self._names, self._directory = config.header_pvs, directory
        named = *self._names.values(), *(array.temperature for array in config.arrays.values())
        self._asking = ThreadPoolExecutor(1)  # caproto's client may block as it sends
        self._pvs: dict[str, Any] = {}
        if outside := [
            name for name in named if isinstance(name, str) and not directory.find(name)
        ]:
            self._context = client.context()
            self._pvs = dict(zip(outside, self._context.get_pvs(*outside), strict=True))

    async def cards(self, warn: Callable[[str], None]) -> list[Card]:
        """A value that cannot be had or trusted gives a comment that says so, and a warning."""

        async def card(keyword: str, name: str) -> Card:
            try:
                return settable((keyword, await self._value(name), name))
            except REFUSALS as error:
                warn(problem := f"No {keyword}: {error}")
                return "COMMENT", problem, ""

        return await asyncio.gather(*(card(*pair) for pair in self._names.items()))

    async def follow(self, name: str, signal: Signal[float]) -> None:
        """Copies a PV into a signal, once a second."""
        while True:
            try:
                signal.set(signal.kind.check(await self._value(name)))
            except REFUSALS:
                signal.set(signal.value, Alarm.INVALID)
            await asyncio.sleep(1)

    async def _value(self, name: str) -> Value:
        own = self._directory.find(name)
        try:
            async with asyncio.timeout(_PATIENCE_S):
                value, severity = await (_read_own(own) if own else self._read_outside(name))
        except TimeoutError:
            raise Refused(f"{name} has not answered in {_PATIENCE_S} s") from None
        if not isinstance(value, Value):
            raise Refused(f"{name} is an array")
        if severity == AlarmSeverity.INVALID_ALARM:
            raise Refused(f"{name} is INVALID, at {value}")
        return value

    async def _read_outside(self, name: str) -> tuple[Any, int]:
        pv, answer = self._pvs[name], Future[Any]()
        if not pv.connected:
            raise Refused(f"{name} is not connected")

        def answered(response: Any) -> None:
            with suppress(InvalidStateError):  # it came too late
                answer.set_result(response)

        def ask() -> None:
            with suppress(CaprotoError, OSError):  # then no answer comes
                if not answer.cancelled():
                    pv.read(wait=False, callback=answered, data_type="control", timeout=_PATIENCE_S)

        self._asking.submit(ask)
        response = await asyncio.wrap_future(answer)
        if not response.status.success:
            raise Refused(f"{name} cannot be read: {response.status.description}")
        single = len(response.data) == 1 or response.data_type.name.endswith("CHAR")
        return client.plain(response) if single else None, response.metadata.severity


async def _read_own(channel: Channel) -> tuple[Any, int]:
    await channel.pv.refresh(_SELF)
    reading = channel.now()
    return reading.value, reading.severity
