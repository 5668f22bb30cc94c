"""The output words of a run, cycle for cycle."""

from collections.abc import Iterable, Iterator
from typing import TextIO

from sequencer.firmware.engine import Pulse, Run
from sequencer.firmware.tree import Tree
from sequencer.program import Program
from sequencer.waveform.tree import Call, Fault, Halt, Jump, Node


def trace(
    program: Program,
    main: str,
    step_at: Iterable[int] = (),
    stop_at: Iterable[int] = (),
    start: int = 0,
    cycles: int | None = None,
) -> Iterator[tuple[int, int]]:
    """Yields (cycles, word) for each change of the outputs, from cycle `start` for `cycles`.

    Raises Fault, after the words up to it, where the firmware would hang. Without `cycles`,
    it does so too after two passes of an endless call that no pulse ends.
    """
    address = program.main_address(main)
    pulses = [Pulse(c) for c in step_at] + [Pulse(c, stop=True) for c in stop_at]
    pulses.sort(key=lambda pulse: (pulse.cycle, not pulse.stop))
    end = None if cycles is None else start + cycles
    return _merged(_stretches(Tree(program.words), address, pulses, start, end))


def _stretches(
    tree: Tree, address: int, pulses: list[Pulse], start: int, end: int | None
) -> Iterator[tuple[int, int]]:
    unreleased: list[int] = []

    def release(first: int, earliest: int) -> Pulse:
        heard = next((pulse for pulse in pulses if pulse.cycle >= earliest), None)
        if heard is None:
            unreleased.append(first)
        return heard or Pulse(max(earliest, end or 0))

    for piece in Run(tree, address, release):
        for first, count, word in _slices(piece.node, piece.start, start):
            last = first + count if end is None else min(first + count, end)
            if last > max(first, start):
                yield last - max(first, start), word
            if last == end:
                return
        if unreleased:
            raise Fault(f"no STEP or STOP ends the endless call from cycle {unreleased[0]}")


def _slices(node: Node, at: int, start: int) -> Iterator[tuple[int, int, int]]:
    """(first cycle, cycles, word), leaving out whole passes before `start`."""
    if isinstance(node, Halt) or not node.cycles:
        return
    if isinstance(node, Call) and len({word for _, word in node.slices}) == 1:
        yield at, node.cycles, node.slices[0][1]
        return
    for index in range(max(0, (start - at) // node.pass_cycles), node.count):
        cycle = at + index * node.pass_cycles
        if isinstance(node, Jump):
            for child in node.body:
                yield from _slices(child, cycle, start)
                cycle += child.cycles
        else:
            for cycles, word in node.slices:
                yield cycle, cycles, word
                cycle += cycles


def _merged(stretches: Iterator[tuple[int, int]]) -> Iterator[tuple[int, int]]:
    total = 0
    last = 0
    fault = None
    try:
        for cycles, word in stretches:
            if total and word != last:
                yield total, last
                total = 0
            total += cycles
            last = word
    except Fault as error:
        fault = error
    if total:
        yield total, last
    if fault:
        raise fault


def line_names(program: Program) -> dict[int, str]:
    """A name for each line that the program names or drives."""
    driven = 0
    for slices in Tree(program.words).functions:
        for _, word in slices:
            driven |= word
    named = {line: name for name, line in program.clocks.items()}
    return named | {n: f"L{n}" for n in range(32) if driven >> n & 1 and n not in named}


def write_csv(stretches: Iterable[tuple[int, int]], out: TextIO) -> None:
    out.write("cycles,word_hex\n")
    out.writelines(f"{cycles},{word:#010x}\n" for cycles, word in stretches)


def write_vcd(
    stretches: Iterable[tuple[int, int]], out: TextIO, program: Program, start: int = 0
) -> None:
    from vcd import VCDWriter

    now = start * program.clock_period_ns
    writer = VCDWriter(out, timescale="1 ns", date="", init_timestamp=now)
    wires = {
        line: writer.register_var("sequencer", name, "wire", size=1)
        for line, name in line_names(program).items()
    }
    try:
        for cycles, word in stretches:
            for line, wire in wires.items():
                writer.change(wire, now, word >> line & 1)
            now += cycles * program.clock_period_ns
    finally:
        writer.close(now)
