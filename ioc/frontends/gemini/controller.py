"""What Gemini's commands do to the instrument."""

import asyncio
from collections.abc import Callable
from functools import partial

from ioc.instrument import Acquisition, Api, Client, Dhs, Ending, Instrument, check_label
from ioc.signals.refused import REFUSALS, Refused

from . import setup
from .records import Action, Apply, Arguments, Car
from .setup import Work
from .status import Status

_NO_OPERATION = (
    "setWcs",
    "datum",
    "park",
    "verify",
    "endVerify",
    "guide",
    "endGuide",
    "endObserve",
)


class GeminiCommands:
    """Declares the records under `dc:`, and carries out their commands."""

    def __init__(self, instrument: Instrument) -> None:
        self._instrument = instrument
        self._api = api = Api(instrument.arrays, Client(address=None, name="Gemini's records"))
        self._error = error = instrument.config.car_error
        self._group = group = instrument.group.sub("dc:")
        self._apply = Apply(group, error)
        self._ending: str | None = None  # the first of stop and abort that this observation got
        self._following: asyncio.Task[str] | None = None
        for name in ("init", "reboot"):
            self._add(name, lambda _: api.recover)
        self._add("test", lambda _: instrument.monitor.require_ok)
        self._add("arSetup", partial(setup.ar_setup, instrument, api), setup.AR_SETUP_OUTPUTS)
        self._add("obsSetup", partial(setup.obs_setup, instrument, api), setup.OBS_SETUP_OUTPUTS)
        self._observe_car = Car(group, "observeC", error)
        self._apply.add("observe", self._observe)
        self._add("stop", lambda _: self._stop)
        self._add("abort", lambda _: self._abort)
        for name in _NO_OPERATION:
            self._add(name, lambda _: lambda: None)
        for name in ("pause", "continue"):
            self._add(name, _cannot_pause)
        setup.publish(group, instrument, api)
        self._status = Status(instrument)

    def _add(self, name: str, check: Callable[[Arguments], Work], own_outputs: str = "") -> None:
        """A command with a CAR of its own, which is BUSY while its work is done."""
        car = Car(self._group, f"{name}C", self._error)

        def preset(arguments: Arguments) -> Action:
            work = check(arguments)

            async def action(client_id: int) -> None:
                car.post("BUSY", client_id)
                if problem := await car.follow(client_id, _done(work)):
                    raise Refused(problem)

            return action

        self._apply.add(name, preset, own_outputs)

    def _observe(self, arguments: Arguments) -> Action:
        """A: the data label. All arrays take one image, which also goes to the DHS spool."""
        label = arguments.held["A"]
        instrument = self._instrument
        if not label:
            raise Refused("observe needs a data label in A")
        check_label(label)
        if not self._status.active.value:
            raise Refused("activate is at Deactivate")
        if instrument.monitor.error:
            raise Refused(instrument.monitor.message.value)  # a client sees only 39 characters
        for array in instrument.arrays:
            array.occupancy.require_free()

        async def action(client_id: int) -> None:
            self._observe_car.post("BUSY", client_id)
            self._ending = None
            try:
                observation = self._api.acquire(single_to=Dhs.name, label=label)
                await observation.started()
            except REFUSALS as error:
                self._observe_car.finish(client_id, str(error))
                raise
            self._following = asyncio.create_task(
                self._observe_car.follow(client_id, self._outcome(observation))
            )

        return action

    async def _outcome(self, observation: Acquisition) -> None:
        """After a stop or an abort, acm ignores an error of observeC, and waits for its IDLE.

        It takes a stopped observation's image as saved, so a failure must go by applyC.
        """
        await observation.ended()
        if observation.ending in (Ending.DONE, Ending.STOPPED) or self._ending == "abort":
            return
        if not self._ending:
            raise Refused(observation.problem)
        await self._apply.fail_afterwards(observation.problem)

    def _stop(self) -> None:
        self._ending = self._ending or "stop"
        self._api.stop()

    def _abort(self) -> None:
        self._ending = self._ending or "abort"
        self._api.drop("Aborted by Gemini")


def _cannot_pause(arguments: Arguments) -> Work:
    raise Refused("an exposure cannot be paused")


async def _done(work: Work) -> None:
    if running := work():
        await running
