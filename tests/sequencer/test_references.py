"""Rubin's files and the firmware's traces."""

import io
import json
import re

import pytest

import sequencer
from sequencer.tools.trace import write_csv
from tests.support import RUBIN, SHARED, needs_shared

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


@pytest.mark.parametrize(
    "case", sorted((SHARED / "firmware-traces").glob("*")), ids=lambda path: path.name
)
def test_the_engine_matches_the_firmware(case):
    stimulus, program = (
        json.loads((case / "stimulus.json").read_text()),
        sequencer.load(case / "program.compiled"),
    )
    pulses = [
        [e["cycle"] for e in stimulus["events"] if e["action"] == action]
        for action in ("step", "stop")
    ]
    expected = (
        (case / ("trace_pre2022.csv" if case.name[:2] == "21" else "trace.csv"))
        .read_text()
        .splitlines()
    )
    out, words = io.StringIO(), sequencer.trace(program, stimulus["main"], *pulses)
    if fault := {"18": "starvation", "20": "one-slice"}.get(case.name[:2]):
        with pytest.raises(sequencer.Fault, match=fault):
            write_csv(words, out)
        expected.pop()  # the word on which the firmware hangs
    else:
        write_csv(words, out)
    assert out.getvalue().splitlines() == expected
    assert any((fault or "hangs") in d.message for d in sequencer.check(program).warnings) == (
        case.name[:2] in ("18", "20", "21")
    )
