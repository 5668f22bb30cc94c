"""The detector's power. It goes on only to the voltages that are shown, and always goes off."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from ioc.controllers.controller import Host
from ioc.signals.kinds import Choice
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Alarm
from pixelserver.messages import Failure

from .status import PowerState, Status
from .wire import Wire

_POLL_S, _SETTLING_S = 0.05, 2
_POWERING = 6  # timeouts, as STA's GUI allows


class Power:
    """`clear` refuses a Power On, or readies the controller for it, and holds `lock` meanwhile.

    `off_anyhow` turns the power off when the IOC has no connection.
    """

    def __init__(
        self,
        host: Host,
        wire: Wire,
        status: Status,
        timeout_s: float,
        lock: asyncio.Lock,
        clear: Callable[[], Awaitable[None]],
        off_anyhow: Callable[[], Awaitable[None]],
    ) -> None:
        self._host, self._wire, self._status, self._timeout_s = host, wire, status, timeout_s
        self._lock, self._clear, self._off_anyhow = lock, clear, off_anyhow
        self._rising: set[asyncio.Task[None]] = set()
        self._falling = 0
        self._was_on = self._lost = self._last_known_on = False
        group, switch = host.group.sub("archon1:"), Choice("Off", "On")
        doc = "The detector's power"
        self._control = group.control(
            "Power", switch, "Off", doc, self._put, engineering=True, lasting=True
        )
        self._readback = group.status("Power_RBV", switch, "Off", doc)
        status.state.watch(self._show)
        self._show()

    @property
    def changing(self) -> bool:
        return bool(self._rising or self._falling)

    def _show(self) -> None:
        """An unknown state keeps the last known value: Off would invite unplugging a detector."""
        state = self._status.state
        if state.value != PowerState.UNKNOWN:
            self._last_known_on = state.value in (PowerState.ON, PowerState.PARTLY_ON)
        value = "On" if self._last_known_on else "Off"
        self._control.set(value)
        if state.value == PowerState.UNKNOWN:
            self._readback.set(value, Alarm.INVALID)
        else:
            self._readback.set(value, Alarm.MAJOR if self._lost else state.alarm)

    def accept(self) -> None:
        """Takes the present state as the one that is meant."""
        self._was_on, self._lost = self._status.state.value == PowerState.ON, False
        self._show()

    def loss(self) -> str:
        """Says so, once, if the power has gone without being turned off.

        A valid STATUS that gives the power as unknown counts, but the lack of one does not.
        """
        state = self._status.state.value
        if self._status.state.alarm is Alarm.INVALID or self.changing:
            return ""
        was_on, self._was_on = self._was_on, state == PowerState.ON
        if self._was_on or not was_on:
            return ""
        self._lost = True
        self._show()
        when = " during the exposure" if self._host.busy() else ""
        return f"the detector's power was lost{when}: it went to {state}"

    async def _put(self, value: str) -> None:
        if value == "Off":
            await self._turn_off()
            return
        rising = asyncio.create_task(self._turn_on())
        self._rising.add(rising)
        rising.add_done_callback(self._rising.discard)
        await asyncio.wait([rising])
        if rising.cancelled():
            raise Refused("the power was turned off again")
        rising.result()

    async def _turn_on(self) -> None:
        async with self._lock:
            if self._falling:
                raise Refused("the power is being turned off")
            await self._clear()
            if self._status.state.value != PowerState.ON:
                try:
                    await self._rise()
                except REFUSALS as error:
                    problem = f"Power On failed: {error}; {await self._fall_back()}"
                    self._host.events(Failure(problem))
                    raise Refused(problem) from None
            self.accept()

    async def _rise(self) -> None:
        logged = self._status.log.time
        await self._wire.ask(["POWERON"], again=True)
        began, stirred = time.monotonic(), False
        while True:
            if fault := await self._status.read():
                raise Refused(fault)
            if (state := self._status.state.value) == PowerState.ON:
                break
            waited = (time.monotonic() - began) / self._timeout_s
            if waited > _POWERING or (state == PowerState.OFF and (stirred or waited > 1)):
                why = f" ({self._status.log.value})" if self._status.log.time != logged else ""
                raise Refused(f"the power is at {state}{why}")
            stirred |= state == PowerState.PARTLY_ON
            await asyncio.sleep(_POLL_S)
        await self.settle()

    async def settle(self) -> None:
        """Waits until each bias measures what it is set to, and refuses if one will not."""
        deadline = time.monotonic() + _SETTLING_S
        while wrong := self._status.biases.disagreements():
            if time.monotonic() > deadline:
                raise Refused("; ".join(wrong[:3]))
            await asyncio.sleep(_POLL_S)
            await self._status.read()

    async def _fall_back(self) -> str:
        try:
            await self._switch_off()
        except REFUSALS as error:
            return f"it may still be on, as {error}"
        return "it has been turned off"

    async def _turn_off(self) -> None:
        """It waits for no lock, and no error stands in its way."""
        for rising in self._rising:
            rising.cancel()
        await self._switch_off()

    async def _switch_off(self) -> None:
        self._falling += 1
        try:
            if self._wire.up:
                try:
                    await self.fall()
                    return
                except Refused:
                    if self._wire.up:
                        raise
            await self._off_anyhow()
            self._last_known_on = False
        finally:
            self._falling -= 1
            self.accept()

    async def fall(self) -> None:
        """Sends POWEROFF, and returns once STATUS confirms it."""
        down = PowerState.OFF, PowerState.NOT_CONFIGURED
        try:
            await self._wire.ask(["POWEROFF"], again=True)
        except Refused:
            with suppress(Refused):
                await self._status.read()
            if self._status.state.value not in down:
                await self._wire.ask(["POWEROFF"], again=True)
        if self._was_on and self._host.busy():
            self._host.events(Failure("the power was turned off during the exposure"))
        deadline = time.monotonic() + _POWERING * self._timeout_s
        try:
            await self._status.read()
            while (state := self._status.state.value) not in down:
                if time.monotonic() > deadline:
                    raise Refused(f"the power is at {state}")
                await asyncio.sleep(_POLL_S)
                await self._status.read()
        except Refused as error:
            raise Refused(f"the Archon took POWEROFF, but has not confirmed it: {error}") from None
