"""Carries out one exposure's jobs, and gathers the images where the first array writes its file."""

import asyncio
import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from ioc.controllers.events import Finished
from ioc.exposure.steps import Job
from ioc.instrument.array import Array
from pixelserver.link.messages import Done, Joined
from pixelserver.messages import Frame


class Together:
    """`stores` are the destinations that take the whole. `ended` says that no job may start.

    In emulated time the arrays take turns at the cores, so that few images are in transit at once.
    """

    def __init__(
        self, jobs: Mapping[Array, Job], stores: tuple[str, ...], ended: Callable[[], object]
    ) -> None:
        self._stores, self._ended = stores, ended
        self._lead, first = next(iter(jobs.items()))
        in_turn = self._lead.site.fast and not first.stream
        self._turns = asyncio.Semaphore((os.cpu_count() or 1) if in_turn else len(jobs))
        self.images: dict[str, list[Frame]] = defaultdict(list)
        self.tasks: list[asyncio.Task[Finished]] = []
        for array, job in jobs.items():
            self.tasks.append(asyncio.create_task(self._run(array, job, tuple(self.tasks))))

    async def _run(
        self, array: Array, job: Job, earlier: Sequence[asyncio.Task[Finished]]
    ) -> Finished:
        async with self._turns:
            if self._ended():
                raise asyncio.CancelledError
            finished = await array.controller.start(job)
            if earlier and not finished.fault:
                await array.path.drain()
                # The file takes them in order, so after a gap they would get others' headers.
                if all(f.start_ns and not f.fault for f in await asyncio.gather(*earlier)):
                    for frame in self.images.pop(array.name, ()):
                        joined = Joined(**vars(frame), destinations=self._stores)
                        await self._lead.path.link.call(joined, Done)
            return finished
