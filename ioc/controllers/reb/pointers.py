"""A signal for each pointer of the loaded program, by name and by slot."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from ioc.signals.kinds import Kind, Name, Whole
from ioc.signals.signal import Alarm, Control, Group, Signal
from sequencer import Program
from sequencer.firmware.hardware import ENDLESS, POINTER_SLOTS, PointerKind
from sequencer.program import Pointer, max_count

SLOT_GROUPS = {
    PointerKind.REP_FUNC: "RepFunc",
    PointerKind.REP_SUBR: "RepSubr",
    PointerKind.PTR_FUNC: "PtrFunc",
    PointerKind.PTR_SUBR: "PtrSubr",
}
Write = Callable[[str, int | str], Awaitable[None]]


def _kind(kind: PointerKind) -> Kind[Any]:
    if kind is PointerKind.REP_FUNC:
        return Whole(0, ENDLESS)
    return Whole(0, max_count(kind)) if kind.is_repeat else Name()


class Pointers:
    """The setpoints show what was asked for; the readbacks, what the board holds."""

    def __init__(self, group: Group, write: Write) -> None:
        self._group, self._write = group, write
        self._named: dict[str, tuple[Control[Any], Signal[Any]]] = {}
        self._slots: dict[Pointer, tuple[Control[Any], Signal[Any], Signal[str]]] = {}
        for kind, label in SLOT_GROUPS.items():
            for slot in range(POINTER_SLOTS):
                pointer = Pointer(kind, slot)
                name, doc = f"{label}{slot}:", f"{kind.name} slot {slot}"
                pair = self._pair(f"{name}Value", kind, doc, partial(self._put_slot, pointer))
                named = group.status(f"{name}Name_RBV", Name(), "", f"Name of {doc}")
                self._slots[pointer] = *pair, named

    def _pair(
        self, name: str, kind: PointerKind, doc: str, put: Callable[[Any], Awaitable[None]]
    ) -> tuple[Control[Any], Signal[Any]]:
        value = 0 if kind.is_repeat else ""
        control = self._group.control(name, _kind(kind), value, doc, put)
        return control, self._group.status(
            f"{name}_RBV", control.kind, value, f"{doc}, on the board"
        )

    async def _put(self, name: str, value: int | str) -> None:
        await self._write(name, "infinity" if value == ENDLESS else value)

    async def _put_slot(self, pointer: Pointer, value: int | str) -> None:
        name = self._slots[pointer][2].value
        if not name:
            raise ValueError("the loaded program has no pointer in this slot")
        await self._put(name, value)

    def show(self, program: Program, on_board: bool) -> None:
        """A pointer that the program lacks goes INVALID."""
        for name, pointer in program.pointers.items():
            doc = f"{pointer.kind.name} pointer"
            if name not in self._named:
                self._named[name] = self._pair(
                    f"Ptr:{name}", pointer.kind, doc, partial(self._put, name)
                )
            self._named[name][on_board].kind = _kind(pointer.kind)
        names = {pointer: name for name, pointer in program.pointers.items()}
        shown = [(name, pair[on_board]) for name, pair in self._named.items()]
        for pointer, (control, readback, label) in self._slots.items():
            label.set(names.get(pointer, ""))
            shown.append((label.value, readback if on_board else control))
        for name, signal in shown:
            if name in program.pointers:
                signal.set(program.pointer_value(name))
            else:
                signal.set(type(signal.value)(), Alarm.INVALID)
