"""Header cards whose values come from PVs named in the configuration."""

import asyncio
from typing import Any

from ioc.signals.refused import REFUSALS, Refused
from pixelserver.fits.cards import checked
from pixelserver.messages import Card, Value

from . import client
from .channels import Directory
from .pvs import Peer

_GETTER_S = 1
_SELF = Peer(("127.0.0.1", 0), "localhost", "arrayioc")


class HeaderPvs:
    """Other IOCs' PVs are monitored, so an exposure never waits for one."""

    def __init__(self, names: dict[str, str], directory: Directory) -> None:
        self._names, self._directory = names, directory
        self._values: dict[str, Value] = {}
        self._pvs: dict[str, Any] = {}
        if outside := [name for name in names.values() if not directory.find(name)]:
            self._context = client.context()
            self._pvs = dict(zip(outside, self._context.get_pvs(*outside), strict=True))
            for pv in self._pvs.values():
                pv.subscribe(data_type="control").add_callback(self._update)

    def _update(self, subscription: Any, response: Any) -> None:
        self._values[subscription.pv.name] = client.plain(response)

    async def _value(self, name: str) -> Value:
        if own := self._directory.find(name):
            try:
                await asyncio.wait_for(own.pv.refresh(_SELF), _GETTER_S)
            except TimeoutError:
                raise Refused(f"{name} has not answered in {_GETTER_S} s") from None
            value = own.now().value
            if not isinstance(value, Value):
                raise Refused(f"{name} is an array")
            return value
        if name not in self._values or not self._pvs[name].connected:
            raise Refused(f"{name} is not connected")
        return self._values[name]

    async def cards(self) -> list[Card]:
        """A value that cannot be had gives a comment that says so, never a stale card."""
        cards: list[Card] = []
        for keyword, name in self._names.items():
            try:
                cards.append(checked(keyword, await self._value(name), name))
            except REFUSALS as error:
                cards.append(("COMMENT", f"No {keyword}: {error}", ""))
        return cards
