"""A site's own caproto PVs, as the server sees them."""

import inspect
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import caproto as ca
import numpy as np
from caproto import AccessRights, AlarmSeverity, AlarmStatus, ChannelType
from caproto.server.common import SubscriptionSpec

from ioc.instrument import Instrument
from ioc.signals.kinds import Choice
from ioc.signals.refused import REFUSALS, Refused

from . import fields
from .pvs import Peer, Pv, Written
from .readings import Limits, Properties, Reading

log = logging.getLogger(__name__)
_PUTTER_HOLD_S = 0.1
_UNREAD = AlarmStatus.READ, AlarmSeverity.INVALID_ALARM
_RECORD_TYPES = {"DOUBLE": "a", "FLOAT": "a", "ENUM": "mbb", "STRING": "string"}
# caproto stores a put to these fields without acting on it, or applies it to other limits.
_UNLINKED = ("EGU", "HOPR", "LOPR", "DRVH", "DRVL", "DISA")


class SitePv(Pv):
    """Wraps a pvproperty's ChannelData, or a field of the `record` that has one."""

    hold_s = _PUTTER_HOLD_S

    def __init__(
        self, name: str, data: Any, instrument: Instrument, record: "SitePv | None" = None
    ) -> None:
        self.name, self.data, self._instrument, self._record = name, data, instrument, record
        self.watchers = {}
        self._fields: dict[str, SitePv] = {}
        scan = data.pvspec.scan
        # caproto keeps a scan's settings only in the closure that runs it.
        self._scan = inspect.getclosurevars(scan).nonlocals if scan else {}
        # What `subscribe` would do, were it not a coroutine. Any type will do: we read afresh.
        everything = SubscriptionSpec(data, "CLASS_NAME", 0, ca.parse_channel_filter(""))
        data._queues[_Relay(self)][None]["CLASS_NAME"].add(everything)

    def notify(self) -> None:
        for watcher in list(self.watchers):
            watcher()

    def now(self) -> Reading:
        data = self.data
        alarm = int(data.alarm.status), int(data.alarm.severity)
        return Reading(self._value(), self._properties(), data.timestamp, *alarm)

    def _value(self) -> Any:
        value, states = self.data.value, getattr(self.data, "enum_strings", ())
        if isinstance(value, bytes) and self.data.data_type == ChannelType.CHAR:
            return np.frombuffer(value, np.uint8)
        if isinstance(value, bytes):
            return value.decode(self.data.string_encoding)
        if isinstance(value, list | tuple | np.ndarray):
            return np.array(value).reshape(-1)  # a copy, as the group may change its own in place
        value = value.item() if isinstance(value, np.generic) else value
        return states[value] if isinstance(value, int) and 0 <= value < len(states) else value

    def _properties(self) -> Properties:
        data = self.data

        def limits(name: str) -> Limits:
            return getattr(data, f"lower_{name}_limit", 0), getattr(data, f"upper_{name}_limit", 0)

        egu = data.fields.get("EGU")
        return Properties(
            data.data_type,
            data.max_length,
            data.record_type or self._record_type(),
            (vars(data).get("__doc__") or "").strip(),
            self._scan_name(),
            getattr(data, "units", "") or (egu.value if egu is not None else ""),
            getattr(data, "precision", 0),
            tuple(getattr(data, "enum_strings", ())),
            limits("disp"),
            limits("ctrl"),
            limits("warning"),
            limits("alarm"),
            (getattr(data, "value_atol", 0), getattr(data, "log_atol", 0)),
            data.string_encoding or "latin-1",
        )

    def _record_type(self) -> str:
        if self.data.max_length > 1:
            return "waveform"
        stem = _RECORD_TYPES.get(self.data.data_type.name, "long")
        direction = "in" if self.data.pvspec.read_only else "out"
        return stem + (direction[0] if stem in ("a", "mbb") else direction)

    def _scan_name(self) -> str:
        period = self._scan.get("period")
        if self._scan.get("use_scan_field"):
            period = self.data.field_inst.scan_rate_sec
        return f"{period:g} second".removeprefix("0") if period else "Passive"

    def long_text_bytes(self) -> int:
        return int(getattr(self.data, "long_string_max_length", super().long_text_bytes()))

    def field(self, name: str) -> Pv | None:
        data = self.data.fields.get(name)
        unlinked = name in _UNLINKED or (name == "SCAN" and not self._scan.get("use_scan_field"))
        if data is None or unlinked:
            return None
        if name not in self._fields:
            record = self if name in fields.FIELDS else None
            self._fields[name] = SitePv(f"{self.name}.{name}", data, self._instrument, record)
        return self._fields[name]

    def hooked_fields(self) -> list["SitePv"]:
        """Those of its record's fields that have a startup, scan or shutdown hook."""
        return [
            SitePv(f"{self.name}.{name}", data, self._instrument)
            for name, data in self.data.fields.items()
            if data.pvspec.startup or data.pvspec.scan or data.pvspec.shutdown
        ]

    def may_read(self, peer: Peer) -> bool:
        return AccessRights.READ in self.data.check_access(peer.host, peer.user)

    def may_write(self, peer: Peer) -> bool:
        own = AccessRights.WRITE in self.data.check_access(peer.host, peer.user)
        return own and peer.api(self._instrument).may_write()

    async def refresh(self, peer: Peer) -> None:
        """Runs the getter, by the cheapest read."""
        try:
            with self._hook("getter"):
                await self.data.auth_read(
                    peer.host, peer.user, ChannelType.CLASS_NAME, user_address=peer.address
                )
        except REFUSALS:
            if self.may_read(peer):
                await self.set_alarm(*_UNREAD)
            raise
        if (self.data.alarm.status, self.data.alarm.severity) == _UNREAD and self.data.pvspec.get:
            await self.set_alarm(AlarmStatus.NO_ALARM, AlarmSeverity.NO_ALARM)

    async def put(self, written: Written, peer: Peer) -> None:
        """A refusal is explained, and shows until the next good put, as a signal's does."""
        name = self.name.removeprefix(self._instrument.config.prefix)
        api = peer.api(self._instrument)
        try:
            value = written.value()
            api.admit(f"put {name} = {value!r:.200}")
            data, data_type = self._checked(value, written)
            if self.data.alarm.status == AlarmStatus.WRITE:
                await self.set_alarm(AlarmStatus.NO_ALARM, AlarmSeverity.NO_ALARM)
            with self._hook("putter"):
                await self.data.auth_write(
                    peer.host, peer.user, data, data_type, None, user_address=peer.address
                )
        except REFUSALS as error:
            await self.set_alarm(AlarmStatus.WRITE, AlarmSeverity.MAJOR_ALARM)
            api.announce_refusal(name, error)
            raise
        if self._record:
            self._record.notify()

    def _checked(self, value: Any, written: Written) -> tuple[Any, ChannelType]:
        """caproto would store a bad state's index, and keep the closing 0 in text."""
        properties = self._properties()
        if properties.states and not isinstance(value, list):
            state = value if value in properties.states else Choice(*properties.states).check(value)
            return np.array([properties.states.index(state)]), ChannelType.ENUM
        if written.is_text:
            with self._hook("encoding"):
                text = str(value).encode(properties.encoding)
            if len(text) > (room := self.long_text_bytes()):
                raise Refused(f"the text is longer than the limit of {room} bytes")
            if properties.type == ChannelType.CHAR:  # which cannot be emptied by its own type
                return np.frombuffer(text, np.uint8), ChannelType.INT
            return np.frombuffer(text + b"\0", np.uint8), ChannelType.CHAR
        return written.data, written.data_type

    async def set_alarm(self, status: int, severity: int) -> None:
        await self.data.alarm.write(status=status, severity=severity)

    @contextmanager
    def _hook(self, what: str) -> Iterator[None]:
        """Whatever a site's code raises is a refusal. What looks like a bug is logged as one."""
        try:
            yield
        except (ValueError, ca.CaprotoError) as error:
            raise Refused(str(error) or str(error.__cause__)) from None
        except (Exception, SystemExit) as error:
            log.exception("the %s of %s failed", what, self.name)
            raise Refused(f"its {what} failed: {error!r}") from None


class _Relay:
    """Takes the place of caproto's one queue for all clients, which a frozen client can block."""

    def __init__(self, pv: SitePv) -> None:
        self._pv = pv

    async def put(self, update: object) -> None:
        self._pv.notify()
