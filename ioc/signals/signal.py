"""Named values that every front end watches and sets. Each is declared once, in a Group."""

import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Generic, TypeVar

from .kinds import Choice, Kind, T


class Alarm(IntEnum):
    NONE = 0
    MINOR = 1
    MAJOR = 2
    INVALID = 3


@dataclass(eq=False)
class Signal(Generic[T]):
    """A read-only value, with the time and alarm of its last change."""

    name: str
    kind: Kind[T]
    value: T
    doc: str

    def __post_init__(self) -> None:
        self.time = time.time()
        self.alarm = Alarm.NONE
        self.refused = False
        self.watchers: dict[Callable[[], None], None] = {}

    @property
    def shown(self) -> object:
        return self.kind.show(self.value)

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


Apply = Callable[[T], Awaitable[T | None] | T | None]
"""Carries a value out, or raises Refused. It may give the value to store instead."""
Check = Apply[T] | None
S = TypeVar("S", bound=Signal[Any])


@dataclass(eq=False)
class Control(Signal[T]):
    """A signal that clients write. It shows whatever its `apply` posts.

    A `lasting` put takes as long as an operation, so later requests must not wait for it.
    `restore` takes a saved value, where that must not have the effects of a put.
    """

    apply: Apply[T] | None = None
    engineering: bool = False
    lasting: bool = False
    restore: Callable[[T], Awaitable[None]] | None = field(default=None, init=False)

    async def put(self, raw: Any) -> None:
        await self._carry_out(self.kind.check(raw))

    async def _carry_out(self, value: T) -> T:
        result = self.apply(value) if self.apply else None
        if isinstance(result, Awaitable):
            result = await result
        return value if result is None else result


@dataclass(eq=False)
class Setting(Control[T]):
    """A control that keeps the value put, and is saved across restarts unless it is `transient`.

    Its owner's `note` is saved with the value, and is back in place before that is restored.
    A `live` one acts at once, though others of its group wait for the next exposure.
    """

    transient: bool = False
    live: bool = False
    note: str = field(default="", init=False)

    async def put(self, raw: Any) -> None:
        self.post(await self._carry_out(self.kind.check(raw)))


Change = tuple[Setting[Any], object]


async def put_all(changes: Sequence[Change]) -> None:
    """Puts each value in turn. If one is refused, the earlier ones get their old values back."""
    checked = [(setting, setting.kind.check(value)) for setting, value in changes]
    async with AsyncExitStack() as undo:
        for setting, value in checked:
            old = setting.value
            await setting.put(value)
            undo.push_async_callback(setting.put, old)
        undo.pop_all()


Signals = dict[str, Signal[Any]]
"""Every signal, by its name less the prefix. Names are never removed."""


@dataclass(frozen=True)
class Group:
    """Declares signals whose names start alike. `flags` are those of a Control or a Setting."""

    signals: Signals
    prefix: str

    def sub(self, prefix: str) -> "Group":
        return Group(self.signals, self.prefix + prefix)

    def _add(self, signal: S) -> S:
        self.signals[signal.name] = signal
        return signal

    def status(self, name: str, kind: Kind[T], value: T, doc: str) -> Signal[T]:
        return self._add(Signal(self.prefix + name, kind, value, doc))

    def follower(self, name: str, source: Signal[T], doc: str = "") -> Signal[T]:
        """A status that shows whatever another signal does."""
        status = self.status(name, source.kind, source.value, doc or source.doc)
        status.alarm = source.alarm
        source.watch(lambda: status.post(source.value, source.alarm, source.time))
        return status

    def control(
        self, name: str, kind: Kind[T], value: T, doc: str, apply: Apply[T], **flags: bool
    ) -> Control[T]:
        return self._add(Control(self.prefix + name, kind, value, doc, apply, **flags))

    def setting(
        self, name: str, kind: Kind[T], value: T, doc: str, apply: Check[T] = None, **flags: bool
    ) -> Setting[T]:
        """A setting, with its `_RBV`."""
        setting = self._add(Setting(self.prefix + name, kind, value, doc, apply, **flags))
        self.follower(f"{name}_RBV", setting)
        return setting

    def request(
        self, name: str, kind: Kind[T], value: T, doc: str, apply: Apply[T], **flags: bool
    ) -> tuple[Setting[T], Signal[T]]:
        """A setting, and an `_RBV` that its owner sets to what came of it."""
        setting = self._add(Setting(self.prefix + name, kind, value, doc, apply, **flags))
        return setting, self.status(f"{name}_RBV", kind, value, doc)

    def action(self, name: str, doc: str, run: Callable[[], object]) -> Control[str]:
        """Runs on a put of 1, and reads 1 until it is complete."""

        async def apply(value: str) -> None:
            if value != "Done":
                action.post(value)
                try:
                    if isinstance(running := run(), Awaitable):
                        await running
                finally:
                    action.post("Done")

        kind = Choice("Done", name.rpartition(":")[2])
        action = self.control(name, kind, "Done", doc, apply, lasting=True)
        return action
