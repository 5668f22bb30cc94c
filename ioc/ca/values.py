"""Converts between signals' values and Channel Access's DBR payloads."""

import struct
from typing import Any, NamedTuple

import caproto
import numpy as np
from caproto import ChannelType

from ..model.kinds import Choice, Kind, Name, Real, Text, Waveform
from .channels import Channel, alarm_of, native_count, record_type

_STRING = 40
_EPICS_EPOCH = 631152000
_PLAIN_TYPES = 7  # STRING to DOUBLE; the STS, TIME, GR and CTRL forms follow, in that order
_DTYPES = [np.dtype(name) for name in ("S40", ">i2", ">f4", ">u2", "u1", ">i4", ">f8")]
_TIME_PADDING = (0, 2, 0, 2, 3, 0, 4)
_MAX_STRINGS = 10_000
Buffer = bytes | memoryview


class Reading(NamedTuple):
    """A channel at one moment."""

    channel: Channel
    kind: Kind[Any]
    value: Any
    time: float
    alarm: tuple[int, int]

    @classmethod
    def of(cls, channel: Channel) -> "Reading":
        signal = channel.signal
        return cls(channel, channel.kind, channel.value, signal.time, alarm_of(signal))


def encode(reading: Reading, data_type: int, count: int) -> tuple[bytes, Buffer, int]:
    """Metadata, data and element count. A count of 0 asks for as many as there are."""
    if data_type == ChannelType.CLASS_NAME:
        return b"", _string(record_type(reading.channel.signal)), 1
    if data_type == ChannelType.STSACK_STRING:
        return struct.pack(">hhHH", *reading.alarm, 0, 0), _data(reading, 0)[:_STRING], 1
    if data_type > ChannelType.CTRL_DOUBLE or count > native_count(reading.kind):
        raise ValueError("bad type or count")
    form, plain = divmod(data_type, _PLAIN_TYPES)
    data, size = _data(reading, plain), _DTYPES[plain].itemsize
    if count * size > len(data):
        data = bytes(data).ljust(count * size, b"\0")
    elif count:
        data = data[: count * size]
    return _metadata(reading, form, plain), data, len(data) // size


def _cut(text: str, length: int) -> bytes:
    """UTF-8 with a closing NUL, cut at a whole character."""
    return text.encode(errors="replace")[: length - 1].decode(errors="ignore").encode() + b"\0"


def _string(text: str) -> bytes:
    return _cut(text, _STRING).ljust(_STRING, b"\0")


def _data(reading: Reading, plain: int) -> Buffer:
    kind, value = reading.kind, reading.value
    if isinstance(kind, Waveform):
        if plain == ChannelType.STRING:
            return b"".join(_string(f"{number:g}") for number in value[:_MAX_STRINGS])
    elif plain == ChannelType.STRING:
        return _string(f"{value:.{kind.precision}f}" if isinstance(kind, Real) else str(value))
    elif isinstance(kind, Name):
        value = float(value or 0)
    elif isinstance(kind, Text):
        value = np.frombuffer(_cut(value, kind.length), np.uint8)
    elif isinstance(kind, Choice):
        value = kind.names.index(value)
    if plain == ChannelType.DOUBLE and not isinstance(value, np.ndarray):
        return struct.pack(">d", value)
    with np.errstate(all="ignore"):
        return np.atleast_1d(value).astype(_DTYPES[plain], copy=False).view(np.uint8).data


def _metadata(reading: Reading, form: int, plain: int) -> bytes:
    if form == 0:
        return b""
    if form == 2:
        seconds, fraction = divmod(reading.time - _EPICS_EPOCH, 1)
        stamp = struct.pack(">hhII", *reading.alarm, max(0, int(seconds)), int(fraction * 1e9))
        return stamp + bytes(_TIME_PADDING[plain])
    if plain == ChannelType.STRING:
        return struct.pack(">hh", *reading.alarm)
    dbr, kind = caproto.DBR_TYPES[form * _PLAIN_TYPES + plain](), reading.kind
    dbr.status, dbr.severity = reading.alarm
    if form > 2 and plain == ChannelType.ENUM:
        dbr.enum_strings = [name.encode() for name in getattr(kind, "names", ())]
    elif form > 2:
        dbr.units = _cut(getattr(kind, "unit", ""), 8)[:-1]
        dbr.precision = getattr(kind, "precision", 0)
        for side, limit in (("lower", "low"), ("upper", "high")):
            value = getattr(kind, limit, 0)
            if _DTYPES[plain].kind == "f":
                # NaN is how a record says that it has no alarm limit.
                setattr(dbr, f"{side}_alarm_limit", np.nan)
                setattr(dbr, f"{side}_warning_limit", np.nan)
            elif plain == ChannelType.CHAR:
                continue
            else:
                value = int(
                    np.clip(value, np.iinfo(_DTYPES[plain]).min, np.iinfo(_DTYPES[plain]).max)
                )
            setattr(dbr, f"{side}_disp_limit", value)
            setattr(dbr, f"{side}_ctrl_limit", value)
    return bytes(dbr)


def decode(kind: Kind[Any], data_type: int, count: int, payload: bytes) -> str | int | float:
    """The value that a client put, before the signal's own checks."""
    if data_type >= _PLAIN_TYPES:
        raise ValueError("only plain values can be put")
    if data_type == ChannelType.CHAR and isinstance(kind, Text):
        payload = payload[:count]
    elif count != 1:
        raise ValueError(f"it takes one value, not {count}")
    elif data_type != ChannelType.STRING:
        number: int | float = np.frombuffer(payload, _DTYPES[data_type], 1)[0].item()
        return number
    text = payload.partition(b"\0")[0]
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
