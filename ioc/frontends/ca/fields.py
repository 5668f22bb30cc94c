"""The record fields that archivers, alarm handlers and screens ask for, made on demand."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from caproto import AlarmStatus, ChannelType
from caproto.server import menus

from .readings import Properties, Reading

Field = Callable[[Reading, str], tuple[Any, Properties]]
"""Gives a field's value and properties, from the record's reading and name."""

SCANS = menus.menuScan.get_string_tuple()
_SEVERITIES = menus.menuAlarmSevr.get_string_tuple()
_STATUSES = tuple(status.name for status in AlarmStatus)
_ELEMENTS = menus.menuFtype.get_string_tuple()
_STATES = "ZR ON TW TH FR FV SX SV EI NI TE EL TV TT FT FF".split()  # noqa: SIM905
_STRING, _SHORT, _LONG = map(Properties, (ChannelType.STRING, ChannelType.INT, ChannelType.LONG))
_LIMITS = {
    "display": ("LOPR", "HOPR"),
    "drive": ("DRVL", "DRVH"),
    "warning": ("LOW", "HIGH"),
    "alarm": ("LOLO", "HIHI"),
    "deadbands": ("MDEL", "ADEL"),
}


def _menu(choice: str, choices: tuple[str, ...]) -> tuple[str, Properties]:
    """As a site may in base, a scan period that the menu lacks is added to it."""
    choices = choices if choice in choices else (*choices, choice)
    return choice, Properties(ChannelType.ENUM, states=choices)


def _limit(pair: str, side: int, record: Reading, name: str) -> tuple[float, Properties]:
    own = record.properties
    limit = Properties(ChannelType.DOUBLE, units=own.units, precision=own.precision)
    return getattr(own, pair)[side], limit


def _limit_severity(pair: str, severity: str, record: Reading, name: str) -> tuple[str, Properties]:
    low, high = getattr(record.properties, pair)
    return _menu("NO_ALARM" if low == high else severity, _SEVERITIES)


def _state(index: int, record: Reading, name: str) -> tuple[str, Properties]:
    states = record.properties.states
    return states[index] if index < len(states) else "", _STRING


def _elements_in_use(record: Reading) -> int:
    if record.properties.type == ChannelType.STRING:
        return len(record.strings())
    return len(record.numbers())


def _element_type(record: Reading) -> str:
    return str(record.properties.type.name).replace("INT", "SHORT")


LIMIT_SEVERITIES: dict[str, Field] = {
    **dict.fromkeys(("LSV", "HSV"), partial(_limit_severity, "warning", "MINOR")),
    **dict.fromkeys(("LLSV", "HHSV"), partial(_limit_severity, "alarm", "MAJOR")),
}
FIELDS: dict[str, Field] = {
    "NAME": lambda record, name: (name, _STRING),
    "DESC": lambda record, _: (record.properties.description, _STRING),
    "RTYP": lambda record, _: (record.properties.record_type, _STRING),
    "EGU": lambda record, _: (record.properties.units, _STRING),
    "PREC": lambda record, _: (record.properties.precision, _SHORT),
    "DISA": lambda record, _: (0, _SHORT),
    "NELM": lambda record, _: (record.properties.count, _LONG),
    "NORD": lambda record, _: (_elements_in_use(record), _LONG),
    "FTVL": lambda record, _: _menu(_element_type(record), _ELEMENTS),
    "SCAN": lambda record, _: _menu(record.properties.scan, SCANS),
    "SEVR": lambda record, _: _menu(_SEVERITIES[record.severity], _SEVERITIES),
    "STAT": lambda record, _: _menu(_STATUSES[record.status], _STATUSES),
    **{
        field: partial(_limit, pair, side)
        for pair, fields in _LIMITS.items()
        for side, field in enumerate(fields)
    },
    **LIMIT_SEVERITIES,
    **{f"{state}ST": partial(_state, index) for index, state in enumerate(_STATES)},
    "ZNAM": partial(_state, 0),
    "ONAM": partial(_state, 1),
}


def read(field: str, record: Reading, name: str) -> Reading:
    """As in base, a field carries its record's time and alarm."""
    value, properties = FIELDS[field](record, name)
    own = record.properties
    properties = replace(properties, record_type=own.record_type, encoding=own.encoding)
    return record._replace(value=value, properties=properties)
