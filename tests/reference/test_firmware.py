"""The engine against simulations of the firmware's VHDL."""

import io
import json
from pathlib import Path

import pytest

import sequencer
from sequencer.tools.trace import write_csv

CASES = Path(__file__).with_name("firmware")
HANGS = {"18": "starvation", "20": "one-slice", "23": "starvation", "24": "starvation"}


@pytest.mark.parametrize("case", sorted(CASES.iterdir()), ids=lambda case: case.name)
def test_the_engine_matches_the_firmware(case):
    number, program = case.name[:2], sequencer.load(case / "program.seq")
    stimulus = json.loads((case / "stimulus.json").read_text())
    pulses = [
        [event["cycle"] for event in stimulus["events"] if event["action"] == action]
        for action in ("step", "stop")
    ]
    trace = case / ("trace_pre2022.csv" if number == "21" else "trace.csv")
    expected = trace.read_text().splitlines()
    out, words = io.StringIO(), sequencer.trace(program, stimulus["main"], *pulses)
    if fault := HANGS.get(number):
        with pytest.raises(sequencer.Fault, match=fault):
            write_csv(words, out)
        expected.pop()  # the word on which the firmware hangs
    else:
        write_csv(words, out)
    assert out.getvalue().splitlines() == expected
    warned = any((fault or "hangs") in d.message for d in sequencer.check(program).warnings)
    assert warned == (number in (*HANGS, "21"))
    if pixels := json.loads((case / "result.json").read_text()).get("pixels_per_channel"):
        assert sequencer.check(program).pixels[stimulus["main"]] == sum(pixels)
