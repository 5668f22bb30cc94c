"""Carries out one exposure's jobs, one on each array."""

import asyncio
import os
from collections.abc import Callable, Mapping

from ioc.controllers.events import Finished
from ioc.exposure.steps import Job
from ioc.instrument.array import Array


class Together:
    """`ended` says that no job may start.

    In emulated time the arrays take turns at the cores, so that few images are in transit at once.
    """

    def __init__(self, jobs: Mapping[Array, Job], ended: Callable[[], object]) -> None:
        self._ended = ended
        lead, first = next(iter(jobs.items()))
        in_turn = lead.site.fast and not first.stream
        self._turns = asyncio.Semaphore((os.cpu_count() or 1) if in_turn else len(jobs))
        self.tasks = {
            array: asyncio.create_task(self._run(array, job)) for array, job in jobs.items()
        }

    def is_read(self, array: Array) -> bool:
        task = self.tasks[array]
        return task.done() and not task.cancelled() and not task.result().fault

    async def _run(self, array: Array, job: Job) -> Finished:
        async with self._turns:
            if self._ended():
                raise asyncio.CancelledError
            return await array.controller.start(job)
