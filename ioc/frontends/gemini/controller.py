"""What Gemini's commands do to the instrument."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from ioc.exposure.settings import SampleMode
from ioc.instrument.camera import NICI_MODES
from ioc.instrument.instrument import Instrument
from ioc.instrument.operations.acquisition import Acquisition
from ioc.instrument.operations.operation import Outcome
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Setting
from pixelserver.destinations.dhs import Dhs, check_label

from . import status
from .records import Action, Apply, Car

_NO_OPERATION = ("datum", "park", "verify", "endVerify", "guide", "endGuide", "endObserve")
Work = Callable[[], Awaitable[None] | None]


class GeminiCommands:
    """Declares the records under `dc:`, and carries out their commands."""

    def __init__(self, instrument: Instrument) -> None:
        self._instrument, error = instrument, instrument.config.car_error
        self._group = group = instrument.group.sub("dc:")
        self._apply, self._error = Apply(group, error), error
        self._observation: Acquisition | None = None
        self._following: asyncio.Task[str] | None = None
        for name in ("init", "reboot"):
            self._add(name, lambda _: instrument.recover)
        self._add("test", lambda _: instrument.monitor.require_ok)
        self._add("obsSetup", self._setup)
        self._observe_car = Car(group, "observeC", error)
        self._apply.add("observe", self._observe)
        self._add("stop", lambda _: self._stop)
        self._add("abort", lambda _: self._abort)
        for name in _NO_OPERATION:
            self._add(name, lambda _: lambda: None)
        for name in ("pause", "continue"):
            self._add(name, _cannot_pause)
        status.publish(group, instrument)

    def _add(self, name: str, check: Callable[[dict[str, str]], Work]) -> None:
        """A command with a CAR of its own, which is BUSY while its work is done."""
        car = Car(self._group, f"{name}C", self._error)

        def preset(arguments: dict[str, str]) -> Action:
            work = check(arguments)

            async def action(client_id: int) -> None:
                car.post("BUSY", client_id)
                if problem := await car.follow(client_id, _done(work)):
                    raise Refused(problem)

            return action

        self._apply.add(name, preset)

    def _setup(self, arguments: dict[str, str]) -> Work:
        """A: seconds, B: mode, C: digital averages, D: reads, E: coadds, F: subarrays."""
        if arguments["C"] not in ("", "1"):
            raise Refused("digital averages must be 1")
        arguments["B"] = NICI_MODES.get(arguments["B"].lower(), arguments["B"])
        changes: list[tuple[Setting[Any], Any]] = []
        for array in self._instrument.arrays:
            camera = array.camera
            settings: dict[str, Setting[Any]] = {
                "F": camera.subarrays,
                "A": camera.time,
                "B": camera.mode,
                "D": camera.reads,
                "E": camera.coadds,
            }
            value = {
                x: s.kind.check(arguments[x]) if arguments[x] else s.value
                for x, s in settings.items()
            }
            changes += [(s, value[x]) for x, s in settings.items() if arguments[x]]
            clocking = array.controller.with_subarrays(array.kind.subarrays(value["F"]))
            shortest_ns = array.kind.minimum_ns(clocking, SampleMode(value["B"]), value["D"])
            if round(value["A"] * 1e9) < shortest_ns:
                raise Refused(f"the minimum time is {shortest_ns / 1e9:.7g} s")

        async def work() -> None:
            for setting, value in changes:
                await setting.put(value)

        return work

    def _observe(self, arguments: dict[str, str]) -> Action:
        """A: the data label. All arrays take one image, which also goes to the DHS spool."""
        label, instrument = arguments["A"], self._instrument
        if not label:
            raise Refused("observe needs a data label in A")
        check_label(label)
        for array in instrument.arrays:
            array.use.require_free()

        async def action(client_id: int) -> None:
            self._observe_car.post("BUSY", client_id)
            try:
                for array in instrument.arrays:
                    await array.camera.sequence.put(label)
                self._observation = observation = instrument.go(single_to=Dhs.name)
                await observation.started()
            except REFUSALS as error:
                self._observe_car.finish(client_id, str(error))
                raise
            self._following = asyncio.create_task(
                self._observe_car.follow(client_id, self._outcome(observation))
            )

        return action

    async def _outcome(self, observation: Acquisition) -> None:
        """An abort by CAD ends in IDLE, as the client expects; any other early end is an error."""
        await observation.ended()
        if self._observation is observation and observation.outcome not in (
            Outcome.DONE,
            Outcome.STOPPED,
        ):
            raise Refused(observation.problem)

    def _stop(self) -> None:
        for array in self._instrument.arrays:
            array.use.stop()

    def _abort(self) -> None:
        self._observation = None
        self._instrument.halt("Aborted by Gemini")


def _cannot_pause(arguments: dict[str, str]) -> Work:
    raise Refused("an exposure cannot be paused")


async def _done(work: Work) -> None:
    if running := work():
        await running
