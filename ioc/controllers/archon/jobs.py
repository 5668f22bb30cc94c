"""Carries out exposures on an Archon, which has no command to expose or to abort."""

import asyncio
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from ioc.controllers.controller import Host
from ioc.controllers.events import Began, Finished
from ioc.detectors.archon.setup import Setup
from ioc.exposure.steps import INTEGRATING, READOUT, Job, Loop, RunScript, Step
from ioc.signals.kinds import INT_MAX, Whole
from ioc.signals.refused import Refused
from ioc.signals.tasks import spawn
from pixelserver.archon.messages import ArchonFetch
from pixelserver.messages import Failure

from . import frames
from .memory import SHUTTER_KEYS, Memory
from .wire import Wire

_FORCED_SHUT = dict(zip(SHUTTER_KEYS, "10", strict=True))


class Jobs:
    """The script is `clean` if it is known to be idle. A job is `cut_short` until then."""

    def __init__(self, host: Host, wire: Wire, memory: Memory, file: Setup | None) -> None:
        self._host, self._wire, self._memory, self._file = host, wire, memory, file
        doc = "The newest complete frame"
        self._newest = host.group.status("archon1:FrameCount_RBV", Whole(), 0, doc)
        self.scans = self._epoch = 0
        self.clean = self.cut_short = False
        self.stopping = asyncio.Event()
        self._task: asyncio.Task[Finished] | None = None
        self._usual_shutter: dict[str, str] | None = None

    async def prepare(self, setup: Setup, parameters: Sequence[str]) -> None:
        self._setup = setup
        await self._wire.ask(parameters)
        if not self.clean:
            await self._quiet()

    async def _quiet(self) -> None:
        await self._wire.ask(self._setup.stopping())
        await self._shutter(self._usual_shutter)
        self.clean, self.cut_short = True, False

    def start(self, job: Job) -> asyncio.Task[Finished]:
        self.stopping.clear()
        self._task = asyncio.create_task(self._run(job))
        return self._task

    def abort(self, epoch: int) -> asyncio.Task[None]:
        """With no job to end, nothing is sent."""

        async def end() -> None:
            if self.cut_short and self._wire.up:
                try:
                    await self._quiet()
                except Refused as error:
                    self.cut_short = not self._wire.up  # only a new connection is worth a new try
                    self._host.events(Failure(f"cannot stop the Archon's script: {error}"))

        self._epoch, self.scans = epoch, 0
        if self._task:
            self._task.cancel()
        return spawn(end())

    async def _run(self, job: Job) -> Finished:
        if (wait_s := (job.at_ns - time.time_ns()) / 1e9) > 0 and not self._host.site.fast:
            with suppress(TimeoutError):
                ended = self.stopping if job.optional else asyncio.Event()
                await asyncio.wait_for(ended.wait(), wait_s)
                return Finished(self.scans, 0, 0)
        start_ns, first_ns = time.time_ns(), 0
        self.clean, self.cut_short = False, True
        try:
            for step in _unrolled(job.steps):
                first_ns = await self._expose(step, first_ns)
            await self._wire.ask(self._setup.commands(self._setup.profile.finish))
            await self._shutter(self._usual_shutter)
        except Refused as error:
            return Finished(self.scans, start_ns, first_ns, str(error))
        self.clean, self.cut_short = True, False
        return Finished(self.scans, start_ns, first_ns)

    async def _expose(self, step: RunScript, first_ns: int) -> int:
        """Gives the time of the job's first scan."""
        if step.lit is not None:
            await self._shutter_for(step.lit)
        if step.lit and self._memory.acf.text(SHUTTER_KEYS[0]) == "1":
            step = replace(step, lit=None)  # the lab's own choice: INT then says nothing of light
        geometry, say = self._setup.geometry, self._host.events
        size = *geometry.shape, geometry.sample_bytes
        say(Began(INTEGRATING, time.time_ns()))
        taken = frames.run(
            self._wire, self._setup, step, lambda: say(Began(READOUT, time.time_ns()))
        )
        async for buffer, times_ns, lit_ns in taken:
            self._newest.set(buffer.frame & INT_MAX)
            which = buffer.place, buffer.frame
            await self._wire.fetch(
                ArchonFetch(*which, size, self._epoch, self.scans, times_ns, lit_ns)
            )
            self.scans, first_ns = self.scans + 1, first_ns or times_ns[1]
        return first_ns

    async def _shutter_for(self, lit: bool) -> None:
        """An IOC that died during a dark may have left it forced shut."""
        acf = self._memory.acf
        usual = self._usual_shutter or {key: acf.text(key) or "0" for key in SHUTTER_KEYS}
        if usual == _FORCED_SHUT:
            usual = {
                key: (self._file.acf.text(key) if self._file else "") or "0" for key in SHUTTER_KEYS
            }
        self._usual_shutter = usual
        await self._shutter(usual if lit else _FORCED_SHUT, keep=True)

    async def _shutter(self, values: dict[str, str] | None, keep: bool = False) -> None:
        acf = self._memory.acf
        if values and any((acf.text(key) or "0") != value for key, value in values.items()):
            await self._memory.change(values, "APPLYSYSTEM")
        if not keep:
            self._usual_shutter = None


def _unrolled(steps: Sequence[Step]) -> Iterator[RunScript]:
    for step in steps:
        if isinstance(step, Loop):
            for _ in range(step.count or 0):
                yield from _unrolled(step.body)
        elif isinstance(step, RunScript):
            yield step
        else:
            raise Refused(f"an Archon has no such step as {type(step).__name__}")
