"""A PV at one moment, in EPICS's terms. caproto converts it to the type that a client asks for."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import caproto as ca
import numpy as np
from caproto import ChannelType

from ioc.signals.refused import Refused

Limits = tuple[float, float]
NO_LIMITS = (0, 0)
_MAX_STRINGS = 10_000  # that an array gives when it is read as text


@dataclass(frozen=True)
class Properties:
    """What seldom changes about a PV. A pair of equal limits is not in use.

    `deadbands` are MDEL and ADEL. As in a record, -1 lets an unchanged number through.
    """

    type: ChannelType
    count: int = 1
    record_type: str = ""
    description: str = ""
    scan: str = "Passive"
    units: str = ""
    precision: int = 0
    states: tuple[str, ...] = ()
    display: Limits = NO_LIMITS
    drive: Limits = NO_LIMITS
    warning: Limits = NO_LIMITS
    alarm: Limits = NO_LIMITS
    deadbands: tuple[float, float] = (0, 0)
    encoding: str = "utf-8"


class Reading(NamedTuple):
    """`value` is a number, an array, text, or the name of an enum's state."""

    value: Any
    properties: Properties
    time: float
    status: int
    severity: int

    def as_characters(self, count: int) -> "Reading":
        """Text as a char waveform."""
        return self._replace(
            properties=replace(self.properties, type=ChannelType.CHAR, count=count)
        )

    def numbers(self) -> np.ndarray:
        """Raises Refused for a string that is not a number."""
        value, properties = self.value, self.properties
        if properties.type == ChannelType.ENUM and isinstance(value, str):
            value = properties.states.index(value)
        elif properties.type == ChannelType.STRING:
            value = [float(text or 0) for text in np.atleast_1d(value)]
        elif isinstance(value, str):
            codes = value.encode(properties.encoding, "replace")
            if len(codes) != properties.count:  # text that just fills a waveform has no closing 0
                codes = self._encoded(value, properties.count) + b"\0"
            value = np.frombuffer(codes, np.uint8)
        return np.atleast_1d(value)

    def strings(self) -> list[str]:
        if isinstance(self.value, str):
            return [self.value]
        values = np.atleast_1d(self.value)[:_MAX_STRINGS].tolist()
        precision = self.properties.precision
        if self.properties.type not in (ChannelType.FLOAT, ChannelType.DOUBLE):
            return list(map(str, values))
        if self.properties.count > 1 or not precision:
            return [f"{number:.15g}" for number in values]
        return [f"{number:.{precision}{'f' if abs(number) < 1e20 else 'e'}}" for number in values]

    def payload(self, data_type: ChannelType, count: int) -> tuple[Any, Any, int]:
        """Metadata, data and the element count, for caproto to convert and send as this type.

        A count of 0 asks for as many as there are. Raises ValueError if it cannot be done.
        """
        if data_type in (ChannelType.PUT_ACKT, ChannelType.PUT_ACKS):
            raise Refused(f"{data_type.name} cannot be read")
        if count > self.properties.count:
            raise Refused(f"it has {self.properties.count} elements, not {count}")
        if data_type in (ChannelType.STSACK_STRING, ChannelType.CLASS_NAME):
            return self._metadata(data_type), b"", 1
        data: Any
        if ca.native_type(data_type) == ChannelType.STRING:
            strings = [self._encoded(text, ca.MAX_STRING_SIZE) for text in self.strings()]
            data = (strings + [b""] * count)[: count or len(strings)]
        else:
            numbers = self.numbers()[: count or None]
            data = np.pad(numbers, (0, count - len(numbers))) if count > len(numbers) else numbers
        # libca takes an update with no payload for the end of its subscription.
        return self._metadata(data_type), data if len(data) else bytes(8), len(data)

    def _encoded(self, text: str, size: int) -> bytes:
        """Cut at a whole character, with room left for a closing NUL."""
        encoding = self.properties.encoding
        cut = text.encode(encoding, "replace")[: size - 1]
        return cut.decode(encoding, "ignore").encode(encoding)

    def _metadata(self, data_type: ChannelType) -> Any:
        """caproto's structure for the type, with those of our fields that it has."""
        if data_type <= ChannelType.DOUBLE:
            return None
        if data_type == ChannelType.CTRL_STRING:
            data_type = ChannelType.STS_STRING  # the same layout, which caproto has wrong
        dbr, properties = ca.DBR_TYPES[data_type](), self.properties
        dbr.status, dbr.severity = self.status, self.severity
        if data_type in ca.time_types:
            dbr.stamp = ca.TimeStamp.from_unix_timestamp(self.time)
        elif data_type == ChannelType.CLASS_NAME:
            dbr.value = properties.record_type.encode()
        elif data_type == ChannelType.STSACK_STRING:
            dbr.value = self._encoded("".join(self.strings()[:1]), ca.MAX_STRING_SIZE)
        elif data_type in (ChannelType.GR_ENUM, ChannelType.CTRL_ENUM):
            states = properties.states[: ca.MAX_ENUM_STATES]
            dbr.enum_strings = [self._encoded(state, ca.MAX_ENUM_STRING_SIZE) for state in states]
        elif data_type > ChannelType.GR_STRING:
            dbr.units = self._encoded(properties.units, ca.MAX_UNITS_SIZE)
            dbr.precision = properties.precision
            for name, limits in (
                ("disp", properties.display),
                ("ctrl", properties.drive),
                ("warning", _or_nan(properties.warning)),
                ("alarm", _or_nan(properties.alarm)),
            ):
                low, high = _fitted(limits, ca.native_type(data_type))
                setattr(dbr, f"lower_{name}_limit", low)
                setattr(dbr, f"upper_{name}_limit", high)
        return dbr


def _or_nan(limits: Limits) -> Limits:
    """NaN is how a record says that it has no alarm limit."""
    return (np.nan, np.nan) if limits[0] == limits[1] else limits


def _fitted(limits: Limits, plain: ChannelType) -> list[float]:
    """Limits within an integer type's range. NaN becomes 0."""
    if plain in (ChannelType.FLOAT, ChannelType.DOUBLE):
        return list(limits)
    span = np.iinfo(ca.backend.type_map[plain])
    return [int(limit) for limit in np.nan_to_num(limits).clip(span.min, span.max)]
