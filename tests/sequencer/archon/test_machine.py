"""Timing scripts, against hand counts and against playing every pass."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ioc.detectors.archon.setup import from_file
from ioc.detectors.archon.spec import ArchonConfig
from sequencer.archon import reader
from sequencer.archon.machine import Machine
from sequencer.archon.script import compile_script
from sequencer.archon.taps import geometry_of
from tests.support import needs_shared
from tests.support.archon import LINES, PIXELS, PROFILES, REAL, small_acf


class Plodding(Machine):
    def _skip(self, then, most, until):
        return 0


def machine_of(file, kind=Machine, **parameters):
    machine = kind(compile_script(file), geometry_of(file))
    machine.parameters |= parameters
    return machine


def test_times_are_those_of_a_hand_count_and_long_loops_cost_nothing():
    machine = machine_of(small_acf(), EXPOSURES=2, INTMS=1_000_000)
    machine.run(10**12)
    first, _ = machine.frames
    pixel = 1 + (1 + 197) + 1
    line = (1 + 5000) + 1 + PIXELS * pixel + 1
    assert first.fall - first.rise == 1_000_000 * 100_000
    assert first.end - first.start == (LINES - 1) * line + (PIXELS - 1) * pixel + 1
    assert machine.parameters["EXPOSURES"] == 0 and machine.steps < 2000


@settings(max_examples=40)
@given(*[st.integers(0, 9)] * 2, *[st.integers(1, 8)] * 2, st.integers(0, 4), st.integers(1, 9000))
def test_loops_in_closed_form_equal_every_pass_played(lines, pixels, high, wide, times, stride):
    """Too many and too few pixels and lines included, and however often it is interrupted."""
    file = small_acf(LINECOUNT=high, PIXELCOUNT=wide, LINE12="Open; Wait(5)")
    values = {"LINES": lines, "PIXELS": pixels, "ROWTICKS": 9, "PIXELTICKS": 2, "INTMS": times}
    quick, slow = (machine_of(file, k, EXPOSURES=3, **values) for k in (Machine, Plodding))
    slow.run(9000)
    for until in (*range(stride, 9000, stride), 9000):
        quick.run(until)
    assert quick.frames == slow.frames
    if lines >= high:
        assert quick.completed == (3 if pixels >= wide else 0)


def test_a_goto_out_of_a_subroutine_wraps_the_stack():
    machine = machine_of(small_acf(LINE13="Wait; GOTO Idle"), EXPOSURES=40, INTMS=5)
    machine.run(10**8)
    assert machine.parameters["EXPOSURES"] == 0 and machine.frames == []


@needs_shared
@pytest.mark.parametrize(
    ("name", "ticks"),
    [
        ("lvm_100khz", 1 + 10 * 100_001 + 1),
        ("lvm_2021_crlf", 100_000),
        ("boss_v8", 100_000),
        ("90prime", 100_000),
        ("osu4k_1amp", 100_000),
    ],
)
def test_a_unit_of_real_scripts_time(name, ticks):
    setup = from_file(ArchonConfig(host="x", acf=str(REAL / f"{name}.acf"), profile=PROFILES[name]))
    short, long = (setup._frames(units, 1)[0] for units in (1000, 3000))
    per_unit = ((long.fall - long.rise) - (short.fall - short.rise)) / 2000
    assert per_unit == ticks


@needs_shared
def test_a_real_line_takes_what_a_hand_count_says():
    """The 2021 LVM script, with ST=12, STM1=11 and AT=9000."""
    machine = machine_of(reader.read(REAL / "lvm_2021_crlf.acf"))
    machine.run(10**12, frames=1)
    serial = 5 * 13 + 12 + 1
    pixel = 25 + 1 + (1 + serial) + 1 + 441 + 11 + 441 + 1
    vertical = 6 * 9001 + 1
    line = (1 + vertical) + 2 * 9001 + 3 * 13 + 5 + 2061 * pixel + 10001 + 1 + 3 * 13 + 1
    frame = machine.frames[0]
    # Two more calls lie between a line's first pixel and its last.
    assert frame.end - frame.start == 2039 * line + 2059 * pixel + 2 + 1
