"""The modules that a file needs, with and without its [SYSTEM]."""

import re

import pytest

from sequencer.archon import reader
from sequencer.archon.modules import mismatches, modules_for
from tests.sequencer.archon.samples import EVERY, config, sample, text_of

# OSU4K's states have stale fields for two empty slots. HISPEC's [SYSTEM] omits its ADMs.
UNLISTED = {"osu4k_1amp": {5: 2, 7: 1}, "hispec_h2rg": {6: 17, 7: 17}}


@pytest.mark.parametrize("name", EVERY)
def test_without_system_the_keys_give_the_same_modules(name):
    text = re.sub(r"\[SYSTEM\][^[]*", "", text_of(name))
    bare, real = reader.parse(text, name, repeated="first"), sample(name)
    fitted = {slot: kind for slot, kind in real.modules.items() if kind}
    assert bare.modules == {} and modules_for(real) == real.modules
    assert modules_for(bare) == fitted | UNLISTED.get(name, {})
    assert mismatches(bare, modules_for(bare)) == mismatches(real, modules_for(bare)) == []
    assert mismatches(bare, fitted) == []


@pytest.mark.parametrize(
    ("channel", "modules"),
    [("AD4", {5: 2}), ("AD5", {6: 2}), ("AD16", {8: 2}), ("AM18", {5: 17}), ("AM19", {6: 17})],
)
def test_a_tap_gives_its_slot(channel, modules):
    assert modules_for(config("TAPLINES=1", f"TAPLINE0={channel}L,1,0")) == modules


@pytest.mark.parametrize(
    ("lines", "present", "problems"),
    [
        (["[SYSTEM]", "MOD5_TYPE=2"], {5: 2, 6: 1}, []),
        (["[SYSTEM]", "MOD5_TYPE=2"], {}, ["slot 5 has type 0, not 2"]),
        (["MOD4/LVLC_V1=1", "[SYSTEM]", "MOD4_TYPE=9"], {4: 3}, ["slot 4 has type 3, not 9"]),
        (["MOD4/LVLC_V1=1"], {4: 3}, []),
        (["MOD4/LVLC_V1=1"], {4: 8}, ["slot 4 has type 8, not 3 or 9"]),
        (["MOD4/LVLC_V1=0"], {}, []),
        (["MOD4/LVLC_V1=1", "[SYSTEM]", "MOD4_TYPE=0", "MOD5_TYPE=2"], {5: 2}, []),
        (["MOD1/XVN_V1=-1", "[SYSTEM]", "MOD5_TYPE=2"], {5: 2}, ["slot 1 has type 0, not 12"]),
        (["MOD9/HVLC_V1=1", "[SYSTEM]", "MOD9_TYPE=0"], {}, ["slot 9 has type 0, not 4 or 8"]),
    ],
)
def test_mismatches(lines, present, problems):
    assert mismatches(config(*lines), present) == problems
