"""Refuses recursion, and JSR chains deeper than the board's stack."""

from collections.abc import Mapping

from sequencer.diagnostics import Report, SourceError, Span
from sequencer.firmware import hardware as hw


def check_nesting(
    words: Mapping[int, int],
    mains: Mapping[str, int],
    subroutines: Mapping[str, int],
    spans: Mapping[int, Span],
    report: Report,
) -> None:
    """Follows every JSR, through pointers at their initial values."""
    names = {address: name for name, address in {**mains, **subroutines}.items()}
    heights: dict[int, int] = {}

    def height(start: int, callers: list[int]) -> int:
        chain = [*callers, start]
        address = start
        deepest = 0
        while instruction := hw.decode(words[hw.PROGRAM + address]):
            span = spans[address]
            target = instruction.target
            address += 1
            if instruction.is_call:
                continue
            if instruction.target_indirect:
                target = words.get(instruction.target_kind.value + target, 0)
            if hw.PROGRAM + target not in words:
                raise SourceError(span, f"no routine holds address {target:#05x}")
            if target in chain:
                cycle = [names.get(a, hex(a)) for a in [*chain[chain.index(target) :], target]]
                raise SourceError(span, f"recursion: {' -> '.join(cycle)}")
            if len(chain) + heights.get(target, 0) > hw.STACK_DEPTH:
                message = f"subroutines nest deeper than the limit of {hw.STACK_DEPTH} levels"
                raise SourceError(span, message)
            if target not in heights:
                heights[target] = height(target, chain)
            deepest = max(deepest, heights[target] + 1)
        return deepest

    with report:
        for start in names:
            height(start, [])
