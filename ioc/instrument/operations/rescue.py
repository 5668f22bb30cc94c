"""Saves the last frame that a controller holds, whoever took it."""

from ioc.controllers.offers import FrameStore
from ioc.exposure import sampling
from ioc.exposure.plan import Plan
from ioc.exposure.routing import FILE
from ioc.exposure.settings import Settings
from ioc.exposure.steps import FetchStored, Job
from ioc.instrument.array import Array
from ioc.signals.refused import Refused

from .exposure import Exposure
from .operation import Ending, Operation, starting
from .planning import labels_of, response_of
from .room import require_room


class Rescue(Operation):
    """It works in an instrument error too, as that is when a frame is left behind."""

    description = "the fetch of a stored frame"
    works_in_error = True

    def __init__(self, array: Array, plan: Plan) -> None:
        super().__init__([array])
        self._array, self._plan = array, plan

    async def run(self) -> Ending:
        array = self._array
        exposure = Exposure({array: self._plan}, also_to=[FILE])
        await exposure.prepare(outside_cards=False)  # other PVs have moved on since
        await require_room(exposure, exposure.size_bytes)
        self.backlog.begin(exposure)
        self._started.set()
        finished = await array.controller.start(Job(self._plan.steps, manual=True))
        self.check_fault(finished)
        self.backlog.read(exposure, {array: array.controller.sent(finished)})
        return Ending.DONE


async def _begin(array: Array, store: FrameStore) -> Rescue:
    array.occupancy.require_free(in_error_too=True)
    settings = Settings(by_hand=True, labels=labels_of(array))
    clocking = await store.last()
    scan = clocking.frame().scan
    assert scan
    response = response_of(array, clocking, scan)
    image = sampling.as_read(scan, settings, response)
    plan = Plan(settings, clocking, response, steps=(FetchStored(),), images=(image,))
    return Rescue(array, plan).begin()


async def rescue(array: Array, store: FrameStore) -> None:
    with starting([array]):
        operation = await _begin(array, store)
    await operation.ended()
    if operation.ending is not Ending.DONE:
        raise Refused(operation.problem)
    array.camera.say("Fetched the controller's last frame")
