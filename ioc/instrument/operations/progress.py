"""Shows how far each array has got with its plan, by the clock."""

import asyncio
import time
from collections.abc import Mapping

from ioc.exposure.plan import Plan
from ioc.exposure.steering import Actual
from ioc.instrument.array import Array
from ioc.instrument.camera import DetectorState

_TICK_S = 0.1


class Progress:
    """`began` is when the plans started, on the monotonic clock."""

    def __init__(self, plans: Mapping[Array, Plan]) -> None:
        self._plans = plans
        self.began = time.monotonic()
        self._actuals = {a: Actual(p.settings.time_ns, p.settings.coadds) for a, p in plans.items()}
        self._paused_at: dict[Array, float] = {}
        self._tick()

    def close(self) -> None:
        self._timer.cancel()

    def change(self, array: Array, actual: Actual, paused: bool) -> None:
        self._actuals[array] = actual
        if paused:
            self._paused_at.setdefault(array, time.monotonic())
        else:
            self._paused_at.pop(array, None)
        self._show(array)

    def _tick(self) -> None:
        for array in self._plans:
            self._show(array)
        self._timer = asyncio.get_running_loop().call_later(_TICK_S, self._tick)

    def _show(self, array: Array) -> None:
        camera, plan = array.camera, self._plans[array]
        settings, actual = plan.settings, self._actuals[array]
        coadd_ns = plan.duration_ns / settings.coadds + actual.time_ns - settings.time_ns
        total = actual.coadds * coadd_ns / 1e9
        elapsed = self._paused_at.get(array, time.monotonic()) - self.began - actual.paused_ns / 1e9
        if camera.state.value == DetectorState.WAITING:
            elapsed = 0.0
        if settings.streaming and settings.labels.images:
            total *= settings.labels.images
        elif settings.streaming:
            elapsed %= total
        share = min(1.0, max(0.0, elapsed / total)) if total > 0 else 1.0
        camera.remaining.set(max(0.0, total * (1 - share)))
        camera.progress.set(100 * share)
        if not settings.streaming:
            camera.coadds_done.set(min(actual.coadds - 1, int(share * actual.coadds)))
