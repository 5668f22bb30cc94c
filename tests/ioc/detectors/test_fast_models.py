"""The fast detector models against the slice-by-slice ones, on random small programs."""

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sequencer
from ioc.detectors.ccd.video import INVERTED_BITS
from sequencer.firmware.board import predict
from sequencer.firmware.engine import STARVED, preview
from sequencer.firmware.tree import Tree
from tests.support import lab
from tests.support.programs import function, routines
from tests.support.slow_models import SlowAladdin, SlowCcd
from tests.support.small import BIAS, GAIN

COUNTS = st.sampled_from([0, 1, 1, 1, 2, 3, 5, 30])


def random_function(draw, name, clocks, held=""):
    levels = st.lists(st.integers(0, 1), min_size=len(clocks), max_size=len(clocks))
    rows = draw(st.lists(st.tuples(st.integers(150, 900), levels), min_size=2, max_size=6))
    slices = [f"{cycles} = {', '.join(map(str, row))}" for cycles, row in rows]
    return function(name, *slices, clocks=", ".join(clocks)) + held


def played(program):
    """Every slice of Go, between two glimpses of the idle word."""
    assume(sequencer.timing(program)["mains"]["Go"] < 4_000_000)
    _, fault = preview(Tree(program.words), program.mains["Go"])
    assume(fault != STARVED)  # a long loop round calls of count 0; any other fault fails the test
    idle = [(0, program.words[0x100000])]
    return idle + list(sequencer.trace(program, "Go")) + idle


@st.composite
def ccd_programs(draw):
    """Loops that record nothing come first."""
    source = random_function(
        draw, "Wild", ["P1", "P2", "P3", "S1", "S2", "S3", "RG", "RST", "RU", "RD", "TRG", "SHU"]
    )
    source += random_function(draw, "Stir", ["P1", "P2", "P3", "S1", "S2", "S3", "RG", "RU", "SHU"])
    usual = ["RowForward", "RowForward", "RowBack", "SkipPixel", "ReadPixel", "Stir"]
    source += (
        routines(draw, usual, COUNTS).replace("R0", "Q0").replace("R1", "Q1").replace("R2", "Q2")
    )
    source += routines(draw, [*usual, "ReadPixel", "Wild"], st.integers(0, 4), levels=2)
    return (
        source
        + "[mains]\nGo:\nJSR Q2\nCALL OpenImage\nJSR R1 repeat(2)\n"
        + "JSR ReadRow repeat(7)\nCALL CloseImage\nEND"
    )


@given(ccd_programs(), st.sampled_from(["e2v", "itl"]))
def test_ccd(source, vendor):
    scene = np.random.default_rng(0).uniform(1e3, 2e4, (12, 32))
    bench = lab.Ccd(scene, True, vendor, source, rows=6, columns=4)
    stretches, segment = played(bench.program), bench.first_segment(scene)
    (expected,) = SlowCcd(bench.spec.wiring, stretches[0][1], segment, segment * 0.02).play(
        stretches
    )
    bench.wait(0.02, lit=True)
    (words,) = bench.run("Go")
    expected = np.clip(bench.spec.bias_adu + expected * 10 / bench.spec.ramp_ns, 0, 2**18 - 1)
    assert_allclose((words ^ INVERTED_BITS)[::16], expected, atol=0.7)


@st.composite
def aladdin_programs(draw):
    clocks = ["SSYNC", "S1", "S2", "SOE", "FSYNC", "F1", "F2", "VRSTR", "TRG"]
    source = random_function(draw, "ReadOddB", clocks, "constants: VRSTOFF=1\n")
    usual = [
        "StepS1",
        "StepS2",
        "OpenRow",
        "SkipTwoBlocks",
        "ReadPairA",
        "ReadPairB",
        "ReadEvenA",
        "ReadOddA",
        "ReadOddB",
    ]
    source += routines(draw, [*usual, "GlobalReset"], COUNTS)
    return (
        source
        + "[mains]\nGo:\nJSR R2\nCALL OpenFrame\nCALL StepS1\n"
        + "JSR R1\nJSR FourRows\nCALL CloseFrame\nEND"
    )


@given(aladdin_programs())
def test_aladdin(source):
    scene = np.random.default_rng(0).uniform(1e5, 4e6, (32, 32))
    bench = lab.Infrared(scene, True, 32, source)
    stretches = played(bench.program)
    (expected,) = SlowAladdin(bench.spec.wiring, stretches[0][1], scene).play(stretches)
    assert_allclose(bench.run("Go")[0], BIAS + expected / GAIN, atol=0.6)


FRAMING_CYCLES = st.sampled_from([3, 20, 48, 49, 98, 146, 147, 148, 149, 196, 197, 250])
RARELY = st.sampled_from([0, 0, 0, 1])


@given(
    st.lists(st.tuples(FRAMING_CYCLES, st.integers(0, 1), RARELY, RARELY), min_size=2, max_size=8),
    st.integers(1, 5),
)
def test_the_checker_the_prediction_and_the_emulator_frame_images_alike(rows, count):
    slices = [f"{cycles} = {trigger}, {start}, {end}" for cycles, trigger, start, end in rows]
    source = function("Wild", *slices, clocks="TRG, SOI, EOI")
    source += f"[mains]\nGo:\nCALL Wild repeat({count})\nCALL CloseImage\nEND"
    bench = lab.Ccd(0, True, "e2v", source, rows=6, columns=4)
    stretches, empty = played(bench.program), np.zeros((6, 4))
    expected = [
        len(i) for i in SlowCcd(bench.spec.wiring, stretches[0][1], empty, empty).play(stretches)
    ]
    assert [len(words) // 16 for words in bench.run("Go")] == expected
    layout = predict(bench.kind.follow, Tree(bench.program.words), bench.program.mains["Go"])
    assert [sum(scan.widths) for scan in layout.scans] == expected
    assert sequencer.check(bench.program).pixels["Go"] == sum(expected)
