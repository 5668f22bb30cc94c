"""A client's subscription to one channel."""

import asyncio
import math
from collections import OrderedDict, deque
from itertools import count
from typing import Any

import numpy as np
from caproto import SubscriptionType

from .channels import Channel
from .readings import Reading

_VALUE, _LOG, _ALARM, _PROPERTY = (
    SubscriptionType[f"DBE_{name}"].value for name in ("VALUE", "LOG", "ALARM", "PROPERTY")
)
SCALAR_BACKLOG, ARRAY_BACKLOG = 1000, 2
CLIENT_BACKLOG = 20_000  # beyond this, an update replaces the last of its subscription
_LARGE_ARRAY = 10_000  # elements; a shorter one, such as a message, has a scalar's backlog


class Updates:
    """What waits to be sent to one client, in the order that it happened.

    An update is converted only when its turn comes, so one that is dropped costs nothing.
    """

    def __init__(self) -> None:
        self.waiting: OrderedDict[int, tuple[Any, Reading]] = OrderedDict()
        self.added, self._keys = asyncio.Event(), count()

    def add(self, request: Any, reading: Reading) -> int:
        """Gives a key for `drop`."""
        key = next(self._keys)
        self.waiting[key] = request, reading
        self.added.set()
        return key

    def drop(self, key: int) -> None:
        self.waiting.pop(key, None)


class Monitor:
    """Passes on the events that its mask asks for. A slow client loses the oldest."""

    def __init__(self, channel: Channel, request: Any, updates: Updates) -> None:
        self._channel, self._request, self._updates = channel, request, updates
        self._mask: int = request.mask
        self._seen = self._sent = reading = channel.now()
        large = isinstance(reading.value, np.ndarray) and reading.properties.count > _LARGE_ARRAY
        self._keys: deque[int] = deque(maxlen=ARRAY_BACKLOG if large else SCALAR_BACKLOG)
        self._post(reading)
        channel.pv.watchers[self._changed] = None

    def cancel(self) -> None:
        self._channel.pv.watchers.pop(self._changed, None)
        for key in self._keys:
            self._updates.drop(key)

    def _post(self, reading: Reading) -> None:
        if self._keys and len(self._updates.waiting) >= CLIENT_BACKLOG:
            self._updates.drop(self._keys.pop())
        elif len(self._keys) == self._keys.maxlen:
            self._updates.drop(self._keys[0])
        self._keys.append(self._updates.add(self._request, reading))
        self._sent = reading

    def _changed(self) -> None:
        old, new = self._seen, self._channel.now()
        self._seen = new
        if self._mask & self._events(old, new):
            self._post(new)

    def _events(self, old: Reading, new: Reading) -> int:
        events = 0
        if (new.status, new.severity) != (old.status, old.severity):
            events |= _ALARM
        if new.properties is not old.properties and new.properties != old.properties:
            events |= _PROPERTY
        # Text, a state or an array is news whenever it is posted for its own sake.
        posted = new.time != old.time and not events and not self._channel.field
        if isinstance(new.value, int | float) and isinstance(self._sent.value, int | float):
            change = _change(self._sent.value, new.value)
            band = self._channel.filter.band_around(self._sent.value)
            for kind, own_band in zip((_VALUE, _LOG), new.properties.deadbands, strict=True):
                if change > max(band, own_band) and (change or posted):
                    events |= kind
        elif posted or not np.array_equal(new.value, old.value):
            events |= _VALUE | _LOG
        return events


def _change(old: float, new: float) -> float:
    """To or from NaN, a change passes any deadband."""
    if new == old or (math.isnan(new) and math.isnan(old)):
        return 0
    return math.inf if math.isnan(new - old) else abs(new - old)
