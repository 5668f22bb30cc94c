"""The whole instrument. Every front end calls these methods and watches these signals."""

import asyncio
import logging
import os
import re
import time
from contextlib import suppress
from typing import Any, NamedTuple

from ioc import __version__
from ioc.config.schema import Config
from ioc.controllers.registry import CONTROLLERS
from ioc.exposure.observer import without_refused
from ioc.link.children import Children
from ioc.signals.kinds import Name, Real, Whole
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.saved import SavedSettings
from ioc.signals.signal import Alarm, Control, Group, Signals
from pixelserver.destinations.registry import DESTINATIONS

from . import connection
from .array import Array
from .camera import ACQUIRING
from .controls import ACQUIRE, Controls, begin_or_pulse
from .ganged import gang
from .monitor import StatusMonitor
from .mosaic import Mosaic
from .operations import raw
from .operations.acquisition import Acquisition

log = logging.getLogger(__name__)
audit = logging.getLogger("ioc.writes")


class Client(NamedTuple):
    """`name` is what the client says of itself; only its address is trusted."""

    address: str
    name: str

    def __str__(self) -> str:
        return f"{self.name} from {self.address}"


class Instrument:
    def __init__(self, config: Config, children: Children) -> None:
        self.config, self.signals = config, Signals()
        self.group = group = Group(self.signals, "")
        self.monitor = StatusMonitor(group.sub("sm1:"), self.recover)
        CONTROLLERS.load()
        DESTINATIONS.load(config.destinations)
        self.arrays = [
            Array(name, config, group.sub(f"{name}:"), self.monitor, children)
            for name in config.arrays
        ]
        self.controls = {array: Controls(array) for array in self.arrays}
        self._children = children
        self._together: Acquisition | None = None
        doc, put, status = "All arrays together, into one file", self._put_acquire, group.status
        self._acquire = group.control("Acquire", ACQUIRE, "Done", doc, put, lasting=True)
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
        self.monitor.state.watch(self._show_states)
        self.arrays[-1].camera.acquiring.watch(self._show_together)

    async def declare(self) -> None:
        for array in self.arrays:
            await connection.declare(array)

    async def start(self) -> None:
        """A board or pixel server that cannot be reached leaves the instrument in error."""
        self._children.start()
        await self.declare()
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

    def halt(self, why: str) -> None:
        for array in self.arrays:
            if array.use.operation:
                array.use.operation.halt(why)

    async def close(self) -> None:
        self.halt("The IOC is shutting down")
        # A file under way is finished and reported, so that the saved file number is right.
        with suppress(TimeoutError):
            async with asyncio.timeout(5):
                await asyncio.gather(*(a.path.drain() for a in self.arrays), return_exceptions=True)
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

    async def recover(self) -> None:
        """An array that is still finishing an exposure is left to do so. Raw work is dropped."""
        async with self._recovering:
            for array in self.arrays:
                if dropped := await raw.empty(array):
                    self.monitor.report(f"SM{array.number} dropped {dropped}")
            raised = self.monitor.raised
            if self.monitor.error:
                await self._connect([array for array in self.arrays if not array.use.operation])
            if self.monitor.raised != raised:
                raise Refused(f"cannot recover: {self.monitor.message.value}")
            self.monitor.clear()
            self._show_states()

    def _show_states(self) -> None:
        for array in self.arrays:
            if array.camera.acquiring.value == "Done":
                array.camera.rest(self.monitor.error)

    def go(self, single_to: str | None = None) -> Acquisition:
        """Starts the arrays together. Raises Refused, having changed nothing, if it cannot."""
        acquisition = Acquisition(self.arrays, single_to)
        acquisition.on_skew = self.skew.post
        acquisition.begin()
        self._together = acquisition
        self._show_together()
        return acquisition

    def _show_together(self) -> None:
        running = self._together is not None and not self._together.outcome
        self._acquire.set("Acquire" if running else "Done")
        self._acquiring.set("Acquiring" if running else "Done")

    def _rise(self) -> None:
        self._acquire.set("Acquire")
        self._acquiring.set("Acquiring")

    async def _put_acquire(self, value: str) -> None:
        if value == "Done":
            await asyncio.gather(*(own.acquire.put(value) for own in self.controls.values()))
            return
        acquisition = self._together
        if not acquisition or acquisition.outcome:
            try:
                acquisition = await begin_or_pulse(self.arrays, self.go, self._rise)
            finally:
                self._show_together()
        await acquisition.started()
        await acquisition.ended()

    def saved_settings(self) -> SavedSettings:
        name = re.sub(r"[^\w-]", "_", f"{self.config.name}-{self.config.prefix.rstrip(':')}")
        path = self.config.data_dir / f".arrayioc-{name}.json"
        saved = SavedSettings(path, self.signals, [array.controller for array in self.arrays])
        for array in self.arrays:
            saved.upgrades[array.files.header.name] = without_refused
            array.controller.on_change.append(saved.changed.set)
            if runs := array.controller.offers.runs:
                runs.main.watch(saved.changed.set)
        return saved

    def may_write(self, client: Client, engineering: bool = False) -> bool:
        return self.config.access.allows(client.address, engineering)

    def authorise(self, client: Client, what: str, engineering: bool = False) -> None:
        """Logs a write, and raises Refused if this client may not make it."""
        audit.info("%s by %s", what, client)
        if not self.may_write(client, engineering):
            needs = "engineering" if self.may_write(client) else "write"
            raise Refused(f"{client.address} has no {needs} access")

    async def put(self, control: Control[Any], value: Any, client: Client) -> None:
        """A client's write. A refusal keeps the old value, and is explained in the messages."""
        try:
            self.authorise(client, f"put {control.name} = {value!r:.200}", control.engineering)
            was_refused, control.refused = control.refused, False
            if was_refused:
                control.post(control.value, control.alarm)
            await control.put(value)
        except Exception as error:
            bug = not isinstance(error, REFUSALS)  # which the front end logs
            self.explain(control, Refused(f"internal error: {error!r}") if bug else error)
            raise

    def explain(self, control: Control[Any], error: Exception) -> None:
        control.refused = True
        control.post(control.value, control.alarm)
        self.announce_refusal(control.name, error)

    def announce_refusal(self, name: str, error: Exception) -> None:
        """In the log, and in the status message of the array that the name is in, or of all."""
        log.warning("refused %s: %s", name, str(error).partition("\n")[0])
        first, _, rest = name.partition(":")
        own = [array for array in self.arrays if array.name == first]
        for array in own or self.arrays:
            text = f"{rest if own else name} refused: {error}"
            array.camera.say(text.partition("\n")[0], Alarm.MINOR)
            if own and rest.startswith("seq1:") and (runs := array.controller.offers.runs):
                detail = str(error) if "\n" in text else text
                runs.message.post(detail, Alarm.MAJOR)
