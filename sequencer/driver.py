"""The board driver's bookkeeping: which registers to write, and the tables the firmware lacks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

from .firmware import hardware as hw
from .program import Program


@dataclass(frozen=True, eq=False)
class Loadout:
    """A program with its present pointers, and the trigger table. An empty entry starts nothing."""

    program: Program
    triggers: tuple[str, ...]

    @classmethod
    def of(cls, program: Program) -> Self:
        """Trigger 0 shares its register with Main, so that is its default."""
        table = {0: program.main, **program.triggers}
        return cls(program, tuple(table.get(slot, "") for slot in range(hw.TRIGGER_SLOTS)))

    def with_trigger(self, slot: int, main: str) -> Self:
        if main:
            self.program.main_address(main)
        return replace(self, triggers=(*self.triggers[:slot], main, *self.triggers[slot + 1 :]))

    def writes_after(self, loaded: "Loadout | None") -> dict[int, int]:
        """The writes that turn `loaded`, or a board in an unknown state, into this."""
        words = self.program.words
        if loaded is None:
            return {address: words.get(address, 0) for address in hw.memory_addresses()}
        old = loaded.program.words
        changed = (a for a in old.keys() | words.keys() if old.get(a, 0) != words.get(a, 0))
        return {address: words.get(address, 0) for address in changed}

    def named(self, memory: Mapping[int, int] | None = None) -> Program:
        """The program with its trigger table and, if given, what was read back from a board."""
        program = self.program
        words = program.words
        if memory is not None:
            words = {a: value for a, value in memory.items() if value or a in words}
        triggers = {slot: main for slot, main in enumerate(self.triggers) if main}
        return replace(program, words=words, triggers=triggers)
