"""Checks of settings that reach the detector by no CAD: direct writes, and a panel's."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ioc.instrument import Instrument, SampleMode
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Change, Control, Setting

_CONFIGURING = {"obsSetup", "arSetup", "setWcs"}


@dataclass(eq=False)
class Parameter(Control[float]):
    """A record that is written directly. It keeps the `problem` with its last put, if any."""

    problem: str = field(default="", init=False)

    async def put(self, raw: Any) -> None:
        self.problem = ""
        try:
            await super().put(raw)
        except REFUSALS as error:
            self.problem = f"bad {self.name.rpartition(':')[2]}: {error}"
            raise


def require_time(seconds: float, shortest_ns: int) -> None:
    """The minimum is rounded up, so that the figure shown is one that would be accepted."""
    if round(seconds * 1e9) < shortest_ns:
        raise Refused(f"the minimum time is {-(-shortest_ns // 1000) / 1e6:.12g} s")


def check_configure(
    instrument: Instrument, parameters: Sequence[Parameter], marked: Collection[str]
) -> None:
    """acm never hears that a put was refused, so the START that follows is rejected instead.

    That is done once, as the next step may want the old value, and would then write nothing.
    Commands that set nothing up, such as abort and init, are let through.
    """
    if not set(marked) <= {*_CONFIGURING, "observe"}:
        return
    problems = [parameter.problem for parameter in parameters if parameter.problem]
    for parameter in parameters:
        parameter.problem = ""
    if problems:
        raise Refused(problems[0])
    if "obsSetup" in marked or "observe" in marked:
        return  # they check the time themselves
    for camera in (array.camera for array in instrument.arrays):
        shortest_ns = 0
        with suppress(*REFUSALS):  # a program that cannot be used is for observe to report
            shortest_ns = camera.minimum_ns(camera.mode.value, camera.reads.value)
        require_time(camera.time.value, shortest_ns)


class UsualReadout:
    """Holds GNIRS to Fowler sampling of the full frame, unless obsSetup asked for something else.

    seqexec neither writes nor reads these two settings, so it would not notice a panel's.
    """

    def __init__(self, instrument: Instrument) -> None:
        self._usual: dict[Setting[Any], str] = {}
        self._asked: dict[Setting[Any], object] = {}
        config = instrument.config
        if str(config.header.get("INSTRUME", config.name)).upper() == "GNIRS":
            for camera in (array.camera for array in instrument.arrays):
                self._usual |= {camera.mode: SampleMode.FOWLER, camera.window.subarrays: "full"}
        for setting in self._usual:
            setting.watch(partial(self._on_change, setting))

    def allow(self, changes: Sequence[Change]) -> None:
        """Notes what obsSetup has just set."""
        self._asked |= {setting: setting.value for setting, _ in changes if setting in self._usual}

    def require(self) -> None:
        for setting, usual in self._usual.items():
            if setting.value != usual and setting not in self._asked:
                raise Refused(f"set {setting.name.partition(':')[2]} back to {usual}")

    def _on_change(self, setting: Setting[Any]) -> None:
        if self._asked.get(setting) != setting.value:
            self._asked.pop(setting, None)
