"""Saves the last frame that a controller holds, whoever took it."""

from dataclasses import replace

from ioc.controllers.controller import FrameStore
from ioc.exposure import sampling
from ioc.exposure.plan import Plan
from ioc.exposure.routing import FILE
from ioc.exposure.settings import Settings
from ioc.exposure.steps import FetchStored, Job
from ioc.instrument.array import Array
from ioc.signals.refused import Refused

from .exposure import Exposure, labels_of, response_of
from .operation import Operation, Outcome


class Rescue(Operation):
    """It works in an instrument error too, as that is when a frame is left behind."""

    description = "the fetch of a stored frame"
    works_in_error = True

    def __init__(self, array: Array, plan: Plan) -> None:
        super().__init__([array])
        self._array, self._plan = array, plan

    async def run(self) -> Outcome:
        array = self._array
        exposure = Exposure({array: self._plan}, also_to=[FILE])
        exposure.routing = replace(exposure.routing, auto_save=True)
        await exposure.prepare(outside_cards=False)  # other PVs have moved on since
        exposure.submit()
        self._started.set()
        self.check_fault(await array.controller.start(Job(self._plan.steps, manual=True)))
        await array.path.drain()
        return Outcome.DONE


async def rescue(array: Array, store: FrameStore) -> None:
    array.use.require_free(in_error_too=True)
    settings = Settings(by_hand=True, labels=labels_of(array))
    clocking = await store.last()
    scan = clocking.frame().scan
    assert scan
    response = response_of(array, clocking, scan)
    image = sampling.as_read(scan, settings, response)
    plan = Plan(settings, clocking, response, steps=(FetchStored(),), images=(image,))
    operation = Rescue(array, plan).begin()
    await operation.ended()
    if operation.outcome is not Outcome.DONE:
        raise Refused(operation.problem)
    array.camera.say("Fetched the controller's last frame")
