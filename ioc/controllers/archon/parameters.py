"""A timing script's parameters, as live pointers."""

from collections.abc import Awaitable, Callable
from functools import partial

from ioc.signals.kinds import Whole
from ioc.signals.signal import Alarm, Group, Signal

from .setup import MAX_LIVE_VALUE, Setup

_KIND = Whole(0, MAX_LIVE_VALUE)
Put = Callable[[str, int], Awaitable[None]]


class Parameters:
    """The PVs of a script's parameters. `restore` takes a saved value, and must send nothing.

    No command reads a parameter back. So a readback has the value that was last acknowledged or,
    with a MINOR alarm, the one in the controller's memory.
    """

    def __init__(self, group: Group, put: Put, restore: Put) -> None:
        self._group, self._put, self._restore = group, put, restore
        self._signals: dict[str, tuple[Signal[int], Signal[int]]] = {}
        self.acknowledged: dict[str, int] = {}

    def name(self, parameter: str) -> str:
        return self._signals[parameter][0].name

    def show(self, setup: Setup) -> None:
        for name, (spelt, _, _) in setup.declared.items():
            if name not in self._signals:
                doc = "Script parameter"
                control = self._group.control(spelt, _KIND, 0, doc, partial(self._put, name))
                control.restore = partial(self._restore, name)
                readback = self._group.status(f"{spelt}_RBV", _KIND, 0, f"{doc}, as acknowledged")
                self._signals[name] = control, readback
        values = setup.parameters
        for name, (setpoint, readback) in self._signals.items():
            if name not in values:
                setpoint.set(0, Alarm.INVALID)
                readback.set(0, Alarm.INVALID)
            elif name in self.acknowledged:
                setpoint.set(self.acknowledged[name] if name in setup.driven else values[name])
                readback.set(self.acknowledged[name])
            else:
                setpoint.set(values[name])
                readback.set(setup.stored[name], Alarm.MINOR)

    def note(self, command: str) -> None:
        if command.startswith("FASTLOADPARAM "):
            _, name, value = command.upper().split()
            self.acknowledged[name] = int(value)
            for signal in self._signals[name]:
                signal.set(int(value))

    def unsent(self, setup: Setup) -> dict[str, str]:
        """By parameter, the commands that make the controller hold this setup's values."""
        return {
            name: setup.setting(name, value)
            for name, value in setup.parameters.items()
            if name not in setup.driven
            and value <= MAX_LIVE_VALUE
            and self.acknowledged.get(name) != value
        }
