"""The apply, CAD and CAR records, with the order of posting that Gemini's client relies on."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from string import ascii_uppercase
from typing import NamedTuple

from ioc.signals.kinds import INT_MAX, Choice, Name, Short, Whole
from ioc.signals.refused import REFUSALS
from ioc.signals.signal import Alarm, Group, Signal

from .messages import worded

log = logging.getLogger(__name__)
DIRECTIVES = Choice("MARK", "CLEAR", "PRESET", "START", "STOP")
ARGUMENTS = ascii_uppercase[:20]
_CODE = Whole(-1, INT_MAX)

Action = Callable[[int], Awaitable[None]]
"""Carries a command out under a client id. It raises Refused if that fails."""


class Arguments(NamedTuple):
    """A CAD's inputs by letter. `fresh` has those written since it was last started."""

    held: dict[str, str]
    fresh: dict[str, str]


Preset = Callable[[Arguments], Action]
"""Checks a command's arguments and gives its action, or raises Refused to reject them."""


class Car:
    def __init__(self, group: Group, name: str, error: str) -> None:
        self._error = error
        self._state = group.status(
            f"{name}.VAL", Choice("IDLE", "PAUSED", "BUSY", error), "IDLE", "Action state"
        )
        self.id = group.status(f"{name}.CLID", _CODE, 0, "Id of the command")
        self._message = group.status(f"{name}.OMSS", Name(), "", "Why the action failed")
        self._code = group.status(f"{name}.OERR", _CODE, 0, "1 if the action failed")

    def post(self, state: str, client_id: int, problem: str = "") -> None:
        self.id.post(client_id)
        self._message.post(worded(problem))
        self._code.post(int(bool(problem)))
        self._state.post(state, Alarm.MAJOR if problem else Alarm.NONE)

    def hold_busy(self, why: str) -> None:
        """Shows BUSY until the next command. It has no alarm, which would hide that one's BUSY."""
        self._message.post(why)
        self._state.post("BUSY")

    def finish(self, client_id: int, problem: str = "") -> None:
        """Only the latest command's end is shown."""
        if client_id == self.id.value:
            self.post(self._error if problem else "IDLE", client_id, problem)

    async def follow(self, client_id: int, work: Awaitable[object]) -> str:
        try:
            await work
            problem = ""
        except Exception as error:
            if not isinstance(error, REFUSALS):
                log.exception("a command failed")
            problem = str(error) or repr(error)
        self.finish(client_id, problem)
        return problem


class Mark:
    """A CAD's MARK field. While `is_held` says so, it can be read but posts no events."""

    def __init__(self, signal: Signal[int]) -> None:
        self._signal = signal
        self._posted = signal.value
        self.is_held: Callable[[], bool] = lambda: False

    @property
    def value(self) -> int:
        return self._signal.value

    def set(self, value: int) -> None:
        self._signal.value = value
        self.catch_up()

    def catch_up(self) -> None:
        if self.value != self._posted and not self.is_held():
            self._post(self.value)

    def replay(self) -> None:
        """Posts the events of a command that is started, and keeps the present value."""
        value = self.value
        self._post(2)
        self._post(0)
        self._signal.value = value

    def _post(self, value: int) -> None:
        self._posted = value
        self._signal.post(value)


class Cad:
    """`own_outputs` are the letters whose VAL fields its owner declares."""

    def __init__(
        self, group: Group, name: str, preset: Preset, apply: "Apply", own_outputs: str
    ) -> None:
        self.name, self._preset, self._apply = name, preset, apply
        self.action: Action | None = None
        self._directive = group.control(
            f"{name}.DIR", DIRECTIVES, "CLEAR", "Directive", self._direct
        )
        self._inputs = {
            letter: group.control(
                f"{name}.{letter}", Name(), "", f"Argument {letter}", partial(self._argue, letter)
            )
            for letter in ARGUMENTS
        }
        self._outputs = {
            x: group.status(f"{name}.VAL{x}", Name(), "", f"Accepted argument {x}")
            for x in ARGUMENTS
            if x not in own_outputs
        }
        self._replaced: dict[str, str] = {}  # what each fresh argument was before
        self._value = group.status(f"{name}.VAL", _CODE, 0, "0 accepted, -1 rejected")
        self._message = group.status(f"{name}.MESS", Name(), "", "Why it was rejected")
        self.mark = Mark(group.status(f"{name}.MARK", Short(0, 2), 0, "1 marked, 2 preset"))
        self._ids = [
            group.status(f"{name}.{field}", _CODE, 0, "Id of the command")
            for field in ("ICID", "OCID")
        ]

    def _argue(self, letter: str, text: str) -> None:
        self._replaced.setdefault(letter, self._inputs[letter].value)
        self._inputs[letter].post(text)
        self.mark.set(1)

    def _direct(self, directive: str) -> None:
        self._directive.post(directive)
        if directive == "MARK":
            self.mark.set(1)
        elif self.mark.value:
            self._apply.direct(directive, [self])

    def check(self, client_id: int) -> str:
        """The reason for a rejection, or nothing."""
        held = {letter: signal.value for letter, signal in self._inputs.items()}
        for signal in self._ids:
            signal.set(client_id)
        try:
            fresh = {letter: held[letter] for letter in self._replaced}
            self.action, problem = self._preset(Arguments(held, fresh)), ""
        except REFUSALS as error:
            problem = str(error)
        self._message.post(worded(problem))
        self._value.post(-bool(problem))
        return problem

    def accept(self) -> None:
        self.mark.set(2)
        for letter, output in self._outputs.items():
            output.set(self._inputs[letter].value)

    def start(self) -> None:
        self._replaced.clear()
        self.mark.set(0)

    def withdraw(self) -> None:
        """seqexec sends no CLEAR, and writes only what differs: so nothing of it may remain."""
        for letter, text in self._replaced.items():
            self._inputs[letter].post(text)
        self.start()


class Apply:
    """Directs every marked CAD. Unmarked ones post nothing, as a MARK event has a meaning.

    `check` is given the names of those that are marked, and may raise Refused to reject them all.
    """

    def __init__(self, group: Group, error: str, check: Callable[[list[str]], None]) -> None:
        self._check = check
        self._group, self._cads = group, list[Cad]()
        self._directive = group.control("apply.DIR", DIRECTIVES, "CLEAR", "Directive", self._direct)
        self._value = group.status("apply.VAL", _CODE, 0, "Command id; negative if rejected")
        self._id = group.status("apply.CLID", _CODE, 0, "Id of the last command")
        self._message = group.status("apply.MESS", Name(), "", "Why it was rejected")
        self._car = Car(group, "applyC", error)
        self._running: dict[asyncio.Task[str], list[Cad]] = {}

    def add(self, name: str, preset: Preset, own_outputs: str = "") -> Cad:
        cad = Cad(self._group, name, preset, self, own_outputs)
        self._cads.append(cad)
        return cad

    def is_due(self, cad: Cad) -> bool:
        """Whether it is marked, or among commands that have started and not ended."""
        return bool(cad.mark.value) or any(cad in cads for cads in self._running.values())

    def _direct(self, directive: str) -> None:
        self._directive.post(directive)
        if directive != "MARK":
            self.direct(directive, [cad for cad in self._cads if cad.mark.value])

    def direct(self, directive: str, cads: list[Cad]) -> None:
        if directive in ("CLEAR", "STOP"):
            for cad in cads:
                cad.mark.set(0)
            self._message.set("")
            return
        client_id = self._id.value + (directive == "START")
        try:
            self._check([cad.name for cad in cads])
            problem = next(filter(None, (cad.check(client_id) for cad in cads)), "")
        except REFUSALS as error:
            problem = str(error)
        for cad in cads:
            if problem:
                cad.withdraw()
            else:
                cad.accept()
        self._id.post(client_id)
        self._message.post(worded(problem))
        self._value.post(-1 if problem else client_id)
        if directive == "START" and not problem:
            self._car.post("BUSY", client_id)
            actions = [cad.action for cad in cads if cad.action]
            task = asyncio.create_task(self._car.follow(client_id, _in_turn(actions, client_id)))
            self._running[task] = cads
            task.add_done_callback(self._running.pop)
            for cad in cads:
                cad.start()


async def _in_turn(actions: list[Action], client_id: int) -> None:
    for action in actions:
        await action(client_id)
