"""A client's monitor of one channel."""

from collections import deque

import caproto as ca

from ..model.kinds import Waveform
from .channels import Channel, alarm_of
from .outbox import Outbox
from .values import Reading
from .wire import Request, data_reply

SCALAR_BACKLOG, ARRAY_BACKLOG = 1000, 2
_MASK = slice(12, 14)  # in the request's payload, after three unused floats
_VALUE_EVENTS = ca.SubscriptionType.DBE_VALUE | ca.SubscriptionType.DBE_LOG


class Subscription:
    """A slow client loses a subscription's oldest updates, and always gets its latest."""

    def __init__(self, channel: Channel, request: Request, outbox: Outbox) -> None:
        self.request, self._channel, self._outbox = request, channel, outbox
        mask = int.from_bytes(request.payload[_MASK])
        self._on_value = bool(mask & _VALUE_EVENTS)
        self._on_alarm = bool(mask & ca.SubscriptionType.DBE_ALARM)
        backlog = ARRAY_BACKLOG if isinstance(channel.kind, Waveform) else SCALAR_BACKLOG
        self._keys: deque[int] = deque(maxlen=backlog)
        self._post()
        channel.signal.watch(self._changed)

    def _changed(self) -> None:
        channel = self._channel
        news = self._on_value and (not channel.field or channel.value != self._field_value)
        if news or (self._on_alarm and alarm_of(channel.signal) != self._alarm):
            self._post()

    def _post(self) -> None:
        reading = Reading.of(self._channel)
        self._alarm, self._field_value = reading.alarm, self._channel.field and reading.value
        if len(self._keys) == self._keys.maxlen:
            self._outbox.drop(self._keys[0])
        self._keys.append(self._outbox.add(lambda: data_reply(self.request, reading)))

    def cancel(self) -> None:
        self._channel.signal.watchers.pop(self._changed, None)
        for key in self._keys:
            self._outbox.drop(key)
