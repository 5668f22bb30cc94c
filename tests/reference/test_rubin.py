"""Rubin's files, which are read from ../shared."""

import json
import re

import pytest

import sequencer
from tests.support import RUBIN, needs_shared

pytestmark = needs_shared
EXPECTED = json.loads((RUBIN / "expected.json").read_text()) if RUBIN.is_dir() else {}
WARNINGS = {
    "slice longer than 16 bits": "too long for 16 bits",
    "duration not a whole number of cycles": "not a whole number",
    "routine name used twice": "twice",
    "clock both listed and constant": "both listed and constant",
    "last slice stored as zero": "last slice is stored as zero",
}


def words_in(text):
    return {int(a, 16): int(v, 16) for a, v in re.findall(r"^(0x\w+):\s*(0x\w+)", text, re.M)}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_file_gets_its_verdict(name):
    expected = EXPECTED[name]
    if expected["verdict"] == "error":
        with pytest.raises(sequencer.CompileError) as caught:
            sequencer.load(RUBIN / name)
        assert caught.value.diagnostics[0].span.line in expected["lines"]
        return
    program = sequencer.load(RUBIN / name)
    timing = sequencer.timing(program)
    for routine, cycles in expected["cycles"].items():
        assert (timing["subroutines"] | timing["mains"])[routine] == cycles
    for warning in expected["warnings"]:
        assert any(WARNINGS[warning] in d.message for d in program.warnings)
    if expected["verdict"] == "same-words":
        theirs = (RUBIN / name).with_suffix(".compiled")
        again = sequencer.compile_text(sequencer.disassemble(sequencer.load(theirs)))
        for ours in (program, again):
            assert words_in(sequencer.format_compiled(ours)) == words_in(theirs.read_text())


@pytest.mark.parametrize("vendor", ["E2V", "ITL"])
def test_the_checker_is_quiet_on_the_commissioning_files(vendor):
    findings = sequencer.check(sequencer.load(RUBIN / f"FP_{vendor}_3s_cp_v1.seq"))
    assert findings.warnings == []
    assert (findings.pixels["Read"], findings.pixels["PseudoRead"]) == (576 * 2048, 0)
