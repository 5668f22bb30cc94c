"""Predicts what only a board would reveal."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice, pairwise
from typing import NamedTuple

from sequencer.diagnostics import Diagnostic
from sequencer.firmware import hardware as hw
from sequencer.firmware.engine import MAX_PREVIEW, Fault, Run
from sequencer.firmware.events import Block, Event, Kind, Reducer
from sequencer.firmware.tree import Tree
from sequencer.language.functions import one_slice_warning
from sequencer.program import Program


@dataclass(frozen=True)
class Findings:
    """`pixels` gives each main's conversions inside images: its pixels on each channel."""

    warnings: list[Diagnostic]
    pixels: dict[str, int]
    images: dict[str, int]


def check(program: Program) -> Findings:
    """The compiler's warnings, and what running each main with the present pointers would show."""
    tree = Tree(program.words)
    findings = Findings(list(program.warnings), {}, {})
    if not any(span.word == name for (_, name), span in program.spans.items()):
        findings.warnings.extend(_stored_slice_warnings(program, tree))
    for name, address in program.mains.items():
        blocks: list[Block] = []
        problems = list(_run_problems(tree, address, blocks))
        run = Block((block, 1) for block in blocks)
        findings.pixels[name], findings.images[name] = run.count[Kind.CONVERT], run.count[Kind.OPEN]
        for message, hint in [*problems, *_image_problems(run)]:
            span = program.span("main", name)
            findings.warnings.append(Diagnostic("warning", span, f"main {name}: {message}", hint))
    return findings


def _stored_slice_warnings(program: Program, tree: Tree) -> Iterator[Diagnostic]:
    """For a program without source, on which the compiler has had no say."""
    for name, number in program.functions.items():
        span, played = program.span("function", name), len(tree.functions[number])
        if played == 1:
            yield Diagnostic("warning", span, *one_slice_warning(name, number))
        rest = range(number * hw.SLICES + played, (number + 1) * hw.SLICES)
        if any(program.words.get(table + i) for table in (hw.OUTPUTS, hw.TIMES) for i in rest):
            message = f"slice {played} of {name} is stored as zero: it and those after it vanish"
            yield Diagnostic("warning", span, message)


def _run_problems(tree: Tree, address: int, blocks: list[Block]) -> Iterator[tuple[str, str]]:
    if address % 4 or address > hw.LAST_START_ADDRESS:
        yield f"the board cannot start address {address}", "it takes multiples of 4 up to 124"
    run, reducer = Run(tree, address), Reducer()
    try:
        blocks.extend(reducer.reduce(piece.node) for piece in islice(run, MAX_PREVIEW))
    except Fault as fault:
        starved = "starvation" in str(fault)
        yield f"{fault}", "lengthen the function, or repeat the CALL and not its JSR" * starved
    if run.prefetch.gave_up:
        yield "it has too many distinct calls to rule out queue starvation", ""


class _Gaps(NamedTuple):
    """A block's first and last event, and the least time between neighbours of two kinds."""

    first: Event
    last: Event
    least: dict[tuple[Kind, Kind, int], int]


def _image_problems(run: Block) -> Iterator[tuple[str, str]]:
    @cache
    def gaps(block: Block) -> _Gaps:
        least: dict[tuple[Kind, Kind, int], int] = {}
        ends = [(event, event) for event in block.events]

        def note(before: Event, after: Event, gap: int) -> None:
            key = before.kind, after.kind, after.value if after.kind is Kind.CLOSE else 0
            least[key] = min(gap, least.get(key, gap))

        start = 0
        for part, repeat in block.parts:
            if part.count:
                first, last, inner = gaps(part)
                least |= {key: min(gap, least.get(key, gap)) for key, gap in inner.items()}
                if repeat > 1:
                    note(last, first, part.cycles - last.cycle + first.cycle)
                final = start + part.cycles * (repeat - 1) + last.cycle
                ends.append((first._replace(cycle=start + first.cycle), last._replace(cycle=final)))
            start += part.cycles * repeat
        for (_, before), (after, _) in pairwise(ends):
            note(before, after, after.cycle - before.cycle)
        return _Gaps(ends[0][0], ends[-1][1], least)

    for (before, after, eoi_cycles), gap in gaps(run).least.items() if run.count else ():
        if after is Kind.CLOSE and not eoi_cycles:
            yield "SOI without EOI: only the end of the run closes the image", ""
        elif before is after is Kind.CONVERT and gap < hw.CONVERSION_CYCLES:
            message = f"conversions are too close together ({gap} cycles), so some are lost"
            yield message, f"TRG rises must be at least {hw.CONVERSION_CYCLES} cycles apart"
        elif before is Kind.CONVERT and after is Kind.CLOSE:
            hint = f"EOI must be high {hw.EOI_CYCLES} cycles or more after the last TRG"
            if gap < hw.CONVERSION_CYCLES - 1:
                yield f"EOI comes {gap} cycles after the last TRG, so that pixel is dropped", hint
            elif gap + eoi_cycles <= hw.EOI_CYCLES:
                yield f"EOI comes {gap} cycles after the last TRG, and is missed", hint
