"""The whole instrument: its arrays, the signals that they share, and its start and end."""

import asyncio
import logging
import os
import time
from contextlib import suppress

from ioc import __version__
from ioc.compat import stored
from ioc.config.schema import Config
from ioc.controllers.registry import CONTROLLERS
from ioc.link.children import Children
from ioc.signals.kinds import Name, Real, Whole
from ioc.signals.refused import REFUSALS, LinkDown, Refused
from ioc.signals.saved import SavedSettings
from ioc.signals.signal import Group, Signals
from ioc.signals.tasks import spawn
from pixelserver.destinations.registry import DESTINATIONS
from pixelserver.link import messages as m

from . import connection
from .api import Api
from .array import Array
from .camera import ACQUIRING
from .controls import AcquireControl, Controls
from .files import Result
from .ganged import gang
from .ledger import Ledger
from .monitor import StatusMonitor
from .mosaic import Mosaic
from .nightlog import NightLog
from .operations import raw

log = logging.getLogger(__name__)


class Instrument:
    """The arrays and all their signals. A front end changes them through an `Api`."""

    def __init__(self, config: Config, children: Children) -> None:
        self.config = config
        self.signals = Signals()
        self.group = group = Group(self.signals, "")
        self.monitor = StatusMonitor(group.sub("sm1:"), self._recover)
        night_log = NightLog(config.data_dir, config.file_stem, self._warn_of_log)
        self.ledger = Ledger(night_log, self.monitor)
        CONTROLLERS.load()
        DESTINATIONS.load(config.destinations)
        self.arrays: list[Array] = [
            Array(name, config, group.sub(f"{name}:"), self.monitor, self.ledger, children)
            for name in config.arrays
        ]
        for array in self.arrays:
            Controls(array)
        self._children = children
        self._api = Api(self.arrays, client=None)
        status = group.status
        self._acquire = AcquireControl(group, self.arrays, "All arrays together, into one file")
        self._acquiring = status("Acquire_RBV", ACQUIRING, "Done", "Whether all arrays acquire")
        gang(group, "AcquireTime", [array.camera.time for array in self.arrays])
        gang(group, "FrameType", [array.camera.frame_type for array in self.arrays])
        placed = {p: a.displays.preview for a in self.arrays if (p := a.kind.place(a.number))}
        self.mosaic = Mosaic(group.sub("mosaic1:"), placed) if len(placed) > 1 else None
        self.skew = status("Skew_RBV", Real(0, 1e6, "s", 6), 0.0, "Between the boards' first scans")
        self.beats = status("HEARTBEAT", Whole(), 0, "Counts seconds")
        self._uptime = status("UPTIME", Real(0, 1e10, "s", 0), 0.0, "Time since the IOC started")
        status("VERSION", Name(), __version__, "arrayioc's version")
        now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        status("STARTTOD", Name(), now, "When the IOC started")
        status("PROCESS_ID", Whole(), os.getpid(), "The IOC's process")
        self._started = time.monotonic()
        self._recovering = asyncio.Lock()
        self._seeking: asyncio.Task[None] | None = None
        self.monitor.state.watch(self._show_states)
        self._acquire.signal.watch(self._show_together)
        self.arrays[-1].camera.acquiring.watch(self._show_together)

    def _warn_of_log(self, text: str) -> None:
        self.arrays[0].warn(text, holds=lambda: self.ledger.night_log.is_behind)

    async def declare(self) -> None:
        for array in self.arrays:
            await connection.declare(array)

    async def start(self) -> None:
        """A board or pixel server that cannot be reached leaves the instrument in error."""
        self._children.start()
        await self.declare()
        self.ledger.take_up()
        await self._connect(self.arrays)
        self._show_states()

    async def beat(self) -> None:
        started = self._started
        while True:
            await asyncio.sleep(started + self.beats.value + 1 - time.monotonic())
            seconds = round(time.monotonic() - started)  # a timer may fire a little early
            self.beats.set(seconds)
            self._uptime.set(float(seconds))
            for array in self.arrays:
                array.files.look_at_folder()
                connection.show_links(array)
            self.ledger.night_log.retry()
            self.monitor.notices.review()
            if not self._seeking or self._seeking.done():
                self._seeking = spawn(connection.seek_files(self.arrays))

    async def shut_down(self) -> None:
        """Ends all work, and waits for the images that were read. Nothing starts after it."""
        for array in self.arrays:
            array.occupancy.is_shut = True
        self._api.drop("The IOC is shutting down")
        for array in self.arrays:
            if pending := array.files.pending.value:
                log.info("%s: waiting for the files of %d images", array.name, pending)
            if operation := array.occupancy.operation:
                await operation.ended()
        await asyncio.gather(*map(self._save_kept, self.arrays))
        await self.ledger.night_log.written(timeout_s=5)

    async def _save_kept(self, array: Array) -> None:
        """A pixel server that the IOC has started ends with it, and so would its kept images."""
        path = array.path
        with suppress(LinkDown):
            await path.drain()
            if array.files.unsaved.value and path.is_child:
                await path.ask(m.Rescue())
        if kept := array.files.unsaved.value:
            log.warning("%s: %d images are kept at %s", array.name, kept, path.link.endpoint)

    async def close(self) -> None:
        if not self.arrays[0].occupancy.is_shut:
            await self.shut_down()
        controllers = [array.controller.close() for array in self.arrays]
        await asyncio.gather(*controllers, *(array.path.link.close() for array in self.arrays))

    async def _connect(self, arrays: list[Array]) -> None:
        results = await asyncio.gather(
            *(connection.connect(array) for array in arrays), return_exceptions=True
        )
        for array, result in zip(arrays, results, strict=True):
            if isinstance(result, BaseException):
                if not isinstance(result, REFUSALS):
                    log.error("cannot connect %s", array.name, exc_info=result)
                self.monitor.fail(f"{array.name}: {result}")
        # Only now, as one array may cast doubt on another's exposure.
        await connection.seek_files(self.arrays)

    async def _recover(self) -> None:
        """An array that is still finishing an exposure is left to do so. Raw work is dropped."""
        async with self._recovering:
            for array in self.arrays if self.monitor.error else ():
                if operation := array.occupancy.operation:
                    await operation.make_way()
            for array in self.arrays:
                if dropped := await raw.empty(array):
                    self.monitor.report(f"SM{array.number} dropped {dropped}")
            raised = self.monitor.raised
            if self.monitor.error:
                await self._connect(
                    [array for array in self.arrays if not array.occupancy.operation]
                )
            if self.monitor.raised != raised:
                raise Refused(f"cannot recover: {self.monitor.message.value}")
            self.monitor.clear()
            for array in self.arrays:
                if array.files.result.problem:
                    array.files.result = Result()
            self._show_states()

    def _show_states(self) -> None:
        for array in self.arrays:
            if array.camera.acquiring.value == "Done":
                array.camera.rest(self.monitor.error)

    def _show_together(self) -> None:
        self._acquiring.set("Done" if self._acquire.signal.value == "Done" else "Acquiring")
        if series := self._api.series:
            series.on_skew = self.skew.post

    def saved_settings(self) -> SavedSettings:
        path = self.config.data_dir / f".arrayioc-{self.config.file_stem}.json"
        keepers = [array.controller for array in self.arrays]
        saved = SavedSettings(path, self.signals, keepers, upgrade=stored.saved_settings)
        for array in self.arrays:
            array.controller.on_change.append(saved.changed.set)
            if runs := array.controller.offers.runs:
                runs.main.watch(saved.changed.set)
        return saved
