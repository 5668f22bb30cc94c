"""What the server asks of a PV, and the instrument's signals as PVs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from caproto import AlarmStatus, ChannelType

from ioc.instrument import Api, Client, Instrument
from ioc.signals.kinds import Boolean, Choice, Kind, Name, Real, Short, Text, Waveform, Whole
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Alarm, Control, Signal

from .readings import Properties, Reading

_SETTING_HOLD_S = 2.0


class Peer(NamedTuple):
    """The client at the other end of a circuit. It names its own host and user."""

    address: tuple[str, int]
    host: str
    user: str

    def api(self, instrument: Instrument) -> Api:
        host = ascii(self.host[:64])[1:-1]
        user = ascii(self.user[:40])[1:-1]
        return Api(instrument.arrays, Client(self.address[0], f"{user}@{host} by Channel Access"))


class Written(NamedTuple):
    """The payload of a put. `is_text` says that it went to a waveform that holds text."""

    data: Any
    data_type: ChannelType
    is_text: bool

    def value(self) -> Any:
        """Text, a number, or a list of either. Raises Refused if it cannot be one."""
        if self.data_type > ChannelType.DOUBLE:
            raise Refused("only plain values can be put")
        if self.data_type == ChannelType.STRING:
            values = [_decoded(text) for text in self.data]
        elif self.is_text:
            return _from_codes(self.data)
        else:
            values = self.data.tolist()
        return values[0] if len(values) == 1 else values


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _from_codes(numbers: np.ndarray) -> str:
    """Character codes up to the first 0: bytes or, as Phoebus sends them, UTF-16 units."""
    codes = numbers[: np.append(numbers == 0, True).argmax()].astype(float)
    if len(bad := codes[~((codes >= -128) & (codes <= 0xFFFF) & (codes == np.floor(codes)))]):
        raise Refused(f"{bad[0]:g} is not a character's code")
    codes[codes < 0] += 256  # a signed byte
    if (codes < 256).all():
        return _decoded(codes.astype(np.uint8).tobytes())
    try:
        return codes.astype("<u2").tobytes().decode("utf-16-le")
    except UnicodeDecodeError:
        raise Refused("these codes are not UTF-16 text") from None


class Pv(ABC):
    """`hold_s` is how long a client's later requests wait for its put here to take effect."""

    name: str
    hold_s: float
    watchers: dict[Callable[[], None], None]

    @abstractmethod
    def now(self) -> Reading: ...

    @abstractmethod
    def may_write(self, peer: Peer) -> bool: ...

    @abstractmethod
    async def put(self, written: Written, peer: Peer) -> None:
        """Returns when the effect is complete. Raises Refused to refuse."""

    def may_read(self, peer: Peer) -> bool:
        return True

    async def refresh(self, peer: Peer) -> None:
        """Comes before a read, for a PV that has to fetch its value."""

    def long_text_bytes(self) -> int:
        """The length of a string's `$` form."""
        return Name().length

    def field(self, name: str) -> "Pv | None":
        """A field that is a PV of its own."""
        return None


class SignalPv(Pv):
    def __init__(self, signal: Signal[Any], instrument: Instrument) -> None:
        self._signal, self._instrument = signal, instrument
        self.name, self.watchers = instrument.config.prefix + signal.name, signal.watchers
        self.hold_s = 0 if isinstance(signal, Control) and signal.lasting else _SETTING_HOLD_S

    def now(self) -> Reading:
        """A refused put shows as an alarm until the next good one."""
        signal = self._signal
        alarm: tuple[int, int]
        if signal.alarm is Alarm.INVALID:
            alarm = AlarmStatus.SOFT, signal.alarm
        elif signal.refused:
            alarm = AlarmStatus.WRITE, Alarm.MAJOR
        else:
            alarm = AlarmStatus.STATE if signal.alarm else AlarmStatus.NO_ALARM, signal.alarm
        return Reading(signal.shown, properties_of(signal), signal.time, *alarm)

    def may_write(self, peer: Peer) -> bool:
        signal = self._signal
        api = peer.api(self._instrument)
        return isinstance(signal, Control) and api.may_write(signal.engineering)

    async def put(self, written: Written, peer: Peer) -> None:
        control = self._signal
        if not isinstance(control, Control):
            raise Refused("it is read-only")
        try:
            value = written.value()
            if isinstance(value, list):
                raise Refused(f"it takes one value, not {len(value)}")
        except REFUSALS as error:
            peer.api(self._instrument).explain(control, error)
            raise
        await peer.api(self._instrument).put(control, value)


def properties_of(signal: Signal[Any]) -> Properties:
    return _properties(signal.kind, signal.doc, isinstance(signal, Control))


@lru_cache(maxsize=10_000)
def _properties(kind: Kind[Any], doc: str, is_output: bool) -> Properties:
    direction = "out" if is_output else "in"
    common: dict[str, Any] = {"description": doc, "scan": "Passive" if is_output else "I/O Intr"}
    common["deadbands"] = -1, -1  # every post is an event, even of the same value
    if isinstance(kind, Real | Whole):
        limits = kind.low, kind.high
        common |= {"units": kind.unit, "display": limits, "drive": limits}
    match kind:
        case Real():
            record = f"a{direction[0]}"
            return Properties(ChannelType.DOUBLE, 1, record, precision=kind.precision, **common)
        case Short():
            return Properties(ChannelType.INT, 1, f"long{direction}", **common)
        case Whole():
            return Properties(ChannelType.LONG, 1, f"long{direction}", **common)
        case Choice() | Boolean():
            record = f"mbb{direction[0]}"
            return Properties(ChannelType.ENUM, 1, record, states=kind.names, **common)
        case Name():
            return Properties(ChannelType.STRING, 1, f"string{direction}", **common)
        case Text():
            return Properties(ChannelType.CHAR, kind.length, "waveform", **common)
        case Waveform():
            element = ChannelType.LONG if kind.integer else ChannelType.FLOAT
            return Properties(element, kind.length, "waveform", units=kind.unit, **common)
    raise TypeError(f"{kind} has no EPICS type")
