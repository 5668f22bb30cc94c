"""The observe, stop and abort commands, and the report of how an observation ended."""

from collections.abc import Callable
from dataclasses import dataclass

from ioc.instrument import Acquisition, Api, Dhs, Ending, Instrument, check_label
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Group
from ioc.signals.tasks import spawn

from .records import Action, Apply, Arguments, Car, Mark
from .unfinished import UnfinishedFlag


@dataclass
class Observation:
    """One observe command, and which of stop and abort were sent during it."""

    client_id: int
    acquisition: Acquisition
    got_stop: bool = False
    got_abort: bool = False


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
        is_active: Callable[[], bool],
    ) -> None:
        self._instrument = instrument
        self._api = api
        self._apply = apply
        self._is_active = is_active
        self._car = Car(group, "observeC", instrument.config.car_error)
        self._cad = apply.add("observe", self._check)
        self._observation: Observation | None = None
        self._unfinished = UnfinishedFlag(instrument.config)
        if self._unfinished.was_left:
            # A client that reconnects takes IDLE for success, and may not hear ERR.
            self._car.hold_busy("the IOC ended during an observation")

    def hold_back(self, stop: Mark, abort: Mark) -> None:
        """Takes charge of when these two post their events."""
        self._stop_mark = stop
        self._abort_mark = abort
        stop.is_held = abort.is_held = self._is_observing

    def stop(self) -> None:
        self._api.stop()
        if self._observation:
            self._observation.got_stop = True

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
            raise Refused(monitor.message.value)  # a client sees only 39 characters
        for array in self._instrument.arrays:
            array.occupancy.require_free()
        return lambda client_id: self._begin(client_id, label)

    async def _begin(self, client_id: int, label: str) -> None:
        try:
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
