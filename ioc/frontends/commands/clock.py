"""The CLOCK and IDAC objects."""

import asyncio

from ioc.signals.kinds import Real, Whole
from pixelserver.fits.cards import iso
from sequencer import CompileError
from sequencer.files import from_text

from . import words
from .request import Request

_MICROSECONDS = Whole(0, 3_600_000_000).check
_MASK = Whole(0, 255).check


async def sync(request: Request) -> str:
    words.arguments("CLOCK SYNC", request.words)
    return iso(await request.array.clocker.sync())


async def dscp(request: Request) -> str:
    """The pattern is a program's text, source or compiled, or the name of its file."""
    size, pattern = words.arguments("CLOCK DSCP size pattern", request.words, Whole().check, str)
    if size != len(pattern.encode()):
        raise ValueError(f"the pattern has {len(pattern.encode())} bytes, not {size}")
    request.writes(engineering=True)
    sequencer = request.array.sequencer
    sequencer.require_idle()
    if "\n" in pattern:
        try:
            program = await asyncio.to_thread(
                from_text, pattern, "pattern", sequencer.folders, sequencer.folders
            )
        except CompileError as error:
            raise ValueError("; ".join(d.headline for d in error.diagnostics[:3])) from None
        pattern = await sequencer.store("pattern", program)
    await sequencer.file.put(pattern)
    return ""


async def sscm(request: Request) -> str:
    masks = words.arguments("CLOCK SSCM mask1 mask2 [mask3]", request.words, _MASK, _MASK, _MASK)
    request.writes(engineering=True)
    await request.array.clocker.set_mask(*masks)
    return ""


async def inputs(request: Request) -> str:
    (bits,) = words.arguments("CLOCK INPUTS bits", request.words, _MASK)
    request.writes()
    await request.array.simulation.inputs.put(bits)
    return ""


async def reset(request: Request) -> str:
    usage, cadence = "CLOCK RESET [cadence_us] [duration_us]", Whole(-1, 3_600_000_000).check
    values = words.arguments(usage, request.words, cadence, Whole(0, 10_000_000).check)
    request.writes(engineering=True)
    await request.array.clocker.reset(*values)
    return ""


async def scan(request: Request) -> str:
    usage, time = "CLOCK SCAN [time_ms] [count] [delay_us]", Real(0, 86_400_000, "ms").check
    values = words.arguments(usage, request.words, time, Whole(1, 1_000_000).check, _MICROSECONDS)
    request.writes(engineering=True)
    await request.array.clocker.scan(*values)
    return ""


async def iscan(request: Request) -> str:
    values = words.arguments("CLOCK ISCAN [unity]", request.words, Whole(0, 1).check)
    request.writes(engineering=True)
    await request.array.clocker.inactive_scan(*values)
    return ""


async def set_biases(request: Request) -> str:
    """With no arguments, it lists every voltage."""
    biases = request.array.biases
    if not request.words:
        return " ".join(f"-{name} {volts:g}" for name, volts in biases.volts.items())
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
    return f"{words.choose('bias', name, request.array.biases.volts):g}"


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
