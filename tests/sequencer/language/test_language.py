"""The language. Expected words are worked out by hand from the instruction format."""

import pytest

import sequencer
from sequencer import CompileError
from tests.support.programs import BASE, function, with_main


def main_words(body, more=""):
    words = sequencer.compile_text(with_main(body, more)).words
    listed = [words.get(0x300000 + n) for n in range(1024)]
    return listed[: listed.index(0xF0000000)]


def errors(source):
    with pytest.raises(CompileError) as caught:
        sequencer.compile_text(source)
    return [d for d in caught.value.diagnostics if d.severity == "error"]


def test_slices_are_stored_less_their_overheads():
    words = sequencer.compile_text(with_main("CALL Long")).words
    assert [words[0x100020 + n] for n in range(4)] == [3, 2, 3, 0]
    assert [words[0x200020 + n] for n in range(4)] == [99, 200, 48, 0]
    assert [words[a] for a in (0x360000, 0x380000, 0x350000, 0x370000)] == [3, 2, 2, 8]


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("CALL Long", 0x12000001),
        ("CALL 1 repeat (Tick * 2 + 0x10)", 0x11000024),
        ("CALL @Which repeat(7)", 0x20000007),
        ("CALLP Which repeat(7)", 0x20000007),
        ("CALL Short repeat(@Calls)", 0x31000000),
        ("CALLREP Short repeat(Calls)", 0x31000000),
        ("CALL Short repeat(Calls)", 0x31000000),
        ("CALL @3 repeat(@0x360005)", 0x43000005),
        ("CALLPREP @Which repeat(@Calls)", 0x40000000),
        ("call Short REPEAT(Inf)", 0x11800000),
        ("CALL Short repeat(infinity)", 0x11800000),
        ("CALL Short repeat(8388607)", 0x117FFFFF),
        ("JSR Both repeat(65535)", 0x5008FFFF),
        ("JSR 0x008", 0x50080001),
        ("JSR @Where", 0x60000001),
        ("JSRP Where", 0x60000001),
        ("JSR Both repeat(@Jumps)", 0x70080000),
        ("JSRREP Both repeat(@Jumps)", 0x70080000),
        ("JSRPREP Where repeat(Jumps)", 0x80000000),
    ],
)
def test_addressing_modes(line, word):
    assert main_words(line) == [word]


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("2 + 3 * 4", 14),
        ("(2 + 3) * 4", 20),
        ("10 - 3 - 2", 5),
        ("1 + 1 == 2", 1),
        ("3 <= 2", 0),
        ("10 us", 1000),
        ("2ms - 1 \u00b5s", 199_900),
        ("0.05 s", 5_000_000),
        ("Later + Bare", 12),
    ],
)
def test_expressions(expression, value):
    more = "[constants]\nLater: Bare + 2\nBare 5"
    assert main_words(f"CALL Default repeat({expression})", more) == [0x10000000 + value]


def test_set_if_and_while_unroll():
    body = """SET n 1
        WHILE n < 5 DO
            IF n != 3 THEN
                CALL Short repeat(n * n)
            FI
            SET n n + 1
        DONE"""
    assert main_words(body) == [0x11000001, 0x11000004, 0x11000010]
    counting = "SET n 0\nWHILE n < {} DO\nSET n n + 1\nDONE\nCALL Short repeat(n)"
    assert main_words(counting.format(1000)) == [0x11000000 + 1000]
    assert "1000 iterations" in errors(with_main(counting.format(1001)))[0].message


def test_the_clock_period_converts_durations_wherever_it_stands():
    program = sequencer.compile_text(with_main("CALL Short", "[constants]\nCLOCKPERIOD: 20 ns"))
    assert (program.words[0x200010], program.clock_period_ns) == (4, 20)


def test_layout_main_and_triggers():
    source = with_main("CALL Short\n" * 7) + "Two:\nEND\n[pointers]\nMAIN Main Two\n"
    program = sequencer.compile_text(source + "[triggers]\n1: Go\n6: STEP (RESERVED)\n7: stop")
    assert (program.mains, program.subroutines) == ({"Go": 0, "Two": 16}, {"Both": 24})
    text = sequencer.format_compiled(program)
    assert "0x340000: 0x000010" in text and "0x340001: 0x000000" in text


def test_includes_nest_and_later_definitions_win_silently(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "base.seq").write_text(with_main("CALL Short repeat(Tick)"))
    (tmp_path / "lib" / "middle.seq").write_text(
        "[includes]\nbase.seq\n[constants]\nTick: Tick * 2"
    )
    (tmp_path / "top.seq").write_text("[includes]\nmiddle.seq\n[pointers]\nREP_FUNC Calls 9")
    program = sequencer.load(tmp_path / "top.seq", [tmp_path / "lib"], strict=True)
    assert (program.words[0x300000], program.words[0x360000]) == (0x11000014, 9)
    (tmp_path / "lib" / "base.seq").write_text("[includes]\nmiddle.seq")
    with pytest.raises(CompileError, match=r"base.seq:2:1: error: the includes form a cycle"):
        sequencer.load(tmp_path / "top.seq", [tmp_path / "lib"])


SOURCE = with_main("CALL Long repeat(2)  # d\u00e9j\u00e0 vu")
SAVED = {
    "bom": SOURCE.encode("utf-8-sig"),
    "utf-16": SOURCE.encode("utf-16"),
    "utf-16 without a mark": SOURCE.encode("utf-16-be"),
    "latin-1": SOURCE.replace(" us", " \u00b5s").encode("latin-1"),
    "mixed encodings": SOURCE.replace(" us", " \u03bcs").encode() + b"# caf\xe9\x85",
    "crlf": SOURCE.replace("\n", "\r\n").encode(),
    "cr": SOURCE.replace("\n", "\r").encode(),
    "tabs": SOURCE.replace(" ", "\t").encode(),
    "non-breaking spaces": SOURCE.replace(" ", "\u00a0").encode(),
    "no final newline": SOURCE.rstrip().encode(),
    "trailing commas": SOURCE.replace("1, 0", "1, 0,")
    .replace("A, B", "A, B,")
    .replace("B=1", "B=1,")
    .encode(),
    "upper case": SOURCE.upper().encode(),
    "lower case": SOURCE.lower().encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(tmp_path, form):
    (tmp_path / "saved.seq").write_bytes(SAVED[form])
    assert (
        sequencer.load(tmp_path / "saved.seq", strict=True).words
        == sequencer.compile_text(SOURCE).words
    )


def chain(depth):
    links = "".join(f"N{n}:\nJSR N{n + 1}\nRTS\n" for n in range(1, depth))
    return with_main("JSR N1", f"{links}N{depth}:\nCALL Long\nRTS")


REFUSED = [
    (with_main("CALL Lonng"), "CALL Lonng", "did you mean Long?"),
    (with_main("CALL Both"), "CALL Both", "use JSR"),
    (with_main("JSR Go"), "JSR Go", "only a trigger"),
    (with_main("CAL Long"), "CAL Long", "did you mean CALL?"),
    (with_main("CALL Long repeat(@Jumps)"), "@Jumps", "needs a REP_FUNC"),
    (with_main("CALL Long repeat(8388608)"), "8388608", "0 to 8388607"),
    (with_main("CALL Long repeat(1 - 2)"), "1 - 2", "not -1"),
    (with_main("CALL Long repeat(4 / 2)"), "4 / 2", "no division"),
    (with_main("CALL 9"), "CALL 9", "0 to 2"),
    (with_main("JSR Both repeat(65536)"), "65536", "0 to 65535"),
    (with_main("JSR Both repeat(infinity)"), "infinity", "not a JSR"),
    (with_main("JSR 0x100"), "0x100", "no routine holds"),
    (with_main("IF 1 THEN"), "IF 1", "no FI"),
    (with_main("DONE"), "DONE", "without WHILE"),
    (with_main("", "Loop:\nJSR Loop\nRTS"), "JSR Loop", "recursion: Loop -> Loop"),
    (with_main("", "Both:\nJSR @Where\nRTS"), "JSR @Where", "recursion"),
    (chain(17), "JSR N17", "limit of 16 levels"),
    (with_main("CALL Long\n" * 1024), "Go:", "1024 words"),
    (with_main("") + "".join(f"M{n}:\nEND\n" for n in range(16)), "M15:", "can start (124)"),
    (BASE + "[mains]\nGo:\nCALL Long\nNext:\nEND", "Go:", "has no END"),
    (
        with_main("", "".join(function(f"F{n}", "9 = 0", "9 = 1") for n in range(14))),
        "F13:",
        "limit is 16",
    ),
    (with_main("", function("F", *["9 = 0"] * 16, "8 = 1")), "8 = 1", "limit is 16"),
    (with_main("", function("F", "9 = 0", "1 = 1")), "1 = 1", "too short"),
    (with_main("", function("F", "9 = 0", "8 = 2")), "8 = 2", "0 or 1"),
    (with_main("", function("F", "9 = 0", "8 = 1, 1")), "8 = 1, 1", "2 values"),
    (with_main("", function("F", "9 = 0", "9 = 1", clocks="Q")), "clocks: Q", "undefined clock"),
    (
        with_main("", "[pointers]\n" + "".join(f"REP_FUNC P{n} 1\n" for n in range(16))),
        "P15",
        "limit is 16",
    ),
    (with_main("", "[clocks]\nZ: 32"), "Z: 32", "0 to 31"),
    (with_main("", "[constants]\nX: Y\nY: X + 1"), "Y: X", "in terms of itself"),
    (with_main("") + "[triggers]\n6: Go", "6: Go", "6 is STEP"),
    (with_main("") + "[trigers]", "trigers", "did you mean triggers?"),
    (with_main("CALL Long repeat(" + "(" * 500 + "1" + ")" * 500 + ")"), "(((", "limit of 64"),
    (with_main("", "[constants]\nX: " + "99999 * " * 9 + "1"), "X: 9", "63 bits"),
    (
        with_main(
            "SET a 0\nWHILE a < 999 DO\nSET a a + 1\n"
            "SET b 0\nWHILE b < 999 DO\nSET b b + 1\nDONE\nDONE"
        ),
        "b",
        "unrolling",
    ),
    (with_main("SET a 1\n" * 10_000), "SET a 1", "limit of 10000 lines"),
]


@pytest.mark.parametrize(("source", "culprit", "cause"), REFUSED, ids=[case[2] for case in REFUSED])
def test_errors_point_at_their_line(source, culprit, cause):
    (error,) = errors(source)
    assert culprit in error.span.text and cause in str(error)


def test_sixteen_levels_and_sixteen_mains_are_allowed():
    assert sequencer.timing(sequencer.compile_text(chain(16)))["mains"] == {"Go": 350}
    assert (
        sequencer.compile_text(with_main("") + "".join(f"M{n}:\nEND\n" for n in range(15))).mains[
            "M14"
        ]
        == 120
    )


def test_a_message_has_the_line_a_caret_and_a_fix_and_comes_with_the_others():
    first, second = errors(with_main("\tCALL Lonng\nJSR Both repeat(Tock)"))
    assert str(first).splitlines() == [
        "<text>:40:7: error: undefined function Lonng",
        " 40 |  CALL Lonng",
        "    |       ^^^^^",
        "    = help: did you mean Long?",
    ]
    assert (second.span.line, second.hint) == (41, "did you mean Tick?")


@pytest.mark.parametrize(
    ("more", "warning", "stored"),
    [
        (function("F", "9 = 0", "1 ms = 1", "9 = 0"), "1 ms is cut to 344.64 us", [8, 34464, 7]),
        (function("F", "9 = 0", "129 ns = 1", "9 = 0"), "rounded down to 120 ns", [8, 12, 7]),
        (function("F", "9 = 0", "9 = 1", "20 ns = 0"), "last slice is stored as zero", [8, 9, 0]),
        (function("F", "9 = 0"), "only one slice", [8, 0, 0]),
        (function("F", "9 = 0", "9 = 0") + "constants: A=1", "both listed and constant", [8, 7, 0]),
        (
            function("F", "5 = 0", "5 = 0") + function("F", "9 = 0", "9 = 0"),
            "defined twice",
            [8, 7, 0],
        ),
    ],
)
def test_warnings_and_strict(tmp_path, more, warning, stored):
    (tmp_path / "a.seq").write_text(with_main("CALL Long", more))
    program = sequencer.load(tmp_path / "a.seq")
    assert [warning in d.message for d in program.warnings] == [True]
    assert [program.words[0x200030 + n] for n in range(3)] == stored
    with pytest.raises(CompileError, match="error: "):
        sequencer.load(tmp_path / "a.seq", strict=True)


def test_files_past_the_limits_are_refused(tmp_path):
    (tmp_path / "big.seq").write_text("#" * 1_000_001)
    for n in range(20):
        (tmp_path / f"{n}.seq").write_text(f"[includes]\n{n + 1}.seq")
    (tmp_path / "wide.seq").write_text("[includes]\n" + "empty.seq\n" * 101)
    (tmp_path / "empty.seq").write_text("")
    for name, cause in (
        ("big", "1000000 bytes"),
        ("0", "limit of 16"),
        ("wide", "100 files"),
        ("empty", "no .functions"),
    ):
        with pytest.raises(CompileError, match=cause):
            sequencer.load(tmp_path / f"{name}.seq")
