"""A configuration's lists, numbers and lines."""

import math

import pytest

from sequencer.archon import reader
from sequencer.archon.acf import as_number, from_memory
from sequencer.diagnostics import ProgramError
from tests.sequencer.archon.samples import EVERY, config, program, sample


@pytest.mark.parametrize("name", EVERY)
def test_a_saved_file_reads_the_same(name):
    acf = sample(name)
    acf.check_lines()
    again = reader.parse(acf.saved(), "saved.acf")
    assert (again.lines(), again.modules) == (acf.lines(), acf.modules)


@pytest.mark.parametrize("value", [" padded ", "1 # one", 'a "b" \\ c', '"a"; b'])
def test_an_awkward_value_survives_saving(value):
    saved = from_memory([f"MOD1/LABEL1={value}"], {}).saved()
    assert reader.parse(saved, "saved.acf").lines() == [f"MOD1/LABEL1={value}"]


def test_comments_among_parameters_in_both_layouts():
    lines = ["; times, with A=9", "A=1 ; in ms; B=9", "", "# switches", "B = 2;", "C=3 # on"]
    acf = config("PARAMETERS=6", *(f'PARAMETER{n}="{line}"' for n, line in enumerate(lines)))
    for each in (acf, program([], lines)):
        assert list(each.named("PARAMETER").values()) == [
            ("A", "PARAMETER1", 1),
            ("B", "PARAMETER4", 2),
            ("C", "PARAMETER5", 3),
        ]


def test_a_parameter_that_is_no_number_is_refused_only_if_strict():
    acf = program([], ["A=TIME", "B=1"])
    assert list(acf.named("PARAMETER", strict=False)) == ["B"]
    with pytest.raises(ProgramError, match=r"^lab.ncf:3: PARAMETER0 must be Name=number"):
        acf.named("PARAMETER")


@pytest.mark.parametrize(
    "text", ["", "inf", "nan", "1e999", "1_000", "٣", "0x10", "1,5", "9" * 400]
)
def test_only_a_finite_decimal_is_a_number(text):
    assert math.isnan(as_number(text))


def test_memory_holds_16384_printable_lines_of_2048():
    keys = [f"K{n}=0" for n in range(16383)]
    config(*keys, "A=" + "x" * 2046).check_lines()
    with pytest.raises(ProgramError, match=r"^lab.acf:16386: .* at most 16384 lines"):
        config(*keys, "A=1", "B=1").check_lines()
    for value in ("x" * 2047, "a\x1bb"):
        with pytest.raises(ProgramError, match=r"^lab.acf:2: .* 2048 printable"):
            config(f"A={value}").check_lines()


def test_a_memory_clashes_only_where_values_differ():
    assert from_memory(["A=24", "B=1", "a=24.0", "B=2"], {}).clashes == ("B",)
