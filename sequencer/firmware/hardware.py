"""The REB sequencer's registers, instruction words and limits."""

from enum import Enum
from typing import NamedTuple

OUTPUTS = 0x100000
TIMES = 0x200000
PROGRAM = 0x300000
TRIGGERS = 0x340000

FUNCTIONS = 16
SLICES = 16
POINTER_SLOTS = 16
PROGRAM_WORDS = 1024
TRIGGER_SLOTS = 6
STACK_DEPTH = 16
QUEUE_ENTRIES = 1024
LAST_START_ADDRESS = 124
MAX_SLICE = 0xFFFF
ENDLESS = 1 << 23
MAX_CALL_COUNT = ENDLESS - 1
MAX_JSR_COUNT = 0xFFFF
CLOCK_PERIOD_NS = 10

# The data handler's lines, and the cycles it needs after a TRG rise.
TRG = 12
SOI = 13
EOI = 14
READY_CYCLES = 147
CONVERSION_CYCLES = 149
EOI_CYCLES = 197

RTS = 0xE0000000
END = 0xF0000000


class PointerKind(Enum):
    """The four pointer tables, by base address."""

    PTR_FUNC = 0x350000
    REP_FUNC = 0x360000
    PTR_SUBR = 0x370000
    REP_SUBR = 0x380000

    @property
    def is_repeat(self) -> bool:
        return self.name.startswith("REP")

    @property
    def mask(self) -> int:
        masks = {"PTR_FUNC": 0xF, "REP_FUNC": 0xFFFFFF, "PTR_SUBR": 0x3FF, "REP_SUBR": 0xFFFF}
        return masks[self.name]


_STORES = {
    OUTPUTS: (FUNCTIONS * SLICES, 0xFFFFFFFF),
    TIMES: (FUNCTIONS * SLICES, MAX_SLICE),
    PROGRAM: (PROGRAM_WORDS, 0xFFFFFFFF),
    **{kind.value: (POINTER_SLOTS, kind.mask) for kind in PointerKind},
}


def register_mask(address: int) -> int | None:
    """The bits that a register stores, or None where the board has no memory."""
    size, mask = _STORES.get(address & ~0xFFFF, (0, 0))
    return mask if address & 0xFFFF < size else None


def memory_addresses() -> list[int]:
    return [base + index for base, (size, _) in _STORES.items() for index in range(size)]


class Instruction(NamedTuple):
    """A CALL or a JSR. An indirect operand is the number of a pointer slot."""

    is_call: bool
    target: int
    repeat: int
    target_indirect: bool = False
    repeat_indirect: bool = False

    @property
    def target_kind(self) -> PointerKind:
        return PointerKind.PTR_FUNC if self.is_call else PointerKind.PTR_SUBR

    @property
    def repeat_kind(self) -> PointerKind:
        return PointerKind.REP_FUNC if self.is_call else PointerKind.REP_SUBR

    def encode(self) -> int:
        opcode = (1 if self.is_call else 5) + self.target_indirect + 2 * self.repeat_indirect
        return opcode << 28 | self.target << (24 if self.is_call else 16) | self.repeat


def decode(word: int) -> Instruction | None:
    """The CALL or JSR in a program word; None for RTS, END and bad opcodes."""
    opcode = word >> 28
    if not 1 <= opcode <= 8:
        return None
    is_call = opcode <= 4
    target_indirect = bool((opcode - 1) & 1)
    repeat_indirect = bool((opcode - 1) & 2)
    target = word >> 24 & 0xF if is_call else word >> 16 & (0xF if target_indirect else 0x3FF)
    repeat = word & (0xF if repeat_indirect else 0xFFFFFF if is_call else MAX_JSR_COUNT)
    return Instruction(is_call, target, repeat, target_indirect, repeat_indirect)


def slice_overhead(index: int, count: int) -> int:
    """Cycles that slice `index` of `count` lasts beyond its stored time."""
    return 1 if index == 0 else 2 if index == count - 1 else 0
