"""The list of PVs, for `arrayioc pvs` and the reference page."""

import re
from itertools import groupby
from typing import Any

from .ca.channels import native_count, native_type
from .model.instrument import Instrument
from .model.kinds import INT_MAX, Choice, Real, Whole
from .model.signals import Control, Signal

_INTRODUCTION = """\
# PV reference

This page is the output of `arrayioc pvs --markdown`. A PV's name is the prefix, then the array if
its heading starts with one, then the group and the name: `NICI:A1:cam1:AcquireTime`.

`rw` can be written, `eng` needs engineering access, and `ro` is read-only. `+RBV` marks a setting
with a read-only `_RBV` twin. Use `caput -S` and `caget -S` for `char` arrays. Every PV has the
fields DESC, EGU, PREC, LOPR, HOPR, DRVL, DRVH, NELM, NORD, SEVR, STAT, RTYP and NAME, and `.VAL$`
gives the whole of a string that is longer than 39 bytes.

The names under `seq1:Ptr:` and `idac1:` come from the loaded program and the configuration. In a
slot's name, `0` stands for 0 to 15. Under `dc:`, every CAD has the fields of `obsSetup`, whose `A`
stands for A to T; every CAR has those of `applyC`; and each status record is also under `dc:sad:`.
`image2:` has the names of `image1:`, but for Segment and Header_RBV.
"""
_SHOWN_ONCE = re.compile(
    r".*:(Rep|Ptr)(Func|Subr)[1-9].*|.*:image2:.*|dc:sad:.*|dc:obsSetup\.(VAL)?[B-T]"
    r"|dc:(?!obsSetup\.|apply)\w+\..*"
)


def _columns(signal: Signal[Any]) -> tuple[str, str, str, str]:
    kind = signal.kind
    name = native_type(kind).name.lower() + f"[{native_count(kind)}]" * (native_count(kind) > 1)
    access = ("eng" if signal.engineering else "rw") if isinstance(signal, Control) else "ro"
    values = getattr(kind, "unit", "").replace("none", "")
    if isinstance(kind, Choice):
        values = ", ".join(filter(None, kind.names))
    elif isinstance(kind, Real | Whole) and isinstance(signal, Control):
        top = "or more" if kind.high == INT_MAX else f"to {kind.high:.10g}"
        values = f"{kind.low:g} {top} {values.replace('count', '')}".strip()
    return name, access, values, signal.doc


def listing(instrument: Instrument) -> str:
    lines = []
    for name, signal in instrument.signals.items():
        kind, access, values, doc = _columns(signal)
        detail = f" [{values}]" * bool(values)
        lines.append(
            f"{instrument.config.prefix + name:<46} {kind:<14} {access:<3} {doc}{detail}\n"
        )
    return "".join(lines)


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
            kind, access, values, doc = _columns(signals[name])
            twin = " +RBV" * (f"{name}_RBV" in signals)
            lines.append(
                f"| `{name.removeprefix(prefix)}` | {kind} | {access}{twin} | {values} | {doc} |"
            )
        lines.append("")
    return "\n".join(lines)
