"""The CLOCK and IDAC objects."""

from collections.abc import Callable
from typing import Any

from ioc.instrument import iso
from ioc.signals.kinds import Real, Whole
from ioc.signals.refused import Refused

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
    size, pattern = _arguments(request, Whole().check, str)
    if size != len(pattern.encode()):
        raise Refused(f"the pattern has {len(pattern.encode())} bytes, not {size}")
    await request.api.load_program(pattern)
    return ""


async def sscm(request: Request) -> str:
    masks = _arguments(request, _MASK, _MASK, _MASK)
    await request.api.raw_clock().set_mask(*masks)
    return ""


async def inputs(request: Request) -> str:
    (bits,) = _arguments(request, _MASK)
    controller = request.array.controller
    setting = controller.require(controller.offers.inputs, "simulation")
    await request.api.configure([(setting, bits)], needs_ok=True)
    return ""


async def reset(request: Request) -> str:
    cadence = Whole(-1, 3_600_000_000).check
    values = _arguments(request, cadence, Whole(0, 10_000_000).check)
    await request.api.raw_clock().reset(*values)
    return ""


async def scan(request: Request) -> str:
    time = Real(0, 86_400_000, "ms").check
    values = _arguments(request, time, Whole(1, 1_000_000).check, _MICROSECONDS)
    await request.api.raw_clock().scan(*values)
    return ""


async def iscan(request: Request) -> str:
    values = _arguments(request, Whole(0, 1).check)
    await request.api.raw_clock().inactive_scan(*values)
    return ""


async def set_biases(request: Request) -> str:
    """With no arguments, it lists every voltage."""
    biases = request.array.biases
    if not request.words:
        return " ".join(f"-{name} {volts:g}" for name, volts in biases.held.items())
    names = {name: name for name in biases.settings}
    chosen = [
        (words.choose("bias", name, names), text) for name, text in words.pairs(request.words)
    ]
    changes = {name: biases.settings[name].kind.check(text) for name, text in chosen}
    await request.api.set_biases({request.array: changes}, needs_ok=True)
    return ""


async def get_bias(request: Request) -> str:
    (name,) = words.arguments("IDAC cget -name", request.words, words.option)
    volts = request.array.biases.held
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
