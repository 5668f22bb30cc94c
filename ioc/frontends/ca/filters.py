"""EPICS base's channel filters: `[first:step:last]`, and `arr`, `dbnd` and `ts` in braces.

caproto's own parser refuses most of base's spellings, and its deadband takes no percentages.
"""

import json
import re
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from caproto import ChannelType

from ioc.signals.refused import Refused

from .readings import Reading


@dataclass(frozen=True)
class Filter:
    """`elements` is an array range. A `relative` deadband is in percent."""

    elements: slice | None = None
    deadband: float | None = None
    relative: bool = False
    stamps_now: bool = False

    def apply(self, reading: Reading) -> Reading:
        properties = reading.properties
        if self.stamps_now:
            reading = reading._replace(time=time.time())
        if self.elements is None or properties.count == 1:
            return reading
        strings = properties.type == ChannelType.STRING
        values = np.array(reading.strings()) if strings else reading.numbers()
        count = max(1, len(range(properties.count)[self.elements]))
        return reading._replace(
            value=values[self.elements], properties=replace(properties, count=count)
        )

    def band_around(self, value: float) -> float:
        """The change that an update must exceed. With no deadband, any will do."""
        if self.deadband is None:
            return -1
        return abs(value) * self.deadband / 100 if self.relative else self.deadband


def parse(text: str) -> Filter:
    """Raises Refused for one that we do not have: ignoring it would give wrong values."""
    match = re.fullmatch(r"(?:\[([-\d: ]*)\])?(\{.*\})?", text)
    if not match:
        raise Refused(f"{text} is not a filter")
    try:
        # Base reads JSON5, in which keys need no quotes and strings may have single ones.
        strict = re.sub(r"([{,]\s*)(\w+)\s*:", r'\1"\2":', (match[2] or "{}").replace("'", '"'))
        filters = json.loads(strict)
        if match[1] is not None:
            filters["arr"] = _shorthand(match[1])
        chosen = Filter()
        for name, options in filters.items():
            chosen = replace(chosen, **_PARSERS[name](**options))
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise Refused(f"{text} is not a filter") from None
    return chosen


def _shorthand(text: str) -> dict[str, str]:
    parts = text.split(":")
    if len(parts) == 1:
        parts *= 2
    return {
        key: part
        for key, part in zip("se" if len(parts) == 2 else "sie", parts, strict=True)
        if part
    }


def _array(s: Any = 0, i: Any = 1, e: Any = -1) -> dict[str, Any]:
    """The last element, `e`, is included."""
    return {"elements": slice(int(s), int(e) + 1 or None, max(1, int(i)))}


def _deadband(d: Any = 0, m: str = "abs", **by_mode: Any) -> dict[str, Any]:
    ((mode, band),) = by_mode.items() or [(m, d)]
    return {"deadband": float(band), "relative": {"abs": False, "rel": True}[mode]}


_PARSERS: dict[str, Any] = {"arr": _array, "dbnd": _deadband, "ts": lambda: {"stamps_now": True}}
