"""A signal for each pointer of the loaded program, by name and by slot, and for each trigger."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, NamedTuple

from ioc.signals.kinds import Kind, Name, Whole
from ioc.signals.refused import Refused
from ioc.signals.signal import Alarm, Apply, Group, Signal
from sequencer.driver import Loadout
from sequencer.firmware.hardware import ENDLESS, POINTER_SLOTS, TRIGGER_SLOTS, PointerKind
from sequencer.program import Pointer, max_count

SLOT_GROUPS = {
    PointerKind.REP_FUNC: "RepFunc",
    PointerKind.REP_SUBR: "RepSubr",
    PointerKind.PTR_FUNC: "PtrFunc",
    PointerKind.PTR_SUBR: "PtrSubr",
}


class Pair(NamedTuple):
    """The setpoint shows what was asked for; the readback, what the board holds."""

    setpoint: Signal[Any]
    readback: Signal[Any]


def _kind(kind: PointerKind) -> Kind[Any]:
    if kind is PointerKind.REP_FUNC:
        return Whole(0, ENDLESS)
    return Whole(0, max_count(kind)) if kind.is_repeat else Name()


class PointerSignals:
    """The signals of a program's pointers and triggers.

    A pointer that the program lacks goes INVALID, and refuses puts.
    """

    def __init__(
        self,
        group: Group,
        set_pointer: Callable[[str, int | str], Awaitable[None]],
        set_trigger: Callable[[int, str], Awaitable[None]],
    ) -> None:
        self._group = group
        self._set_pointer = set_pointer
        self._triggers: list[Pair] = []
        for slot in range(TRIGGER_SLOTS):
            name = f"Trigger{slot}:Main"
            doc = f"Main of trigger {slot}"
            setpoint = group.control(name, Name(), "", doc, partial(set_trigger, slot))
            readback = group.status(f"{name}_RBV", Name(), "", f"{doc}, in force")
            self._triggers.append(Pair(setpoint, readback))
        self._named: dict[str, Pair] = {}
        self._slots: dict[Pointer, Pair] = {}
        self._labels: dict[Pointer, Signal[str]] = {}
        for kind, label in SLOT_GROUPS.items():
            for slot in range(POINTER_SLOTS):
                pointer = Pointer(kind, slot)
                name = f"{label}{slot}:"
                doc = f"{kind.name} slot {slot}"
                put = partial(self._put_slot, pointer)
                self._slots[pointer] = self._pair(f"{name}Value", kind, doc, put)
                self._labels[pointer] = group.status(
                    f"{name}Name_RBV", Name(), "", f"Name of {doc}"
                )

    def _pair(self, name: str, kind: PointerKind, doc: str, put: Apply[Any]) -> Pair:
        value = 0 if kind.is_repeat else ""
        setpoint = self._group.control(name, _kind(kind), value, doc, put)
        readback = self._group.status(f"{name}_RBV", _kind(kind), value, f"{doc}, on the board")
        return Pair(setpoint, readback)

    async def _put(self, name: str, value: int | str) -> None:
        await self._set_pointer(name, "infinity" if value == ENDLESS else value)

    async def _put_slot(self, pointer: Pointer, value: int | str) -> None:
        if not (name := self._labels[pointer].value):
            raise Refused("the loaded program has no pointer in this slot")
        await self._put(name, value)

    def show_wanted(self, loadout: Loadout) -> None:
        self._show(loadout, lambda pair: pair.setpoint)

    def show_held(self, loadout: Loadout) -> None:
        self._show(loadout, lambda pair: pair.readback)

    def _show(self, loadout: Loadout, side: Callable[[Pair], Signal[Any]]) -> None:
        program = loadout.program
        for name, pointer in program.pointers.items():
            if name not in self._named:
                doc = f"{pointer.kind.name} pointer"
                put = partial(self._put, name)
                self._named[name] = self._pair(f"Ptr:{name}", pointer.kind, doc, put)
            side(self._named[name]).kind = _kind(pointer.kind)
        names = {pointer: name for name, pointer in program.pointers.items()}
        for pointer, label in self._labels.items():
            label.set(names.get(pointer, ""))
        by_slot = [(names.get(pointer, ""), pair) for pointer, pair in self._slots.items()]
        for name, pair in (*self._named.items(), *by_slot):
            if name in program.pointers:
                side(pair).set(program.pointer_value(name))
            else:
                side(pair).set(type(side(pair).value)(), Alarm.INVALID)
        for pair, main in zip(self._triggers, loadout.triggers, strict=True):
            side(pair).set(main)
