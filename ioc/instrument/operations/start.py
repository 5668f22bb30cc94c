"""Makes each exposure's jobs, so that arrays whose clocks differ start together."""

import asyncio
from collections.abc import Mapping, Sequence

from ioc.controllers import clock
from ioc.controllers.events import Finished
from ioc.exposure.steps import Job, Loop
from ioc.instrument.array import Array

from .exposure import Exposure


class Start:
    """Its times are by the first array's clock."""

    def __init__(self, arrays: Sequence[Array]) -> None:
        self._arrays = arrays
        self._offsets_ns = dict.fromkeys(arrays, 0)  # from each one's clock to the first's

    async def _hold(self) -> int:
        """Gives the soonest time at which all can start."""
        times_ns, steps_ns = await asyncio.gather(
            asyncio.gather(*(array.controller.time_ns(hold=True) for array in self._arrays)),
            asyncio.gather(*(array.controller.stepped_ns() for array in self._arrays)),
        )
        offsets_ns = clock.offsets_ns(times_ns, steps_ns, self._arrays[0].site.fast)
        self._offsets_ns = dict(zip(self._arrays, offsets_ns, strict=True))
        return max(map(sum, zip(times_ns, offsets_ns, strict=True)))

    async def jobs(
        self, exposures: Sequence[Exposure], at_ns: int, optional: bool, more: bool
    ) -> dict[Array, Job]:
        """Arrays together start so that their first scans coincide."""
        together = len(self._arrays) > 1
        if together:
            at_ns = max(at_ns, await self._hold())
        longest_lead_ns = max(plan.lead_ns for each in exposures for plan in each.plans.values())
        jobs = {}
        for exposure in exposures:
            for array, plan in exposure.plans.items():
                streaming = plan.settings.streaming
                jobs[array] = Job(
                    steps=(Loop(plan.settings.labels.images if streaming else 1, plan.steps),),
                    at_ns=at_ns - self._offsets_ns[array] + longest_lead_ns - plan.lead_ns,
                    exact=together,
                    optional=optional,
                    stream=streaming,
                    exposure=exposure.account.id,
                    more=more,
                    course=plan.course,
                    coadd=plan.schedule.steered if plan.schedule and plan.course else (),
                )
        return jobs

    def time_ns(self, results: Mapping[Array, Finished]) -> int:
        """When the jobs really started."""
        return min(each.start_ns + self._offsets_ns[array] for array, each in results.items())

    def skew_ns(self, results: Mapping[Array, Finished]) -> int:
        firsts = [each.first_scan_ns + self._offsets_ns[array] for array, each in results.items()]
        return max(firsts) - min(firsts)
