"""Named values that every front end watches and sets. Each is declared once, in a Group."""

import time
from collections.abc import Awaitable, Callable
from enum import IntEnum
from typing import Any, Generic

from .kinds import Choice, Kind, T


class Alarm(IntEnum):
    NONE = 0
    MINOR = 1
    MAJOR = 2
    INVALID = 3


class Signal(Generic[T]):
    """A read-only value, with the time and alarm of its last change."""

    def __init__(self, name: str, kind: Kind[T], value: T, doc: str) -> None:
        self.name, self.kind, self.value, self.doc = name, kind, value, doc
        self.time, self.alarm = time.time(), Alarm.NONE
        self.refused = False
        self.watchers: dict[Callable[[], None], None] = {}

    def watch(self, watcher: Callable[[], None]) -> None:
        self.watchers[watcher] = None

    def set(self, value: T, alarm: Alarm = Alarm.NONE) -> None:
        """Tells the watchers if anything changed."""
        if value != self.value or alarm != self.alarm:
            self.post(value, alarm)

    def post(self, value: T, alarm: Alarm = Alarm.NONE, when: float | None = None) -> None:
        self.value, self.alarm, self.time = value, alarm, when or time.time()
        for watcher in list(self.watchers):
            watcher()

    def show_in(self, other: "Signal[T]") -> None:
        self.watch(lambda: other.post(self.value, self.alarm, self.time))


Apply = Callable[[T], Awaitable[T | None] | T | None]
"""Carries a value out, or raises Refused. It may give the value to store instead."""


class Control(Signal[T]):
    """A signal that clients write. It shows whatever its `apply` posts.

    A `lasting` put takes as long as an operation, so later requests must not wait for it.
    """

    def __init__(
        self,
        name: str,
        kind: Kind[T],
        value: T,
        doc: str,
        apply: Apply[T] | None = None,
        *,
        engineering: bool = False,
        lasting: bool = False,
    ) -> None:
        super().__init__(name, kind, value, doc)
        self.apply, self.engineering, self.lasting = apply, engineering, lasting

    async def put(self, raw: Any) -> None:
        await self._carry_out(self.kind.check(raw))

    async def _carry_out(self, value: T) -> T:
        result = self.apply(value) if self.apply else None
        if isinstance(result, Awaitable):
            result = await result
        return value if result is None else result


class Setting(Control[T]):
    """A control that keeps the value put, and is saved across restarts unless it is `transient`."""

    transient = False

    async def put(self, raw: Any) -> None:
        self.post(await self._carry_out(self.kind.check(raw)))


class Signals(dict[str, Signal[Any]]):
    """Every signal, by its name less the prefix. Names are never removed."""

    def __init__(self) -> None:
        self.on_added: list[Callable[[Signal[Any]], None]] = []

    def add(self, signal: Signal[Any]) -> None:
        self[signal.name] = signal
        for callback in self.on_added:
            callback(signal)


class Group:
    """Declares signals whose names start alike."""

    def __init__(self, signals: Signals, prefix: str) -> None:
        self.signals, self.prefix = signals, prefix

    def sub(self, prefix: str) -> "Group":
        return Group(self.signals, self.prefix + prefix)

    def status(self, name: str, kind: Kind[T], value: T, doc: str) -> Signal[T]:
        signal = Signal(self.prefix + name, kind, value, doc)
        self.signals.add(signal)
        return signal

    def control(
        self, name: str, kind: Kind[T], value: T, doc: str, apply: Apply[T], **options: bool
    ) -> Control[T]:
        control = Control(self.prefix + name, kind, value, doc, apply, **options)
        self.signals.add(control)
        return control

    def setting(
        self,
        name: str,
        kind: Kind[T],
        value: T,
        doc: str,
        apply: Apply[T] | None = None,
        *,
        engineering: bool = False,
        transient: bool = False,
        readback: bool = True,
    ) -> Setting[T]:
        """A setting, with its `_RBV`."""
        setting = Setting(self.prefix + name, kind, value, doc, apply, engineering=engineering)
        setting.transient = transient
        self.signals.add(setting)
        if readback:
            setting.show_in(self.status(f"{name}_RBV", kind, value, doc))
        return setting

    def action(
        self, name: str, doc: str, run: Callable[[], Awaitable[None] | None], **options: bool
    ) -> Control[str]:
        """Runs on a put of 1, and reads 1 until it is complete."""

        async def apply(value: str) -> None:
            if value != "Done":
                action.post(value)
                try:
                    if running := run():
                        await running
                finally:
                    action.post("Done")

        kind = Choice("Done", name.rpartition(":")[2])
        action = self.control(name, kind, "Done", doc, apply, **{"lasting": True} | options)
        return action
