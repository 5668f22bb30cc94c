"""Timing scripts, against hand counts and against playing every pass."""

from dataclasses import replace
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sequencer.archon.machine import Clocked, Machine
from sequencer.archon.script import MAX_PARAMETER, compile_script
from sequencer.archon.taps import geometry_of
from tests.sequencer.archon.samples import program, sample
from tests.support import needs_shared

LINES, PIXELS = 24, 40
MILLION = 1_000_000


class Plodding(Machine):
    def _skip(self, then, most, until):
        return 0


def machine_of(file, kind=Machine, **parameters):
    machine = kind(compile_script(file), geometry_of(file))
    machine.parameters |= parameters
    return machine


def small_acf(**changes):
    size = {"PIXELCOUNT": PIXELS, "LINECOUNT": LINES, "Pixels": PIXELS, "Lines": LINES}
    return sample().changed(size | changes, "a test")


def outcome(machine):
    names = "tick address control lit rise fall parameters frames frame completed played"
    return {name: getattr(machine, name) for name in names.split()}


def test_times_are_those_of_a_hand_count_and_long_loops_cost_nothing():
    machine = machine_of(small_acf(), EXPOSURES=2, INTMS=1_000_000)
    machine.run(10**12)
    first, _ = machine.frames
    pixel = 1 + (1 + 197) + 1
    line = (1 + 5000) + 1 + PIXELS * pixel + 1
    assert first.fall - first.rise == 1_000_000 * 100_000
    assert first.end - first.start == (LINES - 1) * line + (PIXELS - 1) * pixel + 1
    assert machine.parameters["EXPOSURES"] == 0 and machine.steps < 2000


@given(*[st.integers(0, 9)] * 2, *[st.integers(1, 8)] * 2, st.integers(0, 4), st.integers(1, 9000))
def test_loops_in_closed_form_equal_every_pass_played(lines, pixels, high, wide, times, stride):
    """Too many and too few pixels and lines included, and however often it is interrupted."""
    file = small_acf(LINECOUNT=high, PIXELCOUNT=wide, LINE12="Open; Wait(5)")
    values = {"LINES": lines, "PIXELS": pixels, "ROWTICKS": 9, "PIXELTICKS": 2, "INTMS": times}
    quick, slow = (machine_of(file, k, EXPOSURES=3, **values) for k in (Machine, Plodding))
    slow.run(9000)
    for until in (*range(stride, 9000, stride), 9000):
        quick.run(until)
    assert outcome(quick) == outcome(slow)
    if lines >= high:
        assert quick.completed == (3 if pixels >= wide else 0)


def test_a_goto_out_of_a_subroutine_wraps_the_stack():
    machine = machine_of(small_acf(LINE13="Wait; GOTO Idle"), EXPOSURES=40, INTMS=5)
    machine.run(10**8)
    assert machine.parameters["EXPOSURES"] == 0 and machine.frames == []


def random_script(random):
    """A main loop and three routines, each of which may call the later ones."""
    pick = random.choice

    def state():
        return pick(["Wait", "Wait", "Wait", "Open", "Shut", "Row", "Sampled", "Rest"])

    def piece(label, callees):
        name, count = pick("PQT"), pick(["P", "Q", "N", 1, 2, 5, 9, 40])
        test = pick(["IF ", "IF !"]) + pick("PQT")
        pixel = ["Sample", "Sampled"]
        pieces = [
            [f"{state()}; {state()}({pick([1, 3, 'P', 'N'])})"],
            [f"{state()}; {name}{pick(['++', '--'])}"],
            [f"{state()}; {name}++", f"{state()}; {name}--"],
            [f"{label}:", state(), *pick([[], pixel]), f"Wait; {name}--; IF {name} GOTO {label}"],
            [f"{state()}; {test} GOTO {label}", f"{state()}; {name}++", f"{label}:"],
            [f"{state()}; {test} GOTO {pick(['Main', 'Main', 'A', 'C'])}"],
            pixel,
            [pick(["Row", "Row", "Frame"]), *pixel],
        ]
        for callee in callees * 2:
            pieces.append([f"{state()}; {pick(['', '', test])} CALL {callee}({count})"])
        return pick(pieces)

    lines = []
    for routine, callees in {"Main": "ABC", "A": "BC", "B": "C", "C": ""}.items():
        lines.append(f"{routine}:")
        if routine == "Main" and pick([True, False]):
            lines += ["Frame", "Sample", "Sampled"]
        for n in range(random.randint(1, 3)):
            lines += piece(f"{routine}{n}", callees)
        ends = ["GOTO Main"] * (30 if routine == "Main" else 1) + [f"RETURN {routine}"] * 6
        lines.append(f"{state()}; {pick([*ends, 'RETURN C'])}")
    return lines


@given(st.integers(0, 2**32))
def test_random_scripts_in_closed_form_equal_every_pass_played(seed):
    random = Random(seed)
    values = [0, 1, 2, 3, 7, 30, 200, MAX_PARAMETER - 20, MAX_PARAMETER]
    for _ in range(5):
        file = program(
            random_script(random),
            [f"{name}={random.choice(values)}" for name in "PQT"] + [f"N={random.randint(0, 12)}"],
            PIXELCOUNT=random.choice([1, 2, 5, 9, 30]),
            LINECOUNT=random.choice([1, 2, 5, 9, 30]),
            LINESCAN=random.randint(0, 1),
        )
        quick, slow = machine_of(file), machine_of(file, Plodding)
        for until in sorted(random.sample(range(2000), 3)):
            quick.run(until)
            slow.run(until)
            assert outcome(quick) == outcome(slow)
            if random.random() < 0.3:
                change = random.choice("PQTN"), random.choice(values)
                quick.set(*change)
                slow.set(*change)


BLINK = ["Blink:", "Open; Wait(2)", "Shut; RETURN Blink"]


@pytest.mark.parametrize(
    ("lines", "ticks", "lit", "left"),
    [
        # A test sees the value from before its own line's change, so T + 1 passes are made.
        (["A:", "Open", "Shut; T--; IF T GOTO A"], 2 * MILLION + 2, MILLION + 1, (0, 0)),
        (["A:", "Wait; U++; T--", "Wait; IF T GOTO A"], 2 * MILLION, 0, (0, MILLION)),
        (["Wait; CALL Blink(T)"], 4 * MILLION + 1, 3 * MILLION, (MILLION, 0)),
        (["A:", "Open; U++", "Shut; U--; T--", "Wait; IF T GOTO A"], 3 * MILLION, MILLION, (0, 0)),
        (["Wait; Wait(T)", "A:", "Wait; T--", "Wait; IF T GOTO A"], 3 * MILLION + 1, 0, (0, 0)),
        (
            ["A:", "Wait; CALL Blink(1000); T--", "Wait; IF T GOTO A"],
            4002 * MILLION,
            3000 * MILLION,
            (0, 0),
        ),
    ],
    ids=["timer", "up and down", "call", "flag", "timer that was a count", "nested"],
)
def test_a_million_passes_take_few_steps(lines, ticks, lit, left):
    file = program([*lines, "Wait; GOTO End", *BLINK, "End:", "Wait"], [f"T={MILLION}", "U=0"])
    machine = machine_of(file)
    machine.run(10**12, steps=300)
    assert machine.tick == 10**12
    assert machine.played[len(machine.script.instructions) - 1] == ticks + 1
    assert (machine.lit, tuple(machine.parameters.values())) == (lit, left)


def test_a_counter_that_dips_within_a_pass_is_seen_to_reach_0():
    """A pass of 103 ticks takes 50 off and puts 49 back, so T=1050 touches 0 in the 1001st."""
    lines = ["A:", "Wait; CALL Down(50)", "Wait; IF !T GOTO End", "Wait; CALL Up(48)"]
    lines += ["Wait; T++", "Wait; GOTO A", "Down:", "Wait; T--; RETURN Down"]
    lines += ["Up:", "Wait; T++; RETURN Up", "End:", "Open"]
    machine = machine_of(program(lines, ["T=1050"]))
    machine.run(MILLION)
    assert machine.rise == 1000 * 103 + 52


def test_a_loop_that_leaves_a_call_in_a_later_pass_takes_few_steps():
    lines = ["Main:", "Shut; U++", "Wait; U++; CALL A(9)"]
    lines += ["A:", "Open; IF !U GOTO Main", "Wait; U--; RETURN A"]
    machine = machine_of(program(lines, ["U=0"]))
    machine.run(7 * MILLION, steps=500)
    assert (machine.tick, machine.lit) == (7 * MILLION, 5 * MILLION)


@pytest.mark.parametrize(
    ("linescan", "lines", "pixels", "completed"),
    [
        (0, 3000, 2000, 1),
        (0, 5000, 2002, 1),
        (0, 2999, 2000, 0),
        (0, 3000, 1999, 0),
        (1, 9001, 2000, 3),
    ],
)
def test_a_frame_completes_only_with_all_its_pixels(linescan, lines, pixels, completed):
    script = [f"Frame; CALL Line({lines})", "Wait; GOTO End"]
    script += ["Line:", f"{'Frame' if linescan else 'Row'}; CALL Pixel({pixels})"]
    script += ["Wait; RETURN Line", "Pixel:", "Sample", "Sampled; RETURN Pixel", "End:"]
    machine = machine_of(program(script, PIXELCOUNT=2000, LINECOUNT=3000, LINESCAN=linescan))
    machine.run(10**9, steps=2000)
    line_ticks = 2 * pixels + 2
    ends = [2 + (3000 * n + 2999) * line_ticks + 2 * 1999 + 1 for n in range(completed)]
    assert (machine.tick, [frame.end for frame in machine.frames if frame.end]) == (10**9, ends)


@pytest.mark.parametrize(
    "change",
    [
        lambda machine: {"tick": machine.tick + 7},
        lambda machine: {"parameters": {"T": 400}},
        lambda machine: {"frame": Clocked(0, 0, 0, end=-1)},
        lambda machine: {"geometry": replace(machine.geometry, pixels=900)},
    ],
    ids=["tick", "parameters", "frame", "geometry"],
)
def test_a_change_between_runs_is_not_taken_for_part_of_a_loop(change):
    lines = ["Frame", "A:", "Sample; T--", "Open", "Sampled", "Shut; GOTO A"]
    machines = [machine_of(program(lines, ["T=500"]), kind) for kind in (Machine, Plodding)]
    for machine in machines:
        machine.run(44)
        vars(machine).update(change(machine))
        machine.run(1000)
    assert outcome(machines[0]) == outcome(machines[1])


def test_a_copy_runs_on_alone():
    machine, alone = (machine_of(small_acf(), EXPOSURES=2, INTMS=9) for _ in range(2))
    machine.run(950_000)
    twin = machine.copy()
    for each in (twin, machine, alone):
        each.run(10**8)
    assert outcome(machine) == outcome(alone) and twin.frames == alone.frames[1:]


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
    def lit(units):
        machine = machine_of(sample(name), CONTINUOUSEXPOSURES=0, EXPOSURES=1, READOUT=1)
        machine.set("INTCS" if name == "lvm_100khz" else "INTMS", units)
        machine.run(10**12, frames=1)
        return machine.frames[0].fall - machine.frames[0].rise

    assert lit(3000) - lit(1000) == 2000 * ticks


@needs_shared
def test_a_real_line_takes_what_a_hand_count_says():
    """The 2021 LVM script, with ST=12, STM1=11 and AT=9000."""
    machine = machine_of(sample("lvm_2021_crlf"))
    machine.run(10**12, frames=1)
    serial = 5 * 13 + 12 + 1
    pixel = 25 + 1 + (1 + serial) + 1 + 441 + 11 + 441 + 1
    vertical = 6 * 9001 + 1
    line = (1 + vertical) + 2 * 9001 + 3 * 13 + 5 + 2061 * pixel + 10001 + 1 + 3 * 13 + 1
    frame = machine.frames[0]
    # Two more calls lie between a line's first pixel and its last.
    assert frame.end - frame.start == 2039 * line + 2059 * pixel + 2 + 1
