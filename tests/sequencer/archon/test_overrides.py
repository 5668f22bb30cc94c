"""A user's changes: every spelling, and what is refused."""

import re

import pytest

from sequencer.archon.overrides import overridden
from sequencer.diagnostics import ProgramError
from tests.sequencer.archon.samples import sample
from tests.support import needs_shared

EXTRA = {"CONSTANTS": 1, "CONSTANT0": "RG_High=9", "MOD4/VCPU_LINES": 0, "MOD4/VCPU_LINE0": "old"}
ACF = sample().changed(EXTRA, "a test")


def new_lines(values, acf=ACF):
    return sorted(set(overridden(acf, values, "site.yaml:7").lines()) - set(acf.lines()))


def refused(cause):
    return pytest.raises(ProgramError, match=f"^site.yaml:7: .*{cause}")


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("MOD9_HVHC_V1", "MOD9/HVHC_V1=7"),
        ("MOD9/HVHC_V1", "MOD9/HVHC_V1=7"),
        ("MOD9\\HVHC_V1", "MOD9/HVHC_V1=7"),
        ("mod9_Hvhc_v1", "MOD9/HVHC_V1=7"),
        ("Output drain", "MOD9/HVHC_V1=7"),
        (" OUTPUT  DRAIN", "MOD9/HVHC_V1=7"),
        ("intms", "PARAMETER1=IntMS=7"),
        ("Lines", "PARAMETER2=Lines=7"),
        ("rg_high", "CONSTANT0=RG_High=7"),
        ("shp1", "SHP1=7"),
        ("mod9_hvhc_il6", "MOD9/HVHC_IL6=7"),
        ("MOD4\\LVLC_V24", "MOD4/LVLC_V24=7"),
    ],
)
def test_every_spelling_sets_one_line(name, line):
    assert new_lines({name: 7}) == [line]


def test_labels_and_list_entries_take_text():
    values = {"MOD4_LVLC_LABEL2": "Guard", "state0_mod5": "1,0", "LINE8": "Open"}
    assert new_lines(values) == ["LINE8=Open", "MOD4/LVLC_LABEL2=Guard", "STATE0/MOD5=1,0"]


@pytest.mark.parametrize("name", ["Output drain", "IntMS", "RG_High", "SHP1", "MOD9_HVHC_V2"])
@pytest.mark.parametrize("value", [True, "24 V", float("nan"), ""])
def test_a_number_must_be_given_for_a_number(name, value):
    with refused("must be a number"):
        new_lines({name: value})


@pytest.mark.parametrize(
    "name",
    [
        *("MOD9_HVHC_V7", "MOD9_LVLC_V1", "MOD3_HVHC_V1", "MOD09_HVHC_V1", "MOD9_HVLC_IL1"),
        *("MOD9_HVLC_ENABLE1", "LINE08", "LINE٣", "STATE0_MOD13", ""),
    ],
)
def test_a_key_that_the_controller_would_ignore_is_refused(name):
    with refused("has no key, parameter, constant or bias"):
        new_lines({name: 1})


@pytest.mark.parametrize(
    ("file", "name", "meant"),
    [
        ("standin", "Exposure", "Exposures"),
        ("standin", "output drian", "Output drain"),
        ("standin", "PIXELCONT", "PIXELCOUNT"),
        *(
            pytest.param(*case, marks=needs_shared)
            for case in [
                ("boss_v8", "E2V_VDD_1", "E2V_VDD1"),
                ("boss_v8", "MOD9_LVHC_ENABEL1", "MOD9/LVHC_ENABLE1"),
                ("boss_v8", "AD_CLAMP_LBL", "AD_CLAMP_LBNL"),
                ("90prime", "MOD9\\HVHC_VV3", "MOD9_HVHC_V3"),
                ("90prime", "mod12/fastslewrat10", "MOD12/FASTSLEWRATE10"),
                ("lvm_100khz", "TRIGOUTFORSE", "TRIGOUTFORCE"),
                ("lvm_100khz", "MOD2_HEATERATARGT", "MOD2/HEATERATARGET"),
            ]
        ),
    ],
)
def test_a_slip_gets_the_name_that_was_meant(file, name, meant):
    with refused(f"did you mean {re.escape(meant)}\\?$"):
        new_lines({name: 1}, sample(file))


def test_a_name_with_two_meanings_is_refused():
    shared = ACF.changed({"MOD9/HVLC_LABEL1": "output drain", "MOD4/LVLC_LABEL1": "IntMS"}, "")
    with refused("label of MOD9_HVLC_V1, MOD9_HVHC_V1"):
        new_lines({"Output drain": 1}, shared)
    with refused("use PARAMETER1 or MOD4_LVLC_V1"):
        new_lines({"IntMS": 1}, shared)
    assert new_lines({"MOD9_HVLC_V1": 1}, shared) == ["MOD9/HVLC_V1=1"]


def test_two_names_for_one_key_are_refused():
    with refused("both set MOD9/HVHC_V1"):
        new_lines({"Output drain": 1, "MOD9_HVHC_V1": 2})


@pytest.mark.parametrize(
    ("key", "count", "length"),
    [
        ("TAPLINE4", "TAPLINES", 4),
        ("PARAMETER6", "PARAMETERS", 6),
        ("STATE8/NAME", "STATES", 8),
        ("MOD4/VCPU_LINE0", "MOD4/VCPU_LINES", 0),
    ],
)
def test_an_entry_beyond_its_list_needs_the_count_raised(key, count, length):
    with refused(f"{key} would be ignored, because {count} is {length}"):
        new_lines({key: "x"})
    assert f"{key}=x" in new_lines({key: "x", count: length + 1})
