"""Settings that are put to every array at once."""

from collections.abc import Sequence
from typing import Any

from ioc.signals.signal import Alarm, Group, Setting


def gang(group: Group, name: str, settings: Sequence[Setting[Any]]) -> None:
    """It shows the first array's value. Its readback has a MINOR alarm while another's differs."""
    first, doc = settings[0], f"{name} of all arrays"

    async def put(value: Any) -> None:
        for setting in settings:
            await setting.put(value)

    control = group.control(name, first.kind, first.value, doc, put)
    readback = group.status(f"{name}_RBV", first.kind, first.value, doc)

    def show() -> None:
        alike = all(setting.value == first.value for setting in settings)
        control.set(first.value)
        readback.set(first.value, Alarm.NONE if alike else Alarm.MINOR)

    for setting in settings:
        setting.watch(show)
