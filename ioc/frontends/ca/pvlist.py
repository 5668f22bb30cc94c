"""The list of PVs, for `arrayioc pvs` and the reference page."""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from ioc.instrument import Instrument
from ioc.signals.kinds import INT_MAX
from ioc.signals.signal import Control, Signal

from .pvs import properties_of
from .readings import Properties
from .site import SitePv

_INTRODUCTION = """\
# PV reference

This page lists the PVs of `nici`. To list those of your own instrument, run `arrayioc pvs CONFIG`.
[An Archon](archon.md#pvs) and [a raft](exposures.md#a-raft) have more.

```sh
caput NICI:A1:cam1:AcquireTime 3
caget -S NICI:A1:fits1:FullFileName_RBV
```

A PV's name is the prefix, then its heading here, and then the name in the table. Under Access, `rw`
can be written, `eng` needs engineering access, and `ro` is read-only. `+RBV` marks a setting with a
read-only `_RBV` twin. Use `caput -S` and `caget -S` for `char` arrays. Every PV has
[record fields and filters](../control-room.md#fields-filters-and-monitors), and `.VAL$` gives the
whole of a string that is longer than 39 bytes.

The names under `seq1:Ptr:` and `idac1:` come from the loaded program and the configuration. Names
that repeat are listed once:

- In a slot's name, `0` stands for 0 to 15.
- `image2:` also has the names of `image1:`, but for Segment and Header_RBV.
- Under `dc:`, every CAD has the fields of `obsSetup`, whose `A` stands for A to T, and every CAR
  has those of `applyC`. Each status record is also under `dc:sad:` and `sad:dc:`.
"""
_SHOWN_ONCE = re.compile(
    r".*:(Rep|Ptr)(Func|Subr)[1-9].*|.*:image2:(?!Display|Span).*|dc:sad:.*|sad:dc:.*"
    r"|dc:obsSetup\.([B-T]|VAL[BFH-LO-T])"
    r"|dc:(?!obsSetup\.|apply)\w+\..*"
)


def _columns(properties: Properties, access: str) -> tuple[str, str, str, str]:
    """Type, access, values and description."""
    kind, (low, high) = properties.type.name.lower().replace("int", "short"), properties.drive
    values = ", ".join(filter(None, properties.states)) or properties.units
    if access != "ro" and low != high:
        top = "or more" if high == INT_MAX else f"to {high:.10g}"
        values = f"{low:g} {top} {values}".strip()
    kind = f"{kind}[{properties.count}]" if properties.count > 1 else kind
    return kind, access, values, " ".join(properties.description.split())


def _signal_columns(signal: Signal[Any]) -> tuple[str, str, str, str]:
    access = ("eng" if signal.engineering else "rw") if isinstance(signal, Control) else "ro"
    return _columns(properties_of(signal), access)


def listing(instrument: Instrument, site: list[SitePv]) -> Iterator[str]:
    prefix = instrument.config.prefix
    rows = {prefix + name: _signal_columns(signal) for name, signal in instrument.signals.items()}
    for pv in site:
        rows[pv.name] = _columns(pv.now().properties, "ro" if pv.data.pvspec.read_only else "rw")
    for name, (kind, access, values, doc) in rows.items():
        yield f"{name:<46} {kind:<14} {access:<3} {doc} [{values}]".removesuffix(" []")


def page(instrument: Instrument) -> str:
    signals, others = instrument.signals, tuple(f"{array.name}:" for array in instrument.arrays[1:])
    names = [
        name
        for name in signals
        if not name.startswith(others)
        and not _SHOWN_ONCE.fullmatch(name)
        and not (name.endswith("_RBV") and isinstance(signals.get(name[:-4]), Control))
    ]

    def group(name: str) -> str:
        match = re.match(r"(\w+:)?(\w+1|dc):", name)
        return match[0] if match else ""

    lines = [_INTRODUCTION]
    for prefix, members in groupby(sorted(names, key=group), group):
        lines += [f"## {f'`{prefix}`' if prefix else 'The instrument'}", ""]
        lines += ["| Name | Type | Access | Values | Description |", "|---|---|---|---|---|"]
        for name in members:
            kind, access, values, doc = _signal_columns(signals[name])
            twin = " +RBV" if f"{name}_RBV" in signals else ""
            lines.append(
                f"| `{name.removeprefix(prefix)}` | {kind} | {access}{twin} | {values} | {doc} |"
            )
        lines.append("")
    return "\n".join(lines)
