"""Seeded property tests. HYPOTHESIS_PROFILE=long runs many more, unseeded."""

from contextlib import suppress

from hypothesis import assume, given
from hypothesis import strategies as st

import sequencer
from sequencer.compiled import parse_compiled
from sequencer.firmware.engine import preview
from sequencer.firmware.fetch import cost
from sequencer.firmware.tree import Tree
from sequencer.waveform.tree import Call
from tests.support.programs import random_programs, with_main

NOISE = st.sampled_from(
    [
        *"@#:=,()[]*-+<0159x \n\t\0\u00b5\u0663\u00b2",
        "9" * 30,
        "RTS",
        "END",
        "DO",
        "JSR Go",
        "0x",
        "ns",
        "1e9",
    ]
)


@given(random_programs())
def test_round_trips(source):
    program = sequencer.compile_text(source)
    text = sequencer.format_compiled(program)
    for again in (
        parse_compiled(text),
        sequencer.compile_text(sequencer.disassemble(parse_compiled(text))),
    ):
        assert sequencer.format_compiled(again) == text
        assert sequencer.diff(program, again) == []


@given(random_programs())
def test_closed_form_timing_equals_the_trace(source):
    program = sequencer.compile_text(source)
    assume(not sequencer.check(program).warnings)
    traced = sum(cycles for cycles, _ in sequencer.trace(program, "Go"))
    assert traced == sequencer.timing(program)["mains"]["Go"] + 20


def entries(nodes, clock):
    """Yields each queue entry's length, with `clock[0]` at the cycle that it is decoded."""
    for node in nodes:
        if not node.count:
            clock[0] += 1
        elif isinstance(node, Call):
            yield node.cycles
            clock[0] += 4
        else:
            for _ in range(node.count):
                clock[0] += 2
                yield from entries(node.body, clock)
                clock[0] += 3
            clock[0] += 2


@given(random_programs(shortest=3, counts=(0, 1, 1, 1, 2, 30, 700)))
def test_starvation_agrees_with_following_every_entry(source):
    tree = Tree(sequencer.compile_text(source).words)
    *body, _ = tree.routine(0)
    assume(sum(cost(node).cycles for node in body) <= 500_000)
    clock, starts, now, starved = [1], [], None, False
    for cycles in entries(body, clock):
        clock[0] = max(clock[0], starts[-1024] if len(starts) >= 1024 else 0)
        now = clock[0] + 6 if now is None else now
        if starved := clock[0] + 6 > now:
            break
        starts.append(now)
        now += cycles
    pieces, fault = preview(tree, 0)
    assert bool(fault) == (starved or clock[0] + 5 > now)
    assert pieces[0].node.cycles == now - starts[0] + 20 * (not fault)


def mutated(text):
    edits = st.lists(
        st.tuples(st.integers(0, len(text)), st.integers(0, 8), NOISE), min_size=1, max_size=3
    )

    def apply(edits):
        result = text
        for at, length, new in edits:
            result = result[:at] + new + result[at + length :]
        return result

    return edits.map(apply)


SOURCE = (
    with_main("SET n 2\nWHILE n > 0 DO\nJSR @Where repeat(n * (1 + Tick))\nSET n n - 1\nDONE")
    + "[triggers]\n0: Go"
)


def survives(read, text):
    """It is refused with a located message, or every tool can work on it."""
    try:
        program = read(text)
    except sequencer.CompileError as error:
        assert str(error).startswith("<text>:")
        return
    assert set(sequencer.timing(program)["mains"]) == set(sequencer.check(program).pixels)
    assert sequencer.disassemble(program) and sequencer.diff(program, program) == []
    with suppress(sequencer.Fault):
        assert (
            sum(cycles for cycles, _ in sequencer.trace(program, program.main, cycles=500)) <= 500
        )


@given(mutated(SOURCE))
def test_mutated_source_never_crashes(text):
    survives(sequencer.compile_text, text)


COMPILED = sequencer.format_compiled(sequencer.compile_text(SOURCE))


@given(
    mutated("\n".join(line for line in COMPILED.splitlines() if not line.endswith("0x00000000")))
)
def test_a_mutated_compiled_file_never_crashes(text):
    survives(parse_compiled, text)
