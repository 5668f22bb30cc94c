"""The engine and the tools on it. Expected cycles follow from the firmware's rules."""

import doctest
from dataclasses import replace

import pytest

import sequencer
from sequencer import CompileError, Fault, compile_text
from sequencer.compiled import parse_compiled
from tests.support import PROGRAMS, ROOT
from tests.support.programs import function, with_main

SHORT, CLOSING = [(10, 1), (20, 2)], [(20, 0)]
PIXEL = function("Pixel", "10 = 1", "{} = 0", clocks="TRG")
MARKS = function("Open", "10 = 1", "10 = 0", clocks="SOI") + function(
    "Close", "10 = 1", "10 = 0", clocks="EOI"
)


def trace(body, more="", **options):
    return list(sequencer.trace(compile_text(with_main(body, more)), "Go", **options))


def test_a_run_ends_with_one_pass_of_default():
    assert trace("CALL Short repeat(2)\nCALL Long repeat(0)") == SHORT * 2 + CLOSING


@pytest.mark.parametrize(
    ("pulse", "passes", "extra"), [(28, 2, []), (56, 2, []), (57, 2, [(1, 1)]), (58, 3, [])]
)
def test_step_acts_at_the_end_of_a_pass(pulse, passes, extra):
    loop = [*SHORT, (9, 1), (20, 2), *SHORT * (passes - 2)]
    assert trace("CALL Short repeat(Inf)", step_at=[5, pulse]) == loop + extra + CLOSING


def test_stop_discards_the_rest_and_wins_a_tie():
    body = "CALL Short repeat(Inf)\nCALL Long\nCALL Long\nCALL Long"
    assert trace(body, step_at=[40], stop_at=[40]) == [*SHORT, (9, 1), (20 + 2 + 3, 2)]


def test_a_pulse_in_the_first_pass_is_lost():
    with pytest.raises(Fault, match="no STEP or STOP ends"):
        trace("CALL Short repeat(Inf)", step_at=[27])


def test_a_window_far_into_a_run_is_instant():
    body, more = "JSR Many repeat(65535)", "Many:\nCALL Short repeat(8000000)\nRTS"
    assert (
        sequencer.timing(compile_text(with_main(body, more)))["mains"]["Go"]
        == 65535 * 8_000_000 * 30
    )
    assert trace(body, more, start=30 * 10**11 + 5, cycles=40) == [(5, 1), (20, 2), (10, 1), (5, 2)]


@pytest.mark.parametrize(
    ("word", "fault"),
    [(0x90000000, "bad opcode 0x9"), (0xE0000000, "RTS without"), (0x50010001, "stack overflow")],
)
def test_words_that_would_hang_the_firmware_are_named(word, fault):
    program = compile_text(with_main("CALL Long\nCALL Long"))
    program = replace(program, words={**program.words, 0x300001: word})
    with pytest.raises(Fault, match=fault):
        list(sequencer.trace(program, "Go"))
    assert fault in sequencer.check(program).warnings[0].message
    assert sequencer.timing(program)["mains"]["Go"] is None


@pytest.mark.parametrize(
    ("body", "more", "finding"),
    [
        (
            "JSR Tight repeat(9)",
            "Tight:\nCALL F\nRTS\n" + function("F", "4 = 0", "4 = 1"),
            "starvation",
        ),
        ("JSR Tight repeat(9)", "Tight:\nCALL F\nRTS\n" + function("F", "4 = 0", "5 = 1"), None),
        # A long call builds up a lead, but the queue holds only 1024 entries of it.
        (
            "CALL Long repeat(9999)\nJSR Tight repeat(8000)",
            "Tight:\nCALL F\nRTS\n" + function("F", "4 = 0", "4 = 1"),
            None,
        ),
        (
            "CALL Long repeat(9999)\nJSR Tight repeat(9999)",
            "Tight:\nCALL F\nRTS\n" + function("F", "4 = 0", "4 = 1"),
            "starvation",
        ),
        ("CALL Open\nCALL Pixel repeat(5)\nCALL Long\nCALL Close", MARKS + PIXEL.format(139), None),
        (
            "CALL Open\nCALL Pixel repeat(5)\nCALL Long\nCALL Close",
            MARKS + PIXEL.format(138),
            "too close together (148",
        ),
        ("CALL Open\nCALL Pixel\nCALL Close", MARKS + PIXEL.format(100), "pixel is dropped"),
        ("CALL Open\nCALL Pixel\nCALL Close", MARKS + PIXEL.format(160), "is missed"),
        ("CALL Open\nCALL Pixel", MARKS + PIXEL.format(200), "SOI without EOI"),
        (
            "CALL Open\nCALL Pixel repeat(Inf)\nCALL Close",
            MARKS + PIXEL.format(200),
            "endless call lies inside",
        ),
    ],
)
def test_check(body, more, finding):
    warnings = sequencer.check(compile_text(with_main(body, more))).warnings
    assert [finding in warning.message for warning in warnings] == [True] * bool(finding)


def test_check_counts_only_pixels_inside_images():
    body = "CALL Pixel repeat(9)\nJSR Image repeat(3)"
    more = (
        "Image:\nCALL Open\nCALL Pixel repeat(@Calls)\nCALL Close\nRTS\n"
        + MARKS
        + PIXEL.format(200)
    )
    findings = sequencer.check(compile_text(with_main(body, more)).with_pointers({"Calls": 1000}))
    assert (findings.pixels, findings.images) == ({"Go": 3000}, {"Go": 3})


def test_check_sees_vanished_slices_in_a_compiled_file():
    source = with_main("CALL F", function("F", "9 = 0", "9 = 1", "0 = 0", "9 = 1"))
    loaded = parse_compiled(sequencer.format_compiled(compile_text(source)))
    assert "slice 2 of F is stored as zero" in sequencer.check(loaded).warnings[0].message


def test_diff_names_what_changed_and_ignores_layout():
    old = compile_text(with_main("JSR Both"))
    assert (
        sequencer.diff(old, compile_text(with_main("JSR Both  # same").replace("Tick", "Tock")))
        == []
    )
    new = compile_text(
        with_main("JSR Both")
        .replace("200 ns = 0, 1", "300 ns = 1, 1")
        .replace("Calls 3", "Calls 4")
    )
    assert sequencer.diff(old, new) == [
        "function Short: slice 1: 200 ns -> 300 ns, A 0 -> 1",
        "pointer Calls: 3 -> 4",
        "subroutine Both: 3.8 us (380 cycles) -> 3.9 us (390 cycles)",
        "main Go: 3.8 us (380 cycles) -> 3.9 us (390 cycles)",
    ]


def test_plot_draws_each_line_at_its_times():
    axes = sequencer.plot(compile_text(with_main("CALL Long")), function="Long").axes[0]
    values, edges, _ = axes.patches[0].get_data()
    assert ([value > 0 for value in values], list(edges)) == ([True, False, True], [0, 1, 3, 3.5])
    assert [label.get_text() for label in axes.get_yticklabels()] == ["A", "B", "TRG", "SOI", "EOI"]


def test_a_bare_dump_loads_and_a_cut_or_foreign_file_does_not():
    program = compile_text(with_main("JSR Both"))
    text = sequencer.format_compiled(program)
    bare = parse_compiled("\n".join(line.partition("#")[0] for line in text.splitlines()))
    assert (bare.words, bare.mains, bare.subroutines) == (
        program.words,
        {"Main0": 0},
        {"Subroutine8": 8},
    )
    for damaged, cause in (
        (text[: text.index("0x300008")], "is the file whole"),
        (text[: text.index("0x300009")], "is the file whole"),
        (text[: text.index("0x360000")].replace("0x50080001", "0x70080000"), "is the file whole"),
        (text + "0x200000: 0x10000", "16 bits"),
        (text + "0x310000: 0x1", "no register"),
        (text.replace("format: 1", "format: 2"), "unsupported format"),
    ):
        with pytest.raises(CompileError, match=cause):
            parse_compiled(damaged)


def test_the_examples_in_the_docs_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    result = doctest.testfile(str(ROOT / "docs/reference/toolchain.md"), module_relative=False)
    assert result.attempted > 5 and not result.failed


@pytest.mark.parametrize("path", sorted(PROGRAMS.glob("*.seq")), ids=lambda path: path.name)
def test_the_bundled_programs_check_clean(path):
    assert sequencer.check(sequencer.load(path)).warnings == []
