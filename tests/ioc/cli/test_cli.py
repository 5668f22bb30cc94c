"""The `seq` commands, as a user types them."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from vcd.reader import TokenKind, tokenize

import sequencer
from ioc.cli import arrayioc as command_line
from ioc.config.loading import load_config
from ioc.config.schema import BUNDLED
from tests.support import arrayioc
from tests.support.programs import function, with_main


@pytest.fixture
def source(tmp_path):
    (tmp_path / "a.seq").write_text(
        with_main("JSR Both repeat(@Jumps)") + "Wait:\nCALL Short repeat(Inf)\nEND"
    )
    return tmp_path / "a.seq"


def test_compile_disasm_and_diff(source, tmp_path):
    assert arrayioc("seq", "compile", source).returncode == 0
    subprocess.run(
        [Path(sys.executable).with_name("seqcompiler"), source, tmp_path / "b.compiled"], check=True
    )
    assert (tmp_path / "a.compiled").read_text() == (tmp_path / "b.compiled").read_text()
    text = arrayioc("seq", "disasm", tmp_path / "a.compiled").stdout
    (tmp_path / "c.seq").write_text(text.replace("Jumps 2", "Jumps 5"))
    differs = arrayioc("seq", "diff", source, tmp_path / "c.seq")
    assert (differs.returncode, differs.stdout.splitlines()[0]) == (1, "pointer Jumps: 2 -> 5")


@pytest.mark.parametrize(
    ("more", "options"), [("Bad:\nCALL Lonng\nRTS", []), (function("F", "9 = 1"), ["--strict"])]
)
def test_a_failure_writes_nothing(source, more, options):
    source.write_text(with_main("", more))
    done = arrayioc("seq", "compile", source.name, *options, cwd=source.parent)
    assert (
        done.returncode == 1 and done.stderr.startswith("a.seq:38:") and ": error: " in done.stderr
    )
    assert list(source.parent.iterdir()) == [source]


def test_timing_and_check(source):
    timing = json.loads(arrayioc("seq", "timing", source, "--json", "--set", "Jumps=10").stdout)
    assert (timing["mains"], timing["subroutines"]) == ({"Go": 3800, "Wait": None}, {"Both": 380})
    assert arrayioc("seq", "timing", source).stdout.splitlines()[1].split() == [
        "JSR",
        "Both",
        "x",
        "2",
        "7.6",
        "us",
        "760",
        "cycles",
    ]
    assert arrayioc("seq", "check", source).stdout == "Go: no image\nWait: no image\n"


def test_trace_as_csv_and_vcd(source, tmp_path):
    csv = arrayioc("seq", "trace", source, "--main", "Wait", "--stop-at", 40).stdout
    assert csv.split() == [
        "cycles,word_hex",
        "10,0x00000001",
        "20,0x00000002",
        "9,0x00000001",
        "22,0x00000002",
    ]
    (tmp_path / "a.vcd").write_text(
        arrayioc(
            "seq", "trace", source, "--main", "Wait", "--step-at", 40, "--format", "vcd"
        ).stdout
    )
    with (tmp_path / "a.vcd").open("rb") as file:
        times = [
            token.time_change for token in tokenize(file) if token.kind is TokenKind.CHANGE_TIME
        ]
    assert times == [0, 100, 300, 390, 590, 790]


def test_plot_writes_png_or_svg(source, tmp_path):
    for name, magic, what in (
        ("a.png", b"\x89PNG", "--function=Long"),
        ("a.svg", b"<?xml", "--main=Wait"),
    ):
        assert arrayioc("seq", "plot", source, what, "-o", tmp_path / name).returncode == 0
        assert (tmp_path / name).read_bytes().startswith(magic)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("seq trace a.seq --main Wait", "no STEP or STOP"),
        ("seq trace a.seq --main Goo", "did you mean Go?"),
        ("seq timing a.seq --set Jumps=70000", "0 to 65535"),
        ("seq compile missing.seq", "no such file"),
        ("seq compile a.seq -o a.seq", "is the input"),
        ("seq compile a.seq -o no/where", "cannot write"),
        ("run nosuch", "neither a file nor a bundled"),
        ("run --seq-dir nosuch", "does not exist"),
    ],
)
def test_mistakes_get_a_message_and_no_traceback(source, arguments, cause):
    done = arrayioc(*arguments.split(), cwd=source.parent)
    assert done.returncode == 1 and cause in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("name", [path.stem for path in sorted(BUNDLED.glob("*.yaml"))])
def test_a_starter_folder_uses_its_own_files(tmp_path, name):
    runner, arguments = CliRunner(), ["init", str(tmp_path), "--from", name]
    assert runner.invoke(command_line, arguments).exit_code == 0
    for array in load_config(str(tmp_path / "instrument.yaml")).arrays.values():
        if array.program:
            assert Path(array.program).parent == tmp_path
            assert sequencer.load(array.program, roots=[tmp_path]).mains
    assert "already has instrument.yaml" in str(runner.invoke(command_line, arguments).exception)
