"""What differs in effect between two programs."""

from collections.abc import Iterator, Mapping
from difflib import ndiff
from itertools import zip_longest

from sequencer.firmware.tree import function_slices
from sequencer.program import Program
from sequencer.units import format_ns
from sequencer.waveform.tree import Slices

from .disasm import instructions
from .timing import timing
from .trace import line_names


def diff(old: Program, new: Program) -> list[str]:
    """One line for each difference. Comments, layout and constants' names do not count."""
    lines = []
    if old.clock_period_ns != new.clock_period_ns:
        lines.append(f"clockperiod: {old.clock_period_ns} ns -> {new.clock_period_ns} ns")
    names = line_names(old) | line_names(new)
    lines += _membership("function", old.functions, new.functions)
    if old.function_name(0) != new.function_name(0):
        lines.append(f"idle function: {old.function_name(0)} -> {new.function_name(0)}")
    for name in (name for name in old.functions if name in new.functions):
        before, after = (_slices_ns(program, name) for program in (old, new))
        lines += [f"function {name}: {change}" for change in _slice_changes(before, after, names)]
    lines += _changes("pointer", *({n: p.pointer_value(n) for n in p.pointers} for p in (old, new)))
    lines += _changes("trigger", *({str(n): m for n, m in p.triggers.items()} for p in (old, new)))
    if old.main != new.main:
        lines.append(f"default main: {old.main} -> {new.main}")
    old_timing = timing(old)
    new_timing = timing(new)
    for kind, was, now in (
        ("subroutine", old.subroutines, new.subroutines),
        ("main", old.mains, new.mains),
    ):
        lines += _membership(kind, was, now)
        for name in (name for name in was if name in now):
            edits = ndiff(instructions(old, was[name]), instructions(new, now[name]))
            lines += [f"{kind} {name}: {edit}" for edit in edits if edit[0] in "+-"]
            first = old_timing[f"{kind}s"][name]
            second = new_timing[f"{kind}s"][name]
            if first != second:
                lines.append(f"{kind} {name}: {_lasts(old, first)} -> {_lasts(new, second)}")
    return lines


def _lasts(program: Program, cycles: int | None) -> str:
    if cycles is None:
        return "no end"
    return f"{format_ns(cycles * program.clock_period_ns)} ({cycles} cycles)"


def _slices_ns(program: Program, name: str) -> Slices:
    slices = function_slices(program.words, program.functions[name])
    return tuple((cycles * program.clock_period_ns, word) for cycles, word in slices)


def _membership(kind: str, old: Mapping[str, object], new: Mapping[str, object]) -> list[str]:
    removed = [f"{kind} {name}: removed" for name in old if name not in new]
    return removed + [f"{kind} {name}: added" for name in new if name not in old]


def _changes(kind: str, *tables: Mapping[str, object]) -> list[str]:
    old, new = tables
    changed = [f"{kind} {n}: {old[n]} -> {new[n]}" for n in old if n in new and old[n] != new[n]]
    return _membership(kind, old, new) + changed


def _slice_changes(old: Slices, new: Slices, names: Mapping[int, str]) -> Iterator[str]:
    for index, (before, after) in enumerate(zip_longest(old, new)):
        if before is None or after is None:
            verb = "added" if before is None else "removed"
            yield f"slice {index} {verb} ({format_ns((before or after)[0])})"
        elif before != after:
            changes = []
            if before[0] != after[0]:
                changes.append(f"{format_ns(before[0])} -> {format_ns(after[0])}")
            changes += [
                f"{name} {before[1] >> line & 1} -> {after[1] >> line & 1}"
                for line, name in names.items()
                if (before[1] ^ after[1]) >> line & 1
            ]
            yield f"slice {index}: {', '.join(changes)}"
