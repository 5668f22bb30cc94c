"""Shows how far each array has got with its plan, by the clock."""

import asyncio
import time
from collections.abc import Mapping

from ioc.exposure.plan import Plan
from ioc.instrument.array import Array
from ioc.instrument.camera import DetectorState

_TICK_S = 0.1


class Progress:
    """`began` is when the plans started, on the monotonic clock."""

    def __init__(self, plans: Mapping[Array, Plan]) -> None:
        self._plans, self.began = plans, time.monotonic()
        self._tick()

    def close(self) -> None:
        self._timer.cancel()

    def _tick(self) -> None:
        for array, plan in self._plans.items():
            camera, settings = array.camera, plan.settings
            waiting = camera.state.value == DetectorState.WAITING
            elapsed, total = (
                0.0 if waiting else time.monotonic() - self.began,
                plan.duration_ns / 1e9,
            )
            if settings.streaming and settings.labels.images:
                total *= settings.labels.images
            elif settings.streaming:
                elapsed %= total
            share = min(1.0, elapsed / total) if total else 1.0
            camera.remaining.set(total * (1 - share))
            camera.progress.set(100 * share)
            if not settings.streaming:
                camera.coadds_done.set(min(settings.coadds - 1, int(share * settings.coadds)))
        self._timer = asyncio.get_running_loop().call_later(_TICK_S, self._tick)
