"""Follows an Archon's buffers through one run of its script, and says when each frame was taken."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from typing import NamedTuple

from ioc.exposure.steps import RunScript
from ioc.signals.refused import Refused
from sequencer.archon.machine import TICK_NS

from .setup import Setup
from .steering import Helmsman
from .timing import timing_of
from .wire import Wire

_POLL_S = 0.02
_CLOCKS_AGREE = 1e-4
_LEEWAY_NS = 50_000_000  # for the round trips between a profile's steps
_NOT_AS_IN_MEMORY = "the script that runs may not be the one in the Archon's memory"


class Buffer(NamedTuple):
    """One frame buffer. Its times are the controller's timer, in nanoseconds.

    `stamp_ns` is that of its first pixel, and the others are INT's last rise and fall before that.
    """

    place: int
    frame: int
    complete: int
    lines: int
    pixels: int
    height: int
    width: int
    wide_samples: int
    stamp_ns: int
    rise_ns: int
    fall_ns: int

    @property
    def size(self) -> tuple[int, int, int]:
        """Its lines, its columns, and the bytes in a sample."""
        return self.height, self.width, 4 if self.wide_samples else 2

    def pulsed_since(self, timer_ns: int) -> bool:
        return timer_ns <= self.rise_ns < self.fall_ns <= self.stamp_ns


class Buffers(NamedTuple):
    """A reply to FRAME. `zero_ns` is the UTC at which the timer read 0."""

    each: list[Buffer]
    timer_ns: int
    zero_ns: int


class Taken(NamedTuple):
    """A complete frame, with the UTC of its integration's start, and of its own start and end.

    The other times are those of a Scan.
    """

    buffer: Buffer
    times_ns: tuple[int, int, int]
    lit_ns: int | None = None
    dark_ns: int | None = None
    timer_ns: int | None = None


async def buffers(wire: Wire) -> Buffers:
    fields = await wire.fields("FRAME")
    counts = "FRAME", "COMPLETE", "LINES", "PIXELS", "HEIGHT", "WIDTH", "SAMPLE"
    try:
        timer_ns = int(fields["TIMER"], 16) * TICK_NS
        each = [
            Buffer(
                n,
                *(int(fields[f"BUF{n}{key}"]) for key in counts),
                *(int(fields[f"BUF{n}{e}TIMESTAMP"], 16) * TICK_NS for e in ("", "RE", "FE")),
            )
            for n in (1, 2, 3)
        ]
    except (KeyError, ValueError) as error:
        raise Refused(f"the Archon's reply to FRAME lacks a number: {error}") from None
    return Buffers(each, timer_ns, wire.replied_ns - timer_ns)


class ScriptRun:
    """One start of the script. It calls `started`, and `reading` when its last frame begins.

    Frames are dated from `zero_ns`, as in Buffers. Unless it is given, it is found at the start.
    With a `helmsman`, the observer may change its time, or end it with no more frames.
    """

    def __init__(
        self,
        wire: Wire,
        setup: Setup,
        step: RunScript,
        started: Callable[[], None],
        reading: Callable[[], None],
        warn: Callable[[str], None],
        zero_ns: int | None = None,
        helmsman: Helmsman | None = None,
    ) -> None:
        self._helmsman = helmsman
        self._steering = helmsman.steering if helmsman else None
        self._wire, self._setup, self._step = wire, setup, step
        self._started = started
        self._reading = reading
        self._warn = warn
        self._timing, self.zero_ns = timing_of(setup), zero_ns or 0

    async def frames(self) -> AsyncIterator[Taken]:
        """Raises Refused for a frame that is late, stalls, is missed or is not this run's."""
        step, timing = self._step, self._timing
        asked_ns = time.monotonic_ns()
        self._before = before = await buffers(self._wire)
        self.zero_ns = self.zero_ns or before.zero_ns
        await self._wire.ask(step.commands)
        # The replies' dates leave out the link's delay, but the system clock may step between them.
        took_ns = self._wire.replied_ns - before.zero_ns - before.timer_ns
        most_ns = time.monotonic_ns() - asked_ns
        self._started_ns = before.timer_ns + (took_ns if 0 <= took_ns <= most_ns else most_ns)
        self._started()
        if self._helmsman:
            self._helmsman.start(step.lead_ns - (step.dark_ns or 0))
        first = max(buffer.frame for buffer in before.each) + 1
        stamps: list[int] = []
        gaps_ns = [apart_ns for reads, apart_ns in step.intervals for _ in range(reads)]
        for index, due_ns in enumerate([step.lead_ns + timing.slack_ns, *gaps_ns]):
            buffer = await self._complete(first + index, due_ns, last=index == len(gaps_ns))
            if buffer is None:
                return
            stamps.append(buffer.stamp_ns)
            if buffer.stamp_ns < before.timer_ns:
                raise Refused(f"frame {buffer.frame} began before this exposure did")
            if index and abs((stamps[-1] - stamps[-2]) / due_ns - 1) > _CLOCKS_AGREE:
                apart_s, planned_s = (stamps[-1] - stamps[-2]) / 1e9, due_ns / 1e9
                raise Refused(f"two reads came {apart_s:.6f} s apart, not {planned_s:.6f}")
            if step.dark_ns is not None:
                yield await self._exposed(buffer, step.dark_ns)
            elif index >= step.unused:
                ends_early = self._is_time_up(stamps[-1] - stamps[0], len(gaps_ns) - index)
                yield Taken(buffer, self._times(stamps[0], buffer))
                if ends_early:
                    return

    def _is_time_up(self, elapsed_ns: int, frames_left: int) -> bool:
        """Tells the steering of an infrared array's last reads. True if a ramp ends early."""
        if not (steering := self._steering):
            return False
        spacing_ns = steering.course.spacing_ns
        if spacing_ns and elapsed_ns > steering.time_ns - spacing_ns // 2:
            steering.end_timer(elapsed_ns)
            return frames_left > 0
        if not spacing_ns and frames_left + 1 == steering.course.last_scans:
            steering.end_timer()
        return False

    async def _exposed(self, buffer: Buffer, planned_dark_ns: int) -> Taken:
        """A CCD's frame. If its time was changed, INT's stamps say to what, if they can."""
        if not self._helmsman:
            return self._integrated(buffer, planned_dark_ns)
        async with self._helmsman.turn:
            step, steering = self._step, self._helmsman.steering
            if steering.time_ns == step.time_ns and not (
                steering.was_retimed or self._helmsman.has_paused
            ):
                steering.end_timer()
                return self._integrated(buffer, planned_dark_ns)
            began_ns = self._started_ns + step.lead_ns - planned_dark_ns
            measured_ns = None
            is_one_pulse = step.stamped and not self._helmsman.has_paused
            if is_one_pulse and buffer.pulsed_since(self._before.timer_ns):
                began_ns, measured_ns = buffer.rise_ns, buffer.fall_ns - buffer.rise_ns
            steering.end_timer(measured_ns)
        return self._taken(buffer, began_ns, steering.time_ns, step.lit)

    def _times(self, began_ns: int, buffer: Buffer) -> tuple[int, int, int]:
        start_ns = self.zero_ns + buffer.stamp_ns
        return self.zero_ns + began_ns, start_ns, start_ns + self._timing.frame_ns

    def _integrated(self, buffer: Buffer, planned_dark_ns: int) -> Taken:
        """INT's stamps outrank the plan. Without them, the frame must come when the plan says."""
        step, lit = self._step, self._step.lit
        if step.stamped and buffer.pulsed_since(self._before.timer_ns):
            began_ns, time_ns = buffer.rise_ns, buffer.fall_ns - buffer.rise_ns
            if abs(time_ns - step.time_ns) > max(1e6, _CLOCKS_AGREE * step.time_ns):
                took = f"{time_ns / 1e9:.6g} s, not {step.time_ns / 1e9:.6g} s"
                self._warn(f"the integration took {took}: {_NOT_AS_IN_MEMORY}")
        else:
            began_ns, time_ns = (
                buffer.stamp_ns - planned_dark_ns - self._late_ns(buffer),
                step.time_ns,
            )
            if step.stamped and lit:
                lit = False
                self._warn("the Archon stamped no pulse of INT, so the shutter's time is not known")
        return self._taken(buffer, began_ns, time_ns, lit)

    def _taken(self, buffer: Buffer, began_ns: int, time_ns: int, lit: bool) -> Taken:
        lit_ns = time_ns if lit else None
        return Taken(
            buffer,
            self._times(began_ns, buffer),
            lit_ns=0 if self._step.shut else lit_ns,
            dark_ns=buffer.stamp_ns - began_ns,
            timer_ns=None if lit else time_ns,
        )

    def _late_ns(self, buffer: Buffer) -> int:
        """How much later a frame has come than the script allows.

        One that is early, or a second late, is refused: its exposure time is not known.
        """
        lead_ns, timing = self._step.lead_ns, self._timing
        leeway_ns = _LEEWAY_NS + round(_CLOCKS_AGREE * lead_ns)
        came = f"frame {buffer.frame} came after {(buffer.stamp_ns - self._started_ns) / 1e9:.3f} s"
        problem = f"{came}, not {lead_ns / 1e9:.3f} s: {_NOT_AS_IN_MEMORY}"
        if buffer.stamp_ns < self._before.timer_ns + lead_ns - timing.poll_ns - leeway_ns:
            raise Refused(problem)
        late_ns = buffer.stamp_ns - self._started_ns - lead_ns
        if late_ns <= timing.slack_ns + leeway_ns:
            return 0
        if late_ns > timing.slack_ns + leeway_ns + 10**9:
            raise Refused(problem)
        self._warn(problem)
        return late_ns

    async def _complete(self, number: int, due_ns: int, last: bool) -> Buffer | None:
        """A frame may take any time, if it gains pixels. None if its coadd is dropped."""
        patience_s = self._setup.profile.patience_s
        deadline = time.monotonic() + due_ns / 1e9 * 1.01 + patience_s
        progress = None
        while True:
            if self._steering and not self._steering.wants_coadd:
                return None
            now = await buffers(self._wire)
            buffer = next((b for b in now.each if b.frame == number), None)
            if now.timer_ns < self._before.timer_ns:
                raise Refused("the Archon has rebooted")
            if buffer and progress is None and last:
                self._reading()
            if buffer and buffer.complete:
                return buffer
            if any(b.frame > number for b in now.each):
                fate = "never completed" if buffer else "was overwritten before it could be fetched"
                raise Refused(f"frame {number} {fate}")
            if buffer and (progress is None or (buffer.lines, buffer.pixels) > progress):
                progress, deadline = (buffer.lines, buffer.pixels), time.monotonic() + patience_s
            if buffer is None and self._helmsman and self._helmsman.is_delayed():
                deadline = time.monotonic() + self._timing.wait_ns / 1e9 + patience_s
            if time.monotonic() > deadline:
                if buffer is None:
                    raise Refused(f"no frame has started: {_NOT_AS_IN_MEMORY}")
                where = f"line {buffer.lines} of {self._setup.geometry.lines}"
                raise Refused(f"frame {number} never completed: it stopped at {where}")
            await asyncio.sleep(_POLL_S)
