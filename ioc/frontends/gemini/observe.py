"""The commands that start and steer an observation, and the report of how it ended."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from ioc.instrument import NOT_INTEGRATING, Acquisition, Api, Dhs, Ending, Instrument, check_label
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Group
from ioc.signals.tasks import spawn

from .checks import UsualReadout
from .records import Action, Apply, Arguments, Car, Mark
from .setup import Work
from .unfinished import UnfinishedFlag

_RETRY_S = 0.02


@dataclass
class Observation:
    """One observe command, and which of stop and abort were sent during it."""

    client_id: int
    acquisition: Acquisition
    got_stop: bool = False
    got_abort: bool = False
    shows_paused: bool = False


class Observer:
    """Runs observations, and shows each one's end in the way that acm reads it.

    Once acm has heard any event of stop.MARK or abort.MARK, it can no longer report a success,
    and an error of observeC leaves it waiting for good. But a client marks those commands before
    anyone knows whether they are in time. So their MARK events are held back during an
    observation, and those that fit its outcome are posted at its end.
    """

    def __init__(
        self,
        instrument: Instrument,
        api: Api,
        group: Group,
        apply: Apply,
        usual: UsualReadout,
        is_active: Callable[[], bool],
    ) -> None:
        self._instrument = instrument
        self._api = api
        self._apply = apply
        self._usual = usual
        self._is_active = is_active
        self._cameras = [array.camera for array in instrument.arrays]
        self._car = Car(group, "observeC", instrument.config.car_error)
        self._cad = apply.add("observe", self._check)
        self._observation: Observation | None = None
        self._unfinished = UnfinishedFlag(instrument.config)
        if self._unfinished.was_left:
            # A client that reconnects takes IDLE for success, and may not hear ERR.
            self._car.hold_busy("the IOC ended during an observation")
        for camera in self._cameras:
            camera.paused.watch(self._on_pause_change)

    def hold_back(self, stop: Mark, abort: Mark) -> None:
        """Takes charge of when these two post their events."""
        self._stop_mark = stop
        self._abort_mark = abort
        stop.is_held = abort.is_held = self._is_observing

    async def stop(self) -> None:
        """Reads the exposure now. One that cannot end early runs its course, and is kept."""
        if self._observation:
            self._observation.got_stop = True
        try:
            await self._api.read_now()
        except Refused:
            self._api.stop()

    def if_pausable(self, work: Work) -> Work:
        """The check of pause and of continue."""
        arrays = self._instrument.arrays
        if any(array.kind.nondestructive for array in arrays):
            raise Refused("an infrared array cannot be paused")
        if not (self._is_observing() or any(array.occupancy.operation for array in arrays)):
            raise Refused("no exposure is under way")
        return work

    async def pause(self) -> None:
        """Like abort, it succeeds if it is too late. Then observeC does not show PAUSED.

        Nor does it for a panel's pause, as acm stops following an observation at PAUSED.
        """
        observation = self._observation
        while observation is self._observation and not await self._try_to_pause():
            await asyncio.sleep(_RETRY_S)
        if observation and self._is_paused():
            observation.shows_paused = True
            self._car.post("PAUSED", observation.client_id)

    async def resume(self) -> None:
        """acm follows the observation again from a BUSY, so it gets one even if none is due."""
        if self._observation and not self._observation.shows_paused:
            self._car.post("BUSY", self._observation.client_id)
        await self._api.pause(False)

    async def _try_to_pause(self) -> bool:
        """False if it is too early."""
        try:
            await self._api.pause(True)
        except Refused as error:
            is_stopped = self._observation is not None and self._observation.got_stop
            if is_stopped or not any(camera.integrating.value for camera in self._cameras):
                return True
            if not str(error).endswith(NOT_INTEGRATING):
                raise
            return False
        return True

    def _is_paused(self) -> bool:
        return any(camera.paused.value for camera in self._cameras)

    def _on_pause_change(self) -> None:
        observation = self._observation
        if observation and observation.shows_paused and not self._is_paused():
            observation.shows_paused = False
            self._car.post("BUSY", observation.client_id)

    def abort(self) -> None:
        """It succeeds even if it is too late, as acm would take its failure for the image's."""
        self._api.drop("Aborted by Gemini")
        if self._observation:
            self._observation.got_abort = True

    def _is_observing(self) -> bool:
        return self._observation is not None or self._apply.is_due(self._cad)

    def _check(self, arguments: Arguments) -> Action:
        """A: the data label. All arrays take one image, which also goes to the DHS spool."""
        label = arguments.held["A"]
        monitor = self._instrument.monitor
        if not label:
            raise Refused("observe needs a data label in A")
        check_label(label)
        if not self._is_active():
            raise Refused("activate is at Deactivate")
        if monitor.error:
            raise Refused(f"needs init: {monitor.message.value}")
        for array in self._instrument.arrays:
            array.occupancy.require_free()
        return lambda client_id: self._begin(client_id, label)

    async def _begin(self, client_id: int, label: str) -> None:
        try:
            self._usual.require()
            acquisition = self._api.acquire(single_to=Dhs.name, label=label)
        except REFUSALS as error:
            self._car.post("BUSY", client_id)
            self._car.finish(client_id, str(error))
            raise
        self._observation = observation = Observation(client_id, acquisition)
        await self._unfinished.set()
        self._car.post("BUSY", client_id)
        spawn(self._follow(observation))
        await acquisition.started()

    async def _follow(self, observation: Observation) -> None:
        await self._car.follow(observation.client_id, self._announce(observation))
        if observation is self._observation:
            self._observation = None
            self._stop_mark.catch_up()
            self._abort_mark.catch_up()
            await self._unfinished.clear()

    async def _announce(self, observation: Observation) -> None:
        """Waits for the outcome, and posts the MARK events that go before observeC's IDLE.

        It raises Refused if observeC must show an error instead.
        """
        acquisition = observation.acquisition
        await acquisition.ended()
        if observation is not self._observation:
            return
        if acquisition.ending is Ending.HALTED and observation.got_abort:
            self._abort_mark.replay()
        elif acquisition.ending not in (Ending.DONE, Ending.STOPPED):
            raise Refused(acquisition.problem)
        elif not any(result.file for result in acquisition.results.values()):
            raise Refused("the exposure gave no image")
        elif observation.got_stop:
            self._stop_mark.replay()
