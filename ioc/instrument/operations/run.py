"""One run of a main, started by hand or by a trigger."""

import asyncio
from dataclasses import replace
from typing import TYPE_CHECKING

from ioc.exposure import sampling as modes
from ioc.exposure.delivery import Delivery, Shot
from ioc.signals.signal import Alarm
from pixelserver.link import messages as m
from pixelserver.messages import Message

from .operation import Operation

if TYPE_CHECKING:
    from ioc.instrument.array import Array


class Run(Operation):
    description = "a sequencer run"

    def __init__(self, array: "Array", main: str) -> None:
        super().__init__([array])
        self._array, self._main, self._clocking = array, main, array.sequencer.wanted
        self._at_rest = asyncio.Event()
        self._entering: asyncio.Task[None] | None = None

    def begin(self) -> None:
        self._clocking.program.main_address(self._main)
        super().begin()
        self._array.sequencer.state.set("Running")

    async def at_rest(self) -> None:
        """Waits until the run ends or enters an endless call."""
        await self.started()
        await self._at_rest.wait()
        if self.outcome:
            await self.ended()

    async def pulse(self, stop: bool) -> bool:
        """False if no endless call is playing, in which case the pulse is lost."""
        if self._array.sequencer.state.value != "Looping":
            return False
        self._at_rest.clear()
        self._array.sequencer.state.set("Running")
        self._array.links.board.send(m.Pulse(stop))
        await self.at_rest()
        return True

    def stop(self) -> None:
        if self._array.sequencer.state.value == "Looping":
            self._array.links.board.send(m.Pulse(stop=True))

    async def run(self) -> str:
        array, clocking = self._array, self._clocking
        exposure = await asyncio.to_thread(modes.manual, clocking, self._main)
        image = exposure.pictures[0].image if exposure.pictures else None
        lit_s = clocking.ns(clocking.layout(self._main).lit_cycles) / 1e9
        parameters = replace(array.response(clocking, image), time_s=lit_s)
        shots = [Shot(array, clocking, parameters, exposure)]
        delivery = Delivery(shots, 1)
        await self.prepare(shots, [delivery])
        delivery.submit()
        self._started.set()
        scans = array.links.scans
        finished = await array.links.run(m.Job(exposure.steps, manual=True))
        await array.drain()
        if finished.scans - scans != len(exposure.pictures):
            array.reset_pipeline()
        self.problem = finished.fault and f"fault in {self._main}: {finished.fault}"
        return "failed" if finished.fault else "done"

    def on_event(self, array: "Array", message: Message) -> None:
        if isinstance(message, m.Looping):
            array.links.scans = message.scans
            self._entering = asyncio.create_task(self._enter_loop())

    async def _enter_loop(self) -> None:
        await self._array.links.pixels.request(m.Drain(self._array.links.scans))
        await self._array.stats.settled()
        if not self.outcome:
            self._array.sequencer.state.set("Looping")
            self._at_rest.set()

    def finished(self, array: "Array") -> None:
        if self.outcome == "failed":
            array.sequencer.message.post(self.problem, Alarm.MAJOR)
            array.sequencer.state.set("Fault", Alarm.MAJOR)
        self._at_rest.set()
