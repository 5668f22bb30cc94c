"""Predicts what only a board would reveal."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice

from sequencer.diagnostics import Diagnostic
from sequencer.firmware import hardware as hw
from sequencer.firmware.engine import MAX_PREVIEW, Run, fault_of
from sequencer.firmware.tree import Tree
from sequencer.language.functions import one_slice_warning
from sequencer.program import Program
from sequencer.waveform.events import Block, Kind
from sequencer.waveform.reducer import Reducer
from sequencer.waveform.tree import Fault


@dataclass(frozen=True)
class Findings:
    """What the checker learned of a program.

    `pixels` gives each main's conversions inside images: its pixels on each channel.
    """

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
        findings.pixels[name] = run.count[Kind.CONVERT]
        findings.images[name] = run.count[Kind.OPEN]
        for message, hint in [*problems, *_image_problems(run)]:
            span = program.span("main", name)
            findings.warnings.append(Diagnostic("warning", span, f"main {name}: {message}", hint))
    return findings


def _stored_slice_warnings(program: Program, tree: Tree) -> Iterator[Diagnostic]:
    """For a program without source, on which the compiler has had no say."""
    for name, number in program.functions.items():
        span = program.span("function", name)
        played = len(tree.functions[number])
        if played == 1:
            yield Diagnostic("warning", span, *one_slice_warning(name, number))
        rest = range(number * hw.SLICES + played, (number + 1) * hw.SLICES)
        if any(program.words.get(table + i) for table in (hw.OUTPUTS, hw.TIMES) for i in rest):
            message = f"slice {played} of {name} is stored as zero: it and those after it vanish"
            yield Diagnostic("warning", span, message)


def _run_problems(tree: Tree, address: int, blocks: list[Block]) -> Iterator[tuple[str, str]]:
    if address % 4 or address > hw.LAST_START_ADDRESS:
        yield f"the board cannot start address {address}", "it takes multiples of 4 up to 124"
    run = Run(tree, address)
    reducer = Reducer()
    try:
        blocks.extend(reducer.reduce(piece.node) for piece in islice(run, MAX_PREVIEW))
        fault = fault_of(tree, address) if len(blocks) == MAX_PREVIEW else ""
    except Fault as error:
        fault = str(error)
    if fault:
        hint = "lengthen the function, or repeat the CALL and not its JSR"
        yield fault, hint if "starvation" in fault else ""
    if run.prefetch.gave_up:
        yield "it has too many distinct calls to rule out queue starvation", ""


def _image_problems(run: Block) -> Iterator[tuple[str, str]]:
    @cache
    def least(block: Block) -> dict[Kind, int]:
        """The least value of each kind of event."""
        found = [(kind, value) for kind, _, value in block.events]
        found += [pair for part, _ in block.parts for pair in least(part).items()]
        return dict(sorted(found, reverse=True))

    gaps = least(run)
    if gaps.get(Kind.CLOSE) == 0 and Kind.MISSED not in gaps:
        yield "SOI without EOI: only the end of the run closes the image", ""
    if Kind.OVERLAP in gaps:
        yield "SOI and EOI are high together, which makes empty images", ""
    if Kind.LOST in gaps:
        message = f"conversions are too close together ({gaps[Kind.LOST]} cycles), so some are lost"
        yield message, f"TRG rises must be at least {hw.CONVERSION_CYCLES} cycles apart"
    hint = f"EOI must be high {hw.EOI_CYCLES} cycles or more after the last TRG"
    for kind, effect in (Kind.DROPPED, "so that pixel is dropped"), (Kind.MISSED, "and is missed"):
        if kind in gaps:
            yield f"EOI comes {gaps[kind]} cycles after the last TRG, {effect}", hint
