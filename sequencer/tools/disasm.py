"""Turns a program back into source."""

from sequencer.firmware import hardware as hw
from sequencer.firmware.hardware import PointerKind
from sequencer.program import Pointer, Program


def disassemble(program: Program) -> str:
    """Source that compiles to the same words, if the program has the compiler's layout."""
    driven = 0
    for address in range(hw.OUTPUTS, hw.OUTPUTS + hw.FUNCTIONS * hw.SLICES):
        driven |= program.words.get(address, 0)
    names = {line: name for name, line in program.clocks.items()}
    names |= {n: f"L{n}" for n in range(32) if (driven or 1) >> n & 1 and n not in names}
    lines = ["[constants]", f"    clockperiod: {program.clock_period_ns} ns", "", "[clocks]"]
    lines += [f"    {name}: {line}" for line, name in names.items()]
    lines += ["", "[pointers]"]
    for name, pointer in sorted(program.pointers.items(), key=lambda item: item[1].address):
        value = program.pointer_value(name)
        lines.append(f"    {pointer.kind.name} {name} {_count(value)}")
    lines += [f"    MAIN Main {program.main}", "", "[functions]"]
    for name, number in program.functions.items():
        lines += [f"    {name}:", *_function(program, number, names), ""]
    for section, routines in (("subroutines", program.subroutines), ("mains", program.mains)):
        lines.append(f"[{section}]")
        for name, address in routines.items():
            lines += [f"    {name}:", *(f"        {i}" for i in instructions(program, address)), ""]
    if program.triggers:
        lines += ["[triggers]", *(f"    {n}: {main}" for n, main in program.triggers.items()), ""]
    return "\n".join(lines)


def instructions(program: Program, address: int) -> list[str]:
    """The source lines of the routine at `address`."""
    pointers = {pointer: f"@{name}" for name, pointer in program.pointers.items()}

    def indirect(kind: PointerKind, slot: int) -> str:
        return pointers.get(Pointer(kind, slot), f"@{slot:#x}")

    lines = []
    while one := hw.decode(word := program.words.get(hw.PROGRAM + address, 0)):
        name_of = program.function_name if one.is_call else program.subroutine_name
        target = (
            indirect(one.target_kind, one.target) if one.target_indirect else name_of(one.target)
        )
        repeat = (
            indirect(one.repeat_kind, one.repeat) if one.repeat_indirect else _count(one.repeat)
        )
        suffix = "" if repeat == "1" else f" repeat({repeat})"
        lines.append(f"{'CALL' if one.is_call else 'JSR'} {target}{suffix}")
        address += 1
    endings = {hw.RTS >> 28: "RTS", hw.END >> 28: "END"}
    return [*lines, endings.get(word >> 28, f"# bad opcode: {word:#010x}")]


def _count(value: int | str) -> str:
    return "infinity" if isinstance(value, int) and value & hw.ENDLESS else str(value)


def _function(program: Program, number: int, names: dict[int, str]) -> list[str]:
    stored = [
        (program.words.get(hw.TIMES + index, 0), program.words.get(hw.OUTPUTS + index, 0))
        for index in range(number * hw.SLICES, (number + 1) * hw.SLICES)
    ]
    while len(stored) > 1 and stored[-1] == (0, 0):
        stored.pop()
    levels = {line: {word >> line & 1 for _, word in stored} for line in names}
    listed = [line for line in names if len(levels[line]) > 1] or list(names)[:1]
    held = [f"{names[line]}=1" for line in names if line not in listed and levels[line] == {1}]
    lines = [f"        clocks: {', '.join(names[line] for line in listed)}", "        slices:"]
    for index, (time, word) in enumerate(stored):
        duration_ns = (time + hw.slice_overhead(index, len(stored))) * program.clock_period_ns
        values = ", ".join(str(word >> line & 1) for line in listed)
        lines.append(f"        {duration_ns:>10} ns = {values}")
    if held:
        lines.append(f"        constants: {', '.join(held)}")
    return lines
