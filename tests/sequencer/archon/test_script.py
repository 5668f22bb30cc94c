"""What each form of a script's line compiles to."""

import time

import pytest

from sequencer.archon.script import compile_script
from sequencer.diagnostics import ProgramError
from tests.sequencer.archon.samples import EVERY, program, sample


def compiled(*lines, constants=()):
    return compile_script(program(lines, ["P=2", "Q=0"], constants))


def branches(script):
    return [(i.verb, i.target, i.count, i.test, i.negated) for i in script.instructions]


def test_the_forms_in_the_manual():
    script = compiled(
        "# a comment",
        "Open; Shut(N);",
        "Top : ",
        "wait; if ! p goto top # again",
        "Wait; Q++; CALL Top ( P ); P--",
        "Wait; RETURN End",
        "End:",
        constants=["N=99"],
    )
    assert branches(script) == [
        ("HOLD", 0, 99, "", False),
        ("GOTO", 1, 1, "P", True),
        ("CALL", 1, "P", "", False),
        ("RETURN", 4, 1, "", False),
    ]
    hold, _, call, _ = script.instructions
    assert (hold.state, hold.held, call.changes) == ((1, 14), (0, 14), (("Q", 1), ("P", -1)))
    assert (script.parameters, script.warnings) == ({"P": 2, "Q": 0}, ())


@pytest.mark.parametrize("between", ["; ", ";", " "])
@pytest.mark.parametrize(
    ("condition", "test", "negated"),
    [("", "", False), ("IF P ", "P", False), ("if !Q ", "Q", True)],
)
def test_several_calls_on_a_line_run_in_turn(between, condition, test, negated):
    calls = between.join([f"{condition}CALL A", "CALL B(3)", f"{condition}CALL A(P)"])
    script = compiled(f"Open; {calls}; Q++", "A:", "Wait; RETURN A", "B:", "Wait; RETURN B")
    assert branches(script) == [
        ("CALL", 3, 1, test, negated),
        ("CALL", 4, 3, "", False),
        ("CALL", 3, "P", test, negated),
        ("RETURN", 3, 1, "", False),
        ("RETURN", 4, 1, "", False),
    ]
    assert [(i.state, i.changes) for i in script.instructions[:3]] == [
        ((1, 14), (("Q", 1),)),
        ((0, 15), ()),
        ((0, 15), ()),
    ]
    (warning,) = script.warnings
    assert warning.startswith("lab.ncf:2: ") and "more than one CALL" in warning


@pytest.mark.parametrize(
    ("lines", "start"),
    [
        (["A:", "Wait", "a:", "Wait"], "lab.ncf:4: A is a label already"),
        (["Wait; Wait(1048575)", "Wait; Wait(1048576)"], "lab.ncf:3: 1048576 is no whole number"),
        (["Wait; Wait(Half)"], "lab.ncf:2: HALF is no whole number"),
    ],
)
def test_an_assumption_gives_a_warning(lines, start):
    (warning,) = compiled(*lines, constants=["Half=2.5"]).warnings
    assert warning.startswith(start)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("Wait; GOTO Tpo", "no label named TPO; did you mean TOP"),
        ("Wait; IF N GOTO Top", "no parameter named N"),
        ("Wait; N--", "no parameter named N"),
        ("Wait; Wait(N)", "N is no count"),
        ("Wait; Wait(٣)", "no count"),
        (f"Wait; Wait({'9' * 400})", "no count"),
        ("Wait; Wait(-1)", "no such part"),
        ("Wait; CALL Top; GOTO Top", "one branch or hold"),
        ("CALL Top", "no state named CALL TOP"),
        ("Wait;" * 500, "up to 2048 characters"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_line_is_refused(line, cause):
    with pytest.raises(ProgramError, match=f"^lab.ncf:3: .*{cause}"):
        compiled("Top:", line, constants=["N=-1"])


def test_a_script_needs_an_instruction():
    with pytest.raises(ProgramError, match=r"^lab.ncf:1: there is no timing script"):
        compiled("Top:", "# nothing")


def test_long_runs_of_spaces_cause_no_backtracking():
    start = time.process_time()
    compiled("A:", *["Wait; IF" + " " * 2000 + "P GOTO A"] * 400)
    assert time.process_time() - start < 1


@pytest.mark.parametrize("name", EVERY)
def test_a_real_script_has_an_instruction_a_line_and_no_warning(name):
    lines = [line for line in sample(name).listed("LINE").values() if not line.endswith(":")]
    script = compile_script(sample(name))
    assert (len(script.instructions), script.warnings) == (len(lines), ())
