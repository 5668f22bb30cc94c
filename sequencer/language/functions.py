"""Encodes a function's slices as output words and stored times."""

from collections.abc import Mapping

from sequencer.diagnostics import AlreadyReported, Report, SourceError, Span, suggest
from sequencer.firmware import hardware as hw
from sequencer.units import format_ns

from .expressions import Evaluator
from .syntax import Function, Slice, Unit


class FunctionEncoder:
    def __init__(
        self, unit: Unit, clocks: Mapping[str, int], evaluator: Evaluator, report: Report
    ) -> None:
        self._unit = unit
        self._clocks = clocks
        self._evaluator = evaluator
        self._report = report

    def encode(self, function: Function, number: int) -> dict[int, int]:
        """All 32 registers of the function."""
        name = function.name
        slices = function.slices
        listed = function.clocks
        if function.broken:
            raise AlreadyReported
        if listed is None or not slices:
            raise SourceError(name, f"function {name.word} needs `clocks:` and `slices:`")
        if len(slices) > hw.SLICES:
            message = f"{name.word} has {len(slices)} slices; the limit is {hw.SLICES}"
            raise SourceError(slices[hw.SLICES].span, message)
        if len(slices) == 1:
            self._report.warn(name, *one_slice_warning(name.word, number))
        bits = [self._bit(clock) for clock in listed]
        for index, clock in enumerate(listed):
            if bits[index] in bits[:index]:
                self._report.warn(clock, f"the line of {clock.word} is listed twice: a 1 wins")
        held = fixed = 0
        for clock, level in function.constants:
            bit = self._bit(clock)
            if bit in bits:
                message = f"clock {clock.word} is both listed and constant: the constant wins"
                self._report.warn(clock, message)
            held = held | bit if level else held & ~bit
            fixed |= bit
        base = number * hw.SLICES
        words = {t + base + i: 0 for t in (hw.OUTPUTS, hw.TIMES) for i in range(hw.SLICES)}
        for index, piece in enumerate(slices):
            with self._report:
                if len(piece.levels) != len(bits):
                    message = f"the slice has {len(piece.levels)} values, but {name.word} lists"
                    names = ", ".join(clock.word for clock in listed)
                    raise SourceError(piece.span, f"{message} {len(bits)} clocks", f"give {names}")
                high = {bit for bit, level in zip(bits, piece.levels, strict=True) if level}
                words[hw.OUTPUTS + base + index] = held | sum(high) & ~fixed
                words[hw.TIMES + base + index] = self._stored_time(piece, index, len(slices))
        return words

    def _bit(self, clock: Span) -> int:
        if clock.word in self._clocks:
            return 1 << self._clocks[clock.word]
        if clock.word in self._unit.broken or clock.word in self._unit.clocks:
            raise AlreadyReported
        raise SourceError(clock, f"undefined clock {clock.word}", suggest(clock.word, self._clocks))

    def _stored_time(self, piece: Slice, index: int, count: int) -> int:
        span = piece.duration
        period = self._evaluator.period_ns
        overhead = hw.slice_overhead(index, count)
        cycles = self._evaluator.evaluate(span)
        stored = cycles - overhead
        shortest = f"make it at least {(overhead + 1) * period} ns"
        if stored < 0:
            raise SourceError(span, f"a slice of {cycles} cycles is too short to store", shortest)
        if stored > hw.MAX_SLICE:
            stored &= hw.MAX_SLICE
            real = stored + overhead
            self._report.warn(
                span,
                f"the slice is too long for 16 bits: {format_ns(cycles * period)} is cut to "
                f"{format_ns(real * period)} ({real} cycles)",
                f"split it: a slice holds {format_ns((hw.MAX_SLICE + overhead) * period)}",
            )
        if stored == 0:
            if index == 0:
                effect = "the first slice is stored as zero, and lasts 2 cycles"
            elif index == count - 1:
                effect = "the last slice is stored as zero, and vanishes"
            else:
                effect = "the slice is stored as zero: it vanishes, and so do those after it"
            self._report.warn(span, effect, shortest)
        return stored


def one_slice_warning(name: str, number: int) -> tuple[str, str]:
    when = "a run that calls it hangs"
    if number == 0:
        when = "firmware since May 2022 hangs at END"
    return f"function {name} has only one slice: {when}", "split it into two slices"
