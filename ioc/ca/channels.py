"""What each channel name refers to: a signal, or one of its record fields."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from caproto import AlarmSeverity, AlarmStatus, ChannelType

from ..model.kinds import Choice, Kind, Name, Real, Text, Waveform, Whole
from ..model.signals import Alarm, Control, Signal, Signals

_SEVERITIES = Choice(*(s.name.removesuffix("_ALARM") if s else s.name for s in AlarmSeverity))
_STATUSES = Choice(*(status.name for status in list(AlarmStatus)[:16]))
_ANY_NUMBER = Real(-1e300, 1e300)


def alarm_of(signal: Signal[Any]) -> tuple[int, int]:
    """EPICS status and severity. A refused put shows until the next good one."""
    if signal.alarm is Alarm.INVALID:
        return AlarmStatus.SOFT, signal.alarm
    if signal.refused:
        return AlarmStatus.WRITE, Alarm.MAJOR
    return AlarmStatus.STATE if signal.alarm else AlarmStatus.NO_ALARM, signal.alarm


def native_type(kind: Kind[Any]) -> ChannelType:
    if isinstance(kind, Waveform):
        return ChannelType.LONG if kind.integer else ChannelType.FLOAT
    types = {Real: "DOUBLE", Whole: "LONG", Choice: "ENUM", Name: "STRING", Text: "CHAR"}
    return ChannelType[types[type(kind)]]


def native_count(kind: Kind[Any]) -> int:
    return kind.length if isinstance(kind, Waveform | Text) and not isinstance(kind, Name) else 1


def record_type(signal: Signal[Any]) -> str:
    pairs = {
        Real: ("ai", "ao"),
        Whole: ("longin", "longout"),
        Choice: ("mbbi", "mbbo"),
        Name: ("stringin", "stringout"),
    }
    return pairs.get(type(signal.kind), ("waveform",) * 2)[isinstance(signal, Control)]


_FIELDS: dict[str, tuple[Kind[Any], Callable[[Signal[Any]], Any]]] = {
    "DESC": (Name(), lambda signal: signal.doc),
    "NAME": (Name(), lambda signal: signal.name),
    "RTYP": (Name(), record_type),
    "EGU": (Name(), lambda signal: getattr(signal.kind, "unit", "")),
    "PREC": (Whole(), lambda signal: getattr(signal.kind, "precision", 0)),
    "NELM": (Whole(), lambda signal: native_count(signal.kind)),
    "NORD": (Whole(), lambda signal: len(signal.value) if native_count(signal.kind) > 1 else 1),
    "DISA": (Whole(), lambda signal: 0),
    "SEVR": (_SEVERITIES, lambda signal: _SEVERITIES.names[alarm_of(signal)[1]]),
    "STAT": (_STATUSES, lambda signal: _STATUSES.names[alarm_of(signal)[0]]),
    **dict.fromkeys(("LOPR", "DRVL"), (_ANY_NUMBER, lambda signal: getattr(signal.kind, "low", 0))),
    **dict.fromkeys(
        ("HOPR", "DRVH"), (_ANY_NUMBER, lambda signal: getattr(signal.kind, "high", 0))
    ),
}


@dataclass(frozen=True)
class Channel:
    """`long_text` is the `$` form, which gives all of a string as characters."""

    signal: Signal[Any]
    field: str = ""
    long_text: bool = False
    prefix: str = ""

    @property
    def kind(self) -> Kind[Any]:
        kind = _FIELDS[self.field][0] if self.field else self.signal.kind
        return Text(kind.length) if self.long_text and isinstance(kind, Text) else kind

    @property
    def value(self) -> Any:
        if not self.field:
            return self.signal.value
        value = _FIELDS[self.field][1](self.signal)
        return self.prefix + value.partition(".")[0] if self.field == "NAME" else value

    @property
    def native_type(self) -> ChannelType:
        return ChannelType.INT if self.field in ("DISA", "PREC") else native_type(self.kind)

    @property
    def control(self) -> Control[Any] | None:
        return self.signal if isinstance(self.signal, Control) and not self.field else None


def find(signals: Signals, prefix: str, name: str) -> Channel | None:
    if not name.startswith(prefix):
        return None
    name = name.removeprefix(prefix)
    long_text = name.endswith("$")
    record, _, field = name.removesuffix("$").partition(".")
    field = "" if field == "VAL" else field
    owner = signals.get(record) or signals.get(f"{record}.VAL")
    if signal := signals.get(f"{record}.{field or 'VAL'}"):
        channel = Channel(signal, "", long_text)
    elif owner and (not field or field in _FIELDS):
        channel = Channel(owner, field, long_text, prefix)
    else:
        return None
    return channel if not long_text or isinstance(channel.kind, Text) else None
