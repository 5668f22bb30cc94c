"""The whole instrument. Every front end calls these methods and watches these signals."""

import asyncio
import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from ioc import __version__
from ioc.config import Config
from ioc.link.children import Children
from ioc.signals.kinds import Name, Real, Whole
from ioc.signals.signal import Alarm, Control, Group, Signals
from pixelserver.messages import Card

from .array import Array
from .controls import ACQUIRE, ACQUIRING
from .monitor import StatusMonitor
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
    def __init__(self, config: Config, children: Children, fast: bool = False) -> None:
        self.config, self.signals = config, Signals()
        self.group = group = Group(self.signals, "")
        self.outside_cards: Callable[[], list[Card]] = list
        self.monitor = StatusMonitor(group.sub("sm1:"), self.recover)
        self.arrays = [
            Array(
                group.sub(f"{name}:"),
                name,
                config,
                self.monitor,
                children,
                fast,
                lambda: self.outside_cards(),
            )
            for name in config.arrays
        ]
        self._together: Acquisition | None = None
        self._acquire = group.control(
            "Acquire",
            ACQUIRE,
            "Done",
            "All arrays together, into one file",
            self._put_acquire,
            lasting=True,
        )
        self._acquiring = group.status(
            "Acquire_RBV", ACQUIRING, "Done", "Whether all arrays are acquiring"
        )
        self.skew = group.status(
            "Skew_RBV", Real(0, 1e6, "s", 6), 0.0, "Between the boards' first scans"
        )
        self.beats = group.status("HEARTBEAT", Whole(), 0, "Counts seconds")
        self._uptime = group.status(
            "UPTIME", Real(0, 1e10, "s", 0), 0.0, "Time since the IOC started"
        )
        group.status("VERSION", Name(), __version__, "arrayioc's version")
        group.status(
            "STARTTOD",
            Name(),
            time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
            "When the IOC started",
        )
        group.status("PROCESS_ID", Whole(), os.getpid(), "The IOC's process")
        self._recovering = asyncio.Lock()
        self.monitor.state.watch(self._show_states)
        self.arrays[-1].controls.acquiring.watch(self._show_together)

    async def declare(self) -> None:
        for array in self.arrays:
            await array.declare()

    async def start(self) -> None:
        """A board or pixel server that cannot be reached leaves the instrument in error."""
        await self.declare()
        await self._connect(self.arrays)
        self._show_states()

    async def beat(self) -> None:
        started = time.monotonic()
        while True:
            await asyncio.sleep(started + self.beats.value + 1 - time.monotonic())
            seconds = round(time.monotonic() - started)  # a timer may fire a little early
            self.beats.set(seconds)
            self._uptime.set(float(seconds))

    def halt(self, why: str) -> None:
        for array in self.arrays:
            if array.operation:
                array.operation.halt(why)

    async def close(self) -> None:
        self.halt("The IOC is shutting down")
        # A file under way is finished and reported, so that the saved file number is right.
        with suppress(TimeoutError):
            async with asyncio.timeout(5):
                await asyncio.gather(
                    *(a.links.drain() for a in self.arrays), return_exceptions=True
                )
        await asyncio.gather(*(array.links.close() for array in self.arrays))

    async def _connect(self, arrays: list[Array]) -> None:
        results = await asyncio.gather(
            *(array.connect() for array in arrays), return_exceptions=True
        )
        for array, result in zip(arrays, results, strict=True):
            if isinstance(result, BaseException):
                self.monitor.fail(f"{array.name}: {result}")

    async def recover(self) -> None:
        """An array that is still finishing an exposure is left to do so."""
        async with self._recovering:
            raised = self.monitor.raised
            if self.monitor.error:
                await self._connect([array for array in self.arrays if not array.operation])
            if self.monitor.raised != raised:
                raise ValueError(f"cannot recover: {self.monitor.message.value}")
            self.monitor.clear()
            self._show_states()

    def _show_states(self) -> None:
        for array in self.arrays:
            if array.controls.acquiring.value == "Done":
                array.show_state()

    def go(self, for_gemini: bool = False) -> Acquisition:
        """Starts the arrays together. Raises ValueError, having changed nothing, if it cannot."""
        acquisition = Acquisition(self.arrays, for_gemini)
        acquisition.on_skew = self.skew.post
        acquisition.begin()
        self._together = acquisition
        self._show_together()
        return acquisition

    def _show_together(self) -> None:
        running = self._together is not None and not self._together.outcome
        self._acquire.set("Acquire" if running else "Done")
        self._acquiring.set("Acquiring" if running else "Done")

    async def _put_acquire(self, value: str) -> None:
        if value == "Done":
            await asyncio.gather(*(array.controls.acquire.put(value) for array in self.arrays))
            return
        acquisition = self._together if self._together and not self._together.outcome else self.go()
        await acquisition.started()
        await acquisition.ended()

    def may_write(self, client: Client, engineering: bool = False) -> bool:
        return self.config.access.allows(client.address, engineering)

    def authorise(self, client: Client, what: str, engineering: bool = False) -> None:
        """Logs a write, and raises ValueError if this client may not make it."""
        audit.info("%s by %s", what, client)
        if not self.may_write(client, engineering):
            needs = "engineering" if self.may_write(client) else "write"
            raise ValueError(f"{client.address} has no {needs} access")

    async def put(self, control: Control[Any], value: Any, client: Client) -> None:
        """A client's write. A refusal keeps the old value, and is explained in the messages."""
        try:
            self.authorise(client, f"put {control.name} = {value!r:.200}", control.engineering)
            was_refused, control.refused = control.refused, False
            if was_refused:
                control.post(control.value, control.alarm)
            await control.put(value)
        except ValueError as error:
            self.explain(control, error)
            raise

    def explain(self, control: Control[Any], error: ValueError) -> None:
        control.refused = True
        control.post(control.value, control.alarm)
        self.announce_refusal(control.name, error)

    def announce_refusal(self, name: str, error: ValueError) -> None:
        """In the log, and in the status message of the array that the name is in, or of all."""
        log.warning("refused %s: %s", name, str(error).partition("\n")[0])
        first, _, rest = name.partition(":")
        own = [array for array in self.arrays if array.name == first]
        for array in own or self.arrays:
            text = f"{rest if own else name} refused: {error}"
            array.camera.say(text.partition("\n")[0], Alarm.MINOR)
            if own and rest.startswith("seq1:"):
                array.sequencer.message.post(str(error) if "\n" in text else text, Alarm.MAJOR)
