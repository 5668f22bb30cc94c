"""A timing script's parameters, as live pointers."""

from collections.abc import Awaitable, Callable
from functools import partial

from ioc.detectors.archon.setup import MAX_LIVE_VALUE, Setup
from ioc.signals.kinds import Whole
from ioc.signals.signal import Alarm, Group, Signal

_KIND = Whole(0, MAX_LIVE_VALUE)


class Parameters:
    """No command reads one back. So a readback has the value that was last acknowledged or,
    with a MINOR alarm, the one in the controller's memory.
    """

    def __init__(self, group: Group, put: Callable[[str, int], Awaitable[None]]) -> None:
        self._group, self._put = group, put
        self._signals: dict[str, tuple[Signal[int], Signal[int]]] = {}
        self.acknowledged: dict[str, int] = {}

    def name(self, parameter: str) -> str:
        return self._signals[parameter][0].name

    def show(self, setup: Setup) -> None:
        for name, spelt in setup.spelling.items():
            if name not in self._signals:
                put, doc = partial(self._put, name), "Script parameter"
                control = self._group.control(spelt, _KIND, 0, doc, put)
                readback = self._group.status(f"{spelt}_RBV", _KIND, 0, f"{doc}, as acknowledged")
                self._signals[name] = control, readback
        values = setup.parameters
        for name, (setpoint, readback) in self._signals.items():
            if name not in values:
                setpoint.set(0, Alarm.INVALID)
                readback.set(0, Alarm.INVALID)
                continue
            setpoint.set(
                self.acknowledged.get(name, values[name]) if name in setup.driven else values[name]
            )
            if name in self.acknowledged:
                readback.set(self.acknowledged[name])
            else:
                readback.set(setup.script.parameters[name], Alarm.MINOR)

    def note(self, command: str) -> None:
        if command.startswith("FASTLOADPARAM "):
            _, name, value = command.upper().split()
            self.acknowledged[name] = int(value)
            for signal in self._signals[name]:
                signal.set(int(value))

    def unsent(self, setup: Setup) -> list[str]:
        """The commands that make the controller hold this setup's values."""
        return [
            f"FASTLOADPARAM {setup.spelling[name]} {value}"
            for name, value in setup.parameters.items()
            if name not in setup.driven
            and value <= MAX_LIVE_VALUE
            and self.acknowledged.get(name) != value
        ]
