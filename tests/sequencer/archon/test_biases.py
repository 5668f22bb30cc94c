"""Biases, their modules' ranges, and the levels that a script gives them."""

import pytest

from sequencer.archon.biases import biases_in, called, check_ranges, no_such_bias, script_levels
from sequencer.diagnostics import ProgramError
from tests.sequencer.archon.samples import EVERY, config, sample
from tests.support import needs_shared


def test_a_bias_has_its_label_and_is_on_unless_disabled():
    acf = config(
        "MOD9/HVHC_V2=24.5", "MOD9/HVHC_LABEL2=OD", "MOD9/HVHC_ENABLE2=0", "MOD4/LVLC_V1=1"
    )
    assert [(str(b), b.slot, b.channel, b.volts, b.enabled) for b in biases_in(acf).values()] == [
        ("MOD9_HVHC_V2 (OD)", 9, 2, 24.5, False),
        ("MOD4_LVLC_V1", 4, 1, 1, True),
    ]


def test_an_unknown_bias_gets_a_suggestion():
    assert called(sample(), "Output drian") == []
    assert str(no_such_bias(sample(), "Output drian")).endswith("did you mean Output drain?")


@pytest.mark.parametrize(
    ("bank", "channels", "low", "high"),
    [
        ("LVLC", 24, -14, 14),
        ("LVHC", 6, -14, 14),
        ("HVLC", 24, 0, 31),
        ("HVHC", 6, 0, 31),
        ("XVP", 4, 0, 95),
        ("XVN", 4, -95, 0),
    ],
)
def test_each_bank_has_its_channels_and_its_range(bank, channels, low, high):
    check_ranges(config(f"MOD1/{bank}_V1={low}", f"MOD1/{bank}_V{channels}={high}"))
    for volts in (low - 0.001, high + 0.001):
        with pytest.raises(ProgramError, match=f"^lab.acf:2: .* gives {low} to {high} V"):
            check_ranges(config(f"MOD1/{bank}_V1={volts}"))
    for channel in (0, channels + 1):
        with pytest.raises(ProgramError, match=f"^lab.acf:2: .* channels 1 to {channels},"):
            check_ranges(config(f"MOD1/{bank}_V{channel}=0"))


@pytest.mark.parametrize(("bank", "most"), [("LVHC", 500), ("HVHC", 250)])
def test_a_current_limit_has_a_range(bank, most):
    check_ranges(config(f"MOD1/{bank}_V1=0", f"MOD1/{bank}_IL1={most}"))
    for limit in (-1, most + 1):
        with pytest.raises(ProgramError, match=f"^lab.acf:3: .* 0 to {most} mA"):
            check_ranges(config(f"MOD1/{bank}_V1=0", f"MOD1/{bank}_IL1={limit}"))


@pytest.mark.parametrize("name", EVERY)
def test_real_biases_are_in_range(name):
    check_ranges(sample(name))


@needs_shared
def test_the_levels_of_boss_s_script():
    """Its states 48 to 104, less the unused ones. The erase ramps the substrate in 5 V steps."""
    low_or_high = {17: -3, 18: 5, 19: -3, 20: -3, 21: 5, 22: -3, 23: 5, 24: 5}
    assert script_levels(sample("boss_v8")) == {
        "MOD1/XVP_V4": {0.5, *range(5, 81, 5)},
        **{f"MOD1/XVN_V{n}": {0, -22} for n in (1, 2, 3, 4)},
        **{f"MOD12/HVHC_V{n}": {15.5, 24.7} for n in (1, 2, 3, 6)},
        **{f"MOD4/LVLC_V{n}": {3, 6} for n in (3, 4)},
        **{f"MOD4/LVLC_V{n}": {0, -4} for n in (5, 8)},
        **{f"MOD4/LVLC_V{n}": {-8, volts, 8} for n, volts in low_or_high.items()},
    }


@needs_shared
def test_digital_fields_are_no_bias_command():
    """Some of its states have an LV module's old form, which ends `1,1,1`."""
    assert script_levels(sample("osu4k_1amp")) == {}


def test_only_commands_in_states_that_the_script_names_move_a_bias():
    keys = {
        "CONSTANTS": 1,
        "CONSTANT0": "Low=12.5",
        "STATES": 9,
        "STATE0/MOD9": "1,25,low",
        "STATE1/MOD9": "0,25,1",
        "STATE2/MOD9": "1,1,2",
        "STATE8/NAME": "Unused",
        "STATE8/MOD9": "1,25,3",
        "STATE9/NAME": "Wait",
        "STATE9/MOD9": "1,25,4",
    }
    levels = script_levels(sample().changed(keys, "a test"))
    assert levels == {"MOD9/HVHC_V1": {12.5}, "MOD9/HVLC_V1": {2}}
