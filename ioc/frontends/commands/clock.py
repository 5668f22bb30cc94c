"""The CLOCK and IDAC objects."""

import asyncio
from collections.abc import Callable
from typing import Any

from ioc.controllers.reb.biases import Biases
from ioc.controllers.reb.clocker import Clocker
from ioc.controllers.reb.loader import Sequencer
from ioc.controllers.reb.simulation import Simulation
from ioc.instrument.operations import raw
from ioc.signals.kinds import Real, Whole
from ioc.signals.refused import Refused
from pixelserver.fits.times import iso
from sequencer import CompileError
from sequencer.files import from_text

from . import words
from .request import Request

_MICROSECONDS = Whole(0, 3_600_000_000).check
_MASK = Whole(0, 255).check
USAGE = {
    "SYNC": "SYNC",
    "DSCP": "DSCP size pattern",
    "SSCM": "SSCM mask1 mask2 [mask3]",
    "INPUTS": "INPUTS bits",
    "RESET": "RESET [cadence_us] [duration_us]",
    "SCAN": "SCAN [time_ms] [count] [delay_us]",
    "ISCAN": "ISCAN [unity]",
}
IDAC_USAGE = "configure [-name volts]...", "cget -name"


def _arguments(request: Request, *checks: Callable[[str], Any]) -> list[Any]:
    return words.arguments(
        f"CLOCK {USAGE[words.option(request.verb).upper()]}", request.words, *checks
    )


async def sync(request: Request) -> str:
    _arguments(request)
    controller = request.array.controller
    stepped_ns = await controller.stepped_ns()
    return iso(await controller.time_ns() + stepped_ns)


async def dscp(request: Request) -> str:
    """The pattern is a program's text, source or compiled, or the name of its file."""
    size, pattern = _arguments(request, Whole().check, str)
    if size != len(pattern.encode()):
        raise Refused(f"the pattern has {len(pattern.encode())} bytes, not {size}")
    request.writes(engineering=True)
    sequencer = request.array.controller.part(Sequencer)
    sequencer.require_idle()
    if "\n" in pattern:
        folders = sequencer.programs.folders
        try:
            program = await asyncio.to_thread(from_text, pattern, "pattern", folders, folders)
        except CompileError as error:
            raise Refused("; ".join(d.headline for d in error.diagnostics[:3])) from None
        pattern = await sequencer.programs.store("pattern", program)
    await sequencer.file.put(pattern)
    return ""


async def sscm(request: Request) -> str:
    masks = _arguments(request, _MASK, _MASK, _MASK)
    request.writes(engineering=True)
    await request.array.controller.part(Clocker).set_mask(*masks)
    return ""


async def inputs(request: Request) -> str:
    (bits,) = _arguments(request, _MASK)
    request.writes()
    await request.array.controller.part(Simulation).inputs.put(bits)
    return ""


async def reset(request: Request) -> str:
    cadence = Whole(-1, 3_600_000_000).check
    values = _arguments(request, cadence, Whole(0, 10_000_000).check)
    request.writes(engineering=True)
    await raw.reset(request.array, *values)
    return ""


async def scan(request: Request) -> str:
    time = Real(0, 86_400_000, "ms").check
    values = _arguments(request, time, Whole(1, 1_000_000).check, _MICROSECONDS)
    request.writes(engineering=True)
    await raw.scan(request.array, *values)
    return ""


async def iscan(request: Request) -> str:
    values = _arguments(request, Whole(0, 1).check)
    request.writes(engineering=True)
    await raw.inactive_scan(request.array, *values)
    return ""


async def set_biases(request: Request) -> str:
    """With no arguments, it lists every voltage."""
    biases = request.array.controller.part(Biases)
    if not request.words:
        return " ".join(f"-{name} {volts:g}" for name, volts in biases.held.items())
    names = {name: name for name in biases.settings}
    chosen = [
        (words.choose("bias", name, names), text) for name, text in words.pairs(request.words)
    ]
    changes = {name: biases.settings[name].kind.check(text) for name, text in chosen}
    request.writes(engineering=any(biases.settings[name].engineering for name in changes))
    await biases.change(changes)
    return ""


async def get_bias(request: Request) -> str:
    (name,) = words.arguments("IDAC cget -name", request.words, words.option)
    volts = request.array.controller.part(Biases).held
    return f"{words.choose('bias', name, volts):g}"


VERBS = {
    "SYNC": sync,
    "DSCP": dscp,
    "SSCM": sscm,
    "RESET": reset,
    "SCAN": scan,
    "ISCAN": iscan,
    "INPUTS": inputs,
}
IDAC_VERBS = {"configure": set_biases, "cget": get_bias}
