"""Programs that differ only in how they are written give the same image."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sequencer
from ioc.detectors.ccd.video import INVERTED_BITS
from tests.support import lab
from tests.support.programs import function

CCD_CLOCKS = ["P1", "P2", "P3", "P4", "S1", "S2", "S3", "RG", "RST", "RU", "RD", "SHU"]
ALADDIN_CLOCKS = ["SSYNC", "S1", "S2", "SOE", "FSYNC", "F1", "F2", "VRSTR", "VRSTOFF"]


def written(draw, name, clocks, rows, calls):
    """The function `name` and the main Go, with slices split and loops rolled in random ways."""
    slices = []
    for cycles, levels in rows:
        first = draw(st.sampled_from([0, 0, cycles // 3]))
        slices += [f"{n} = {', '.join(map(str, levels))}" for n in (first, cycles - first) if n]
    routines, main = ["[subroutines]"], ["[mains]", "Go:"]
    for number, (call, count) in enumerate(calls):
        way = draw(st.sampled_from(["rolled", "halves", "unrolled", "subroutine"]))
        if way == "halves":
            main += [f"{call} repeat({n})" for n in (count // 2, count - count // 2)]
        elif way == "unrolled":
            main += [call] * count
        elif way == "subroutine":
            routines += f"Part{number}:", call, "RTS"
            main.append(f"JSR Part{number} repeat({count})")
        else:
            main.append(f"{call} repeat({count})")
    return function(name, *slices, clocks=", ".join(clocks)) + "\n".join([*routines, *main, "END"])


@st.composite
def pairs(draw, name, clocks, opening, usual, closing):
    levels = st.lists(st.integers(0, 1), min_size=len(clocks), max_size=len(clocks))
    rows = draw(st.lists(st.tuples(st.integers(30, 300), levels), min_size=2, max_size=5))
    chosen = st.sampled_from([f"CALL {one}" for one in (name, name, *usual)])
    calls = draw(
        st.lists(st.tuples(chosen, st.sampled_from([1, 2, 7, 40])), min_size=1, max_size=5)
    )
    calls = [*((call, 1) for call in opening), *calls, *((call, 1) for call in closing)]
    return [written(draw, name, clocks, rows, calls) for _ in range(2)]


def assert_same_image(benches, invert=0):
    first, second = (list(sequencer.trace(bench.program, "Go")) for bench in benches)
    assert first == second
    for bench in benches:
        bench.wait(0.02, lit=True)
    (one,), (other,) = (bench.run("Go") for bench in benches)
    assert_allclose(one ^ invert, other ^ invert, atol=1)  # a sum in another order may round


@settings(max_examples=60)
@given(
    pairs(
        "Wild",
        CCD_CLOCKS,
        ["CALL RowForward", "CALL OpenImage"],
        ["RowForward", "RowBack", "SkipPixel", "ReadPixel"],
        ["CALL ReadPixel", "JSR ReadRow", "CALL CloseImage"],
    )
)
def test_a_ccd(sources):
    scene = np.random.default_rng(0).uniform(1e3, 2e4, (12, 32))
    benches = [lab.Ccd(scene, True, "e2v", source, rows=6, columns=4) for source in sources]
    assert_same_image(benches, INVERTED_BITS)


@settings(max_examples=60)
@given(
    pairs(
        "ReadOddB",
        ALADDIN_CLOCKS,
        ["CALL OpenFrame"],
        ["StepS1", "StepS2", "SkipFourRows", "OpenRow", "SkipTwoBlocks", "ReadPairA"],
        ["JSR FourRows", "CALL CloseFrame"],
    )
)
@pytest.mark.slow
def test_an_aladdin(sources):
    scene = np.random.default_rng(0).uniform(1e5, 2e6, (32, 32))
    assert_same_image([lab.Infrared(scene, True, 32, source) for source in sources])


@pytest.mark.parametrize(("half_ns", "count"), [(1200, 1), (60, 20), (30, 40)])
def test_a_ramp_integrates_for_as_long_as_it_lasts(half_ns, count):
    """The node holds one pixel of 500 electrons, and the gain of 1 is for a ramp of 610 ns."""
    held = "constants: P2=1, P3=1, S1=1\n"
    source = function("Shift", "100 ns = 0, 1", "100 ns = 1, 0", clocks="S1, S3")
    source += "constants: P2=1, P3=1\n"
    source += function("Up", *[f"{half_ns} ns = 1"] * 2, clocks="RU") + held
    source += function("Take", "100 ns = 1", "2 us = 0", clocks="TRG") + held
    source += f"""[mains]\nGo:\nCALL OpenImage\nCALL RowForward\nCALL SkipPixel repeat(11)
        CALL Shift\nCALL Up repeat({count})\nCALL Take\nCALL CloseImage\nEND"""
    bench = lab.Ccd(500, True, "e2v", source)
    bench.wait(1, lit=True)
    assert_allclose(bench.signal("Go"), 500 * 2400 / 610, atol=0.5)
