"""Runs exposures on an Archon by setting its script's parameters."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count

from ioc.compat.peer import Feature
from ioc.controllers.clock import SteadyClock
from ioc.controllers.controller import Host
from ioc.controllers.events import Began, Finished
from ioc.exposure.steering import Actual, Steer
from ioc.exposure.steps import INTEGRATING, READOUT, FetchStored, Job, Loop, RunScript, Step
from ioc.signals.kinds import INT_MAX, Choice, Whole
from ioc.signals.refused import Refused
from ioc.signals.signal import Alarm
from ioc.signals.tasks import spawn
from pixelserver.archon.messages import ArchonEnd, ArchonFetch
from pixelserver.messages import Failure, Report
from sequencer.archon.acf import Acf

from .frames import ScriptRun, Taken
from .journal import Journal
from .setup import Setup
from .shutter import Shutter
from .steering import Helmsman
from .store import StoredFrame
from .wire import Wire

_HELD_S = 0.5  # for which a frame waits for the next exposure to start
_UNKNOWN, _IDLE, _EXPOSING = "Unknown", "Idle", "Exposing"


class Jobs:
    """Starts and stops the script, which the controller cannot be asked about.

    While `must_stop` is set, the next abort restarts the script with its idle values.
    `still_powered` refuses an exposure whose power or biases have failed.

    An Archon takes no command during a fetch. So a CCD's last frame stays in its buffer until the
    next exposure has been started, and is fetched during that. `sending` is that fetch.
    """

    def __init__(
        self,
        host: Host,
        wire: Wire,
        shutter: Shutter,
        journal: Journal,
        still_powered: Callable[[], Awaitable[None]],
    ) -> None:
        self._host, self._wire, self._shutter = host, wire, shutter
        self._journal, self._still_powered = journal, still_powered
        group = host.group.sub("archon1:")
        self._newest = group.status("FrameCount_RBV", Whole(), 0, "The last frame fetched")
        states, doc = Choice(_UNKNOWN, _IDLE, _EXPOSING), "What the timing script is doing"
        self._state = group.status("ScriptState_RBV", states, _UNKNOWN, doc)
        self.doubt()
        self.clock = SteadyClock()
        self.scans = self._epoch = 0
        self.must_stop = False
        self.stopping = asyncio.Event()
        self.setup: Setup | None = None
        self._taps_of: Acf | None = None
        self.stored: StoredFrame | None = None
        self._task: asyncio.Task[Finished] | None = None
        self._helmsman: Helmsman | None = None
        self.sending: asyncio.Task[int] | None = None
        self._may_send = asyncio.Event()

    def doubt(self) -> None:
        """Something else may have started the script, so it is stopped before the next exposure."""
        self._state.set(_UNKNOWN, Alarm.MINOR)

    async def prepare(self, setup: Setup, parameters: Iterable[str]) -> None:
        self.setup = setup
        await self._wire.ask(parameters, again=True)
        if self._state.value != _IDLE:
            await self._quiet(setup)
        if self._taps_of is not setup.acf and self._wire.peer.has(Feature.APPLY_TAPS):
            await self._wire.ask(["APPLYCDS"], again=True)  # so that they are those of the cards
            self._taps_of = setup.acf

    async def _quiet(self, setup: Setup) -> None:
        await self._wire.ask(setup.stopping(), again=True)
        await self._rest(setup)

    async def _rest(self, setup: Setup) -> None:
        if setup.profile.shutter and not setup.profile.nondestructive:
            await self._shutter.force(False)
        await self.at_rest()

    async def at_rest(self) -> None:
        self.must_stop = self._journal.notes.exposing = False
        self._state.set(_IDLE)
        await self._journal.save()

    def start(self, job: Job) -> asyncio.Task[Finished]:
        self.stopping.clear()
        self._helmsman = None
        if job.course and self.setup and self._wire.peer.has(Feature.PARCELS):
            self._helmsman = Helmsman(self._wire, self.setup, job.course, self.clock.now_ns)
        self._task = asyncio.create_task(self._run(job))
        return self._task

    async def steer(self, steer: Steer) -> Actual | None:
        if not self._task or self._task.done():
            return None
        if not self._helmsman:
            raise Refused("this array's pixel server is too old to change an exposure")
        steering = asyncio.create_task(self._helmsman.steer(steer))
        await asyncio.wait([steering, self._task], return_when=asyncio.FIRST_COMPLETED)
        if steering.done():
            return steering.result()
        steering.cancel()
        return None

    def abort(self, epoch: int) -> asyncio.Task[None]:
        self._epoch, self.scans = epoch, 0
        self._may_send.set()
        if self._task:
            self._task.cancel()
        return spawn(self.stop_if_needed())

    async def stop_if_needed(self) -> None:
        if self.must_stop:
            self.doubt()
        if self.must_stop and self._wire.up and self.setup:
            self.must_stop = False
            try:
                await self._quiet(self.setup)
            except Refused as error:
                self.must_stop = not self._wire.up  # only a new connection is worth a new try
                self._host.events(Failure(f"cannot stop the Archon's script: {error}"))

    async def _run(self, job: Job) -> Finished:
        if (wait_s := (job.at_ns - self.clock.now_ns()) / 1e9) > 0 and not self._host.site.fast:
            with suppress(TimeoutError):
                ended = self.stopping if job.optional else asyncio.Event()
                await asyncio.wait_for(ended.wait(), wait_s)
                return Finished(self.scans, 0, 0)
        start_ns, self._first_scan_ns = self.clock.now_ns(), 0
        self._stepped_ns = self.clock.stepped_ns()
        try:
            if job.steps == (FetchStored(),) and self.stored:
                await self._await_earlier()
                await self._fetch(self._request(self.stored.taken, self.stored.taken.buffer.size))
            elif self.setup:
                await self._expose(self.setup, job)
        except Refused as error:
            return Finished(self.scans, start_ns, self._first_scan_ns, str(error))
        steering = self._helmsman.steering if self._helmsman else None
        actual = steering.actual if steering and steering.is_altered else None
        return Finished(self.scans, start_ns, self._first_scan_ns, actual=actual)

    async def _expose(self, setup: Setup, job: Job) -> None:
        """All coadds are dated from one reading of the system clock, which may be stepped."""
        say, zero_ns = self._host.events, None
        self.must_stop = self._journal.notes.exposing = True
        self._state.set(_EXPOSING)
        await self._journal.save()
        size = *setup.geometry.shape, setup.geometry.sample_bytes
        helmsman = self._helmsman
        steering = helmsman.steering if helmsman else None
        planned = list(_unrolled(job.coadd if steering else job.steps))
        for place in count():
            if not (steering.wants_coadd if steering else place < len(planned)):
                break
            step = planned[place % len(planned)]
            if step.shut is not None:
                await self._shutter.force(step.shut)
            say(Began(INTEGRATING, time.time_ns()))
            run = ScriptRun(
                self._wire,
                setup,
                step,
                started=self._may_send.set,
                reading=lambda: say(Began(READOUT, time.time_ns())),
                warn=lambda text: say(Report(text, warning=True)),
                zero_ns=zero_ns,
                helmsman=helmsman,
            )
            async for taken in run.frames():
                await self._still_powered()
                await self._await_earlier()
                request = self._request(taken, size)
                if steering:
                    request = replace(request, **steering.mark()._asdict())
                is_last = request.last if steering else place + 1 == len(planned)
                if is_last and step.dark_ns is not None:
                    self._hold(request, job.more)
                else:
                    await self._fetch(request)
            zero_ns = run.zero_ns
        if helmsman:
            await self._end_steered(helmsman, setup)
        await self._wire.ask(setup.commands(setup.profile.finish), again=True)
        await self._rest(setup)

    async def _end_steered(self, helmsman: Helmsman, setup: Setup) -> None:
        """A script that was left in the middle of a coadd, or of a ramp, is stopped."""
        steering = helmsman.steering
        is_cut = not steering.is_over or (steering.course.spacing_ns and steering.is_altered)
        if not steering.is_over:
            steering.is_over = True
            await self._await_earlier()
            await self._wire.end_image(ArchonEnd(self._epoch, self.scans))
            self.scans += 1
        async with helmsman.turn:
            await self._wire.ask(helmsman.undoing(), again=True)
        if is_cut:
            await self._wire.ask(setup.stopping(), again=True)

    def _request(self, taken: Taken, size: tuple[int, int, int]) -> ArchonFetch:
        self._first_scan_ns = self._first_scan_ns or taken.times_ns[1] - self._stepped_ns
        return ArchonFetch(
            buffer=taken.buffer.place,
            frame=taken.buffer.frame,
            size=size,
            epoch=self._epoch,
            number=self.scans,
            times_ns=taken.times_ns,
            lit_ns=taken.lit_ns,
            dark_ns=taken.dark_ns,
            timer_ns=taken.timer_ns,
        )

    async def _fetch(self, request: ArchonFetch) -> int:
        """Gives the count of scans that its epoch then has."""
        self._newest.set(request.frame & INT_MAX)
        await self._wire.fetch(request)
        if request.epoch == self._epoch:
            self.scans += 1
        return request.number + 1

    def _hold(self, request: ArchonFetch, more: bool) -> None:
        """The frame was read, so no abort cancels its fetch."""
        may_send = self._may_send = asyncio.Event()

        async def send() -> int:
            with suppress(TimeoutError):
                await asyncio.wait_for(may_send.wait(), _HELD_S if more else 0)
            return await self._fetch(request)

        self.sending = asyncio.create_task(send())
        self.sending.add_done_callback(lambda task: task.cancelled() or task.exception())

    async def _await_earlier(self) -> None:
        """If that fetch fails, its own exposure is told."""
        if self.sending:
            await asyncio.wait([self.sending])
        self.sending = None


def _unrolled(steps: Sequence[Step]) -> Iterator[RunScript]:
    for step in steps:
        if isinstance(step, Loop):
            for _ in range(step.count or 0):
                yield from _unrolled(step.body)
        elif isinstance(step, RunScript):
            yield step
        else:
            raise Refused(f"an Archon has no such step as {type(step).__name__}")
