"""The last frame in an Archon's buffers, whoever took it."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass

from ioc.controllers.controller import FrameStore
from ioc.exposure.clocking import Clocking, FrameReadout
from ioc.exposure.recipes import Recipe, Schedule
from ioc.signals.refused import REFUSALS, Refused
from sequencer.archon.taps import Geometry

from .clocking import assembled
from .frames import Taken, buffers
from .setup import Setup
from .timing import timing_of
from .wire import Wire

_LEEWAY_NS = 10**8


@dataclass(frozen=True, eq=False)
class StoredFrame(Clocking):
    """A frame that has been taken already. `geometry` is the memory's, if that fits it."""

    taken: Taken
    geometry: Geometry | None

    def frame(self) -> FrameReadout:
        return FrameReadout(0, assembled(*self.taken.buffer.size))

    def schedule(self, recipe: Recipe) -> Schedule:
        raise Refused("a stored frame cannot be exposed again")


class Store(FrameStore):
    """`attached` connects if need be, and gives the configuration in memory."""

    def __init__(self, wire: Wire, attached: Callable[[], Awaitable[Setup]]) -> None:
        self._wire = wire
        self._attached = attached

    async def last(self) -> StoredFrame:
        """Only its own stamps are known of it: the time 0 stands for those that are not."""
        setup = await self._attached()
        if self._wire.command_set < 3:
            raise Refused("this array's pixel server is too old to fetch a stored frame")
        held = await buffers(self._wire)
        complete = [buffer for buffer in held.each if buffer.complete and buffer.frame]
        if not complete:
            raise Refused("the Archon holds no complete frame")
        last = max(complete, key=lambda buffer: buffer.frame)
        geometry, one_pulse, wait_ns = None, True, 0
        with suppress(*REFUSALS):
            if (*setup.geometry.shape, setup.geometry.sample_bytes) == last.size:
                geometry = setup.geometry
            one_pulse, wait_ns = timing_of(setup).stamped, timing_of(setup).wait_ns
        earlier = {buffer.frame: buffer.stamp_ns for buffer in held.each} | {0: 0}
        start_ns = held.zero_ns + last.stamp_ns
        taken = Taken(last, (0, start_ns, 0))
        prompt = last.stamp_ns - last.fall_ns < wait_ns + _LEEWAY_NS  # or it was an aborted one's
        if one_pulse and prompt and last.pulsed_since(earlier.get(last.frame - 1, last.stamp_ns)):
            taken = Taken(
                last,
                times_ns=(held.zero_ns + last.rise_ns, start_ns, 0),
                dark_ns=last.stamp_ns - last.rise_ns,
                timer_ns=last.fall_ns - last.rise_ns,
            )
        return StoredFrame(taken, geometry)
