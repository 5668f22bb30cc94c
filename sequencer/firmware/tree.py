"""Reads a routine out of memory as a tree, with pointers resolved and lengths in closed form."""

from collections.abc import Mapping

from sequencer.waveform.tree import Call, Halt, Jump, Node, Slices

from . import hardware as hw

__all__ = ["Call", "Jump", "Tree", "function_slices", "length"]  # plugins import the first two


def function_slices(words: Mapping[int, int], number: int) -> Slices:
    base = number * hw.SLICES
    stored = [max(1, words.get(hw.TIMES + base, 0))]
    while len(stored) < hw.SLICES and (time := words.get(hw.TIMES + base + len(stored), 0)):
        stored.append(time)
    return tuple(
        (time + hw.slice_overhead(index, len(stored)), words.get(hw.OUTPUTS + base + index, 0))
        for index, time in enumerate(stored)
    )


class Tree:
    """The routines in one state of the board's memory."""

    def __init__(self, words: Mapping[int, int]) -> None:
        self._words = words
        self._bodies: dict[tuple[int, int], tuple[Node, ...]] = {}
        self.functions = [function_slices(words, number) for number in range(hw.FUNCTIONS)]
        self.idle_word = self.functions[0][0][1]

    def routine(self, address: int, depth: int = 0) -> tuple[Node, ...]:
        """The instructions from `address` on, as reached through `depth` JSRs."""
        if (address, depth) not in self._bodies:
            self._bodies[address, depth] = self._read(address, depth)
        return self._bodies[address, depth]

    def _read(self, start: int, depth: int) -> tuple[Node, ...]:
        nodes: list[Node] = []
        for address in range(start, hw.PROGRAM_WORDS):
            word = self._words.get(hw.PROGRAM + address, 0)
            if instruction := hw.decode(word):
                nodes.append(self._node(instruction, address, depth))
                continue
            if word >> 28 == hw.END >> 28:
                number = word >> 24 & 0xF
                nodes.append(Halt(Call(number, self.functions[number])))
            elif word >> 28 != hw.RTS >> 28:
                nodes.append(Halt(fault=f"bad opcode {word >> 28:#x} at address {address:#05x}"))
            elif not depth:
                nodes.append(Halt(fault=f"RTS without JSR at address {address:#05x}"))
            return tuple(nodes)
        return (*nodes, Halt(fault="the routine runs off the end of program memory"))

    def _node(self, instruction: hw.Instruction, address: int, depth: int) -> Node:
        target = instruction.target
        count = instruction.repeat
        if instruction.target_indirect:
            target = self._words.get(instruction.target_kind.value + target, 0)
        if instruction.repeat_indirect:
            count = self._words.get(instruction.repeat_kind.value + count, 0)
        if not count:
            return Call(0, (), 0)
        if not instruction.is_call:
            if depth == hw.STACK_DEPTH:
                return Halt(fault=f"stack overflow: JSR number 17 at address {address:#05x}")
            return Jump(target, self.routine(target, depth + 1), count)
        if len(self.functions[target]) == 1:
            fault = f"one-slice function {target} called at address {address:#05x}"
            return Halt(fault=fault, queued=True)
        endless = bool(count & hw.ENDLESS)
        return Call(target, self.functions[target], 1 if endless else count, endless)


def length(body: tuple[Node, ...]) -> int | None:
    """Cycles up to RTS or END, without END's closing pass. None if endless or unplayable."""
    cycles = 0
    for node in body:
        if isinstance(node, Halt):
            return None if node.fault else cycles
        if not node.plain:
            rest = length(node.body) if isinstance(node, Jump) else None
            return None if rest is None else cycles + rest
        cycles += node.cycles
    return cycles
