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
            value = np.frombuffer(self._encoded(value, properties.count) + b"\0", np.uint8)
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

    async def convert(self, data_type: ChannelType, count: int) -> tuple[Any, Any, int]:
        """Metadata, data and the element count. A count of 0 asks for as many as there are."""
        if data_type in (ChannelType.PUT_ACKT, ChannelType.PUT_ACKS):
            raise Refused(f"{data_type.name} cannot be read")
        if count > self.properties.count:
            raise Refused(f"it has {self.properties.count} elements, not {count}")
        if data_type == ChannelType.CTRL_STRING:
            data_type = ChannelType.STS_STRING  # the same layout, which caproto has wrong
        if data_type in (ChannelType.STSACK_STRING, ChannelType.CLASS_NAME):
            metadata, data = await self._text_channel(1).read(data_type)
            return metadata, data, 1
        with np.errstate(all="ignore"):  # as in base, a number that does not fit its type wraps
            if ca.native_type(data_type) == ChannelType.STRING:
                metadata, data = await self._text_channel(count).read(data_type)
            else:
                metadata, data = await self._number_channel(count, data_type).read(data_type)
        if data_type in (ChannelType.GR_ENUM, ChannelType.CTRL_ENUM):
            states = self.properties.states[: ca.MAX_ENUM_STATES]
            metadata.enum_strings = [self._encoded(s, ca.MAX_ENUM_STRING_SIZE) for s in states]
        # libca takes an update with no payload for the end of its subscription.
        return metadata, data if len(data) else bytes(8), len(data)

    def _encoded(self, text: str, size: int) -> bytes:
        """Cut at a whole character, with room left for a closing NUL."""
        encoding = self.properties.encoding
        cut = text.encode(encoding, "replace")[: size - 1]
        return cut.decode(encoding, "ignore").encode(encoding)

    def _text_channel(self, count: int) -> Any:
        strings = [self._encoded(text, ca.MAX_STRING_SIZE) for text in self.strings()]
        strings = (strings + [b""] * count)[: count or len(strings)]
        text = strings[0].decode("latin-1") if strings else ""
        return ca.ChannelString(
            value=strings,
            max_length=len(strings) + 2,  # so that caproto keeps it a list
            timestamp=self.time,
            alarm=ca.ChannelAlarm(status=self.status, severity=self.severity, alarm_string=text),
            reported_record_type=self.properties.record_type,
        )

    def _number_channel(self, count: int, data_type: ChannelType) -> Any:
        numbers = self.numbers()
        if count > len(numbers):
            numbers = np.pad(numbers, (0, count - len(numbers)))
        graphic = data_type > ChannelType.GR_STRING
        return ca.ChannelDouble(
            value=numbers[: count or None],
            max_length=len(numbers) + 2,
            timestamp=self.time,
            alarm=ca.ChannelAlarm(status=self.status, severity=self.severity),
            **self._graphics(ca.native_type(data_type)) if graphic else {},
        )

    def _graphics(self, plain: ChannelType) -> dict[str, Any]:
        """What the GR and CTRL types add. NaN is how a record says that it has no alarm limit."""
        properties = self.properties
        graphics: dict[str, Any] = {
            "units": self._encoded(properties.units, ca.MAX_UNITS_SIZE),
            "precision": properties.precision,
        }
        for name, pair in (
            ("disp", properties.display),
            ("ctrl", properties.drive),
            ("warning", properties.warning),
            ("alarm", properties.alarm),
        ):
            unused_alarm = pair[0] == pair[1] and name in ("warning", "alarm")
            low, high = _fitted((np.nan, np.nan) if unused_alarm else pair, plain)
            graphics |= {f"lower_{name}_limit": low, f"upper_{name}_limit": high}
        return graphics


def _fitted(limits: Limits, plain: ChannelType) -> list[float]:
    """Limits within an integer type's range. NaN becomes 0."""
    if plain in (ChannelType.FLOAT, ChannelType.DOUBLE):
        return list(limits)
    span = np.iinfo(ca.backend.type_map[plain])
    return [0 if limit != limit else min(max(limit, span.min), span.max) for limit in limits]
