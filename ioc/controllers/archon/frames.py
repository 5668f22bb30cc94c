"""Follows an Archon's buffers through one run of its script, and has each frame fetched in turn."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from typing import NamedTuple

from ioc.detectors.archon.setup import Setup
from ioc.exposure.steps import RunScript
from ioc.signals.refused import Refused
from sequencer.archon.machine import TICK_NS

from .wire import Wire

_POLL_S = 0.02
_CLOCKS_AGREE = 1e-4


class Buffer(NamedTuple):
    """Its stamps are ticks: of its first pixel, and of INT's last rise and fall before that."""

    place: int
    frame: int
    complete: int
    lines: int
    pixels: int
    stamp: int
    rise: int
    fall: int


class Taken(NamedTuple):
    """A complete frame, with the UTC of its integration's start, and of its own start and end."""

    buffer: Buffer
    times_ns: tuple[int, int, int]
    lit_ns: int | None


async def _buffers(wire: Wire) -> tuple[int, list[Buffer]]:
    """With the controller's timer."""
    fields = await wire.fields("FRAME")
    try:
        return int(fields["TIMER"], 16), [
            Buffer(
                n,
                *(int(fields[f"BUF{n}{key}"]) for key in ("FRAME", "COMPLETE", "LINES", "PIXELS")),
                *(int(fields[f"BUF{n}{edge}TIMESTAMP"], 16) for edge in ("", "RE", "FE")),
            )
            for n in (1, 2, 3)
        ]
    except (KeyError, ValueError) as error:
        raise Refused(f"the Archon's reply to FRAME lacks a number: {error}") from None


async def run(
    wire: Wire, setup: Setup, step: RunScript, reading: Callable[[], None]
) -> AsyncIterator[Taken]:
    """Raises Refused for a frame that is late, stalls, is missed or is not this run's."""
    triggered, buffers = await _buffers(wire)
    zero_ns, last = wire.replied_ns - triggered * TICK_NS, max(b.frame for b in buffers)
    await wire.ask(step.commands)
    frame_ns, stamps = setup.timing.frame_ns if setup.timing else 0, []
    for index in range(step.frames):
        due_s = (step.spacing_ns if index else step.lead_ns) / 1e9
        announce = reading if index == step.frames - 1 else lambda: None
        buffer = await _complete(wire, setup, last + 1 + index, due_s, triggered, announce)
        stamps.append(buffer.stamp * TICK_NS)
        if buffer.stamp < triggered:
            raise Refused(f"frame {buffer.frame} began before this exposure did")
        if index and abs((stamps[-1] - stamps[-2]) / step.spacing_ns - 1) > _CLOCKS_AGREE:
            apart = (
                f"{(stamps[-1] - stamps[-2]) / 1e9:.6f} s apart, not {step.spacing_ns / 1e9:.6f}"
            )
            raise Refused(f"two reads came {apart}")
        integrated = triggered <= buffer.rise < buffer.fall
        began_ns = buffer.rise * TICK_NS if integrated else stamps[0]
        lit_ns = (buffer.fall - buffer.rise) * TICK_NS if integrated and step.lit else None
        if index >= step.unused:
            began, start, end = (zero_ns + t for t in (began_ns, stamps[-1], stamps[-1] + frame_ns))
            yield Taken(buffer, (began, start, end), 0 if step.lit is False else lit_ns)


async def _complete(
    wire: Wire, setup: Setup, number: int, due_s: float, since: int, started: Callable[[], None]
) -> Buffer:
    patience_s, progress = setup.profile.patience_s, None
    deadline = time.monotonic() + due_s * 1.01 + patience_s
    while True:
        timer, buffers = await _buffers(wire)
        buffer = next((b for b in buffers if b.frame == number), None)
        if timer < since:
            raise Refused("the Archon has rebooted")
        if buffer and progress is None:
            started()
        if buffer and buffer.complete:
            return buffer
        if any(b.frame > number for b in buffers):
            fate = "never completed" if buffer else "was overwritten before it could be fetched"
            raise Refused(f"frame {number} {fate}")
        if buffer and (buffer.lines, buffer.pixels) != progress:
            progress, deadline = (buffer.lines, buffer.pixels), time.monotonic() + patience_s
        if time.monotonic() > deadline:
            if buffer is None:
                raise Refused("no frame has started: does the profile suit this timing script?")
            where = f"line {buffer.lines} of {setup.geometry.lines}"
            raise Refused(f"frame {number} never completed: it stopped at {where}")
        await asyncio.sleep(_POLL_S)
