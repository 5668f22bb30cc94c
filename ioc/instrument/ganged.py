"""Settings that are put to every array at once."""

from collections.abc import Sequence
from typing import Any

from ioc.signals.signal import Alarm, Group, Setting, put_all


def gang(group: Group, name: str, settings: Sequence[Setting[Any]]) -> None:
    """Declares one that shows the first array's value, with a MINOR alarm if another's differs."""
    first = settings[0]
    doc = f"{name} of all arrays"

    async def put(value: object) -> None:
        await put_all([(setting, value) for setting in settings])

    control = group.control(name, first.kind, first.value, doc, put)
    readback = group.status(f"{name}_RBV", first.kind, first.value, doc)

    def show() -> None:
        alike = all(setting.value == first.value for setting in settings)
        control.set(first.value)
        readback.set(first.value, Alarm.NONE if alike else Alarm.MINOR)

    for setting in settings:
        setting.watch(show)
