"""Any input gives a result, or a refusal that starts with its file and line."""

import re
import time
from contextlib import contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sequencer.archon import reader
from sequencer.archon.biases import check_ranges, script_levels
from sequencer.archon.machine import Machine
from sequencer.archon.modules import mismatches, modules_for
from sequencer.archon.overrides import overridden
from sequencer.archon.script import compile_script
from sequencer.archon.taps import geometry_of
from sequencer.diagnostics import ProgramError
from tests.sequencer.archon.samples import STANDIN, as_ncf, program, sample

MORE = r"""
[CONFIG]
CONSTANTS=1
CONSTANT0="Low=3"
STATE0\MOD9="1,25,Low"
MOD9\HVHC_IL1=10
MOD4\VCPU_LINES=1
MOD4\VCPU_LINE0=RETURN
"""
MODE = "[MODE_FAST]\nACF:Pixels=8\n"
TEXTS = STANDIN + MORE + MODE, as_ncf(STANDIN + MORE) + MODE
NUMBERS = ["0", "1", "-1", "2.5", "1e308", "1e999", "inf", "nan", "٣", "²", "9" * 30, "9" * 5000]
MARKS = ["", *' \t\r\n\0"\\/=;#,:()[]!ß', "--", "++", "[STATE]", "[VCPU4]", "[END]", "[SYSTEM]"]
WORDS = sorted(set(re.findall(r"\w+", " ".join(TEXTS))))
tokens = st.one_of(*map(st.sampled_from, (NUMBERS, MARKS, WORDS)), st.text(max_size=4))


@contextmanager
def may_be_refused():
    try:
        yield
    except ProgramError as error:
        assert re.match(r"\w+\.\w+:\d+: ", str(error)) and len(str(error)) < 500


def run(acf):
    machine = Machine(compile_script(acf), geometry_of(acf))
    machine.parameters["EXPOSURES"] = 1
    machine.run(10**12, steps=300)
    assert machine.tick >= 10**12 or machine.steps == 300


def use(acf):
    for check in (type(acf).check_lines, check_ranges, script_levels, geometry_of, run):
        with may_be_refused():
            check(acf)
    with may_be_refused():
        mismatches(acf, modules_for(acf))
    with may_be_refused():
        overridden(acf, {"Output drain": 1, "MOD4_LVLC_V2": 1}, "site.yaml:7")


@pytest.mark.parametrize("text", TEXTS, ids=["acf", "ncf"])
@given(
    edits=st.lists(st.tuples(st.integers(0, 9999), tokens), min_size=1, max_size=3),
    mode=st.sampled_from(["", "", "", "fast"]),
)
def test_a_damaged_file(text, edits, mode):
    pieces = re.findall(r"(?s)\d+|[A-Za-z]+|.", text)
    for index, token in edits:
        pieces[index % len(pieces)] = token
    with may_be_refused():
        use(reader.parse("".join(pieces), "lab.acf", mode, repeated="last"))


@given(st.sampled_from(["", "[CONFIG]\n"]), st.lists(tokens))
def test_any_text(start, pieces):
    with may_be_refused():
        use(reader.parse(start + "".join(pieces), "lab.acf"))


counts = st.sampled_from(["0", "3", "P", "Q", "N", "4294967295"])
parts = st.one_of(
    st.builds(
        "{} {} {}{}".format,
        st.sampled_from(["", "IF P", "IF !Q"]),
        st.sampled_from(["GOTO", "CALL", "RETURN"]),
        st.sampled_from(["Top", "Middle", "End"]),
        st.just("") | counts.map("({})".format),
    ),
    counts.map("Sample({})".format),
)
lines = st.builds(
    "{}; {}; {}".format,
    st.sampled_from(["Wait", "Open", "Rest", "Frame", "Sample"]),
    parts,
    st.sampled_from(["", "", "P--", "P++", "Q++; Q--"]),
)


@given(
    st.lists(lines, max_size=4),
    st.lists(lines, max_size=4),
    st.just("") | st.lists(tokens | parts, max_size=4).map(" ".join).map("Wait; {}".format),
    st.just("7") | st.sampled_from(NUMBERS),
)
def test_any_script(first, second, odd_line, constant):
    script = ["Top:", *first, odd_line, "Middle:", *second, "End:"]
    with may_be_refused():
        run(program(script, ["P=5", "Q=1048575"], [f"N={constant}"]))


names = st.sampled_from([*sample().entries, "Reset drain", "IntMS", "Lines", "LINESCAN"])
values = tokens | st.integers() | st.floats() | st.booleans() | st.none()


@given(st.dictionaries(names | st.builds("{}{}".format, names, tokens), values, max_size=2))
def test_any_overrides(changes):
    with may_be_refused():
        use(overridden(sample(), changes, "site.yaml:7"))


@pytest.mark.parametrize("filler", [" ", "9", "A", '"', "\\", "]", ";", ", ", "IF ", "CALL A "])
def test_very_long_lines_take_no_time(filler):
    start = time.process_time()
    for old in ("CONFIG]", "L, 1, 100", ", 100", "ntMS=0", " Exposures GOTO", ",E", "4\n", "_V1"):
        with may_be_refused():
            use(reader.parse(STANDIN.replace(old, filler * 30_000 + old, 1), "lab.acf"))
    assert time.process_time() - start < 3
