"""Whatever comes down the command socket or a link gets an answer, not a crash."""

import asyncio
import json
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ioc.app import describe
from ioc.config.loading import load_config
from ioc.controllers.reb import messages as m
from ioc.frontends.commands import words
from ioc.frontends.commands.server import execute, objects
from ioc.instrument import Client
from pixelserver.link import wire
from pixelserver.link.messages import Submit
from pixelserver.messages import Command, Repeat, Scan
from tests.support import small

VOCABULARY = [
    *[
        "configure",
        "cget",
        "-ndr",
        "-subarray",
        "-mode",
        "-integrate",
        "-destination",
        "-pattern",
        "-map",
        "-pixels",
        "-VDDUC",
    ],
    *[
        "RESET",
        "SCAN",
        "ISCAN",
        "SSCM",
        "DSCP",
        "NEW",
        "ADD",
        "INVERSE",
        "SENDTO",
        "OPEN",
        "CONVERT",
        "STRING",
        "FLOAT",
        "AVERAGE",
        "FF",
    ],
    *[
        "0",
        "1",
        "-1",
        "1e999",
        "nan",
        "9" * 5000,
        "{0 0 8 16}",
        "{",
        "}",
        '"',
        "\\",
        "\\ud800",
        "\0",
        "\u0663",
        "{}",
    ],
]
TEXT = st.text(st.sampled_from('ab {}"\\n\t'), max_size=12)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3)
    ),
    max_leaves=5,
)


@pytest.fixture(scope="module")
def offline(tmp_path_factory):
    """An instrument with no links, on a loop of its own."""
    folder = tmp_path_factory.mktemp("offline")
    with asyncio.Runner() as runner:
        yield (
            runner,
            runner.run(describe(load_config(str(small.one_array(folder, data_dir=str(folder)))))),
        )


@given(
    st.sampled_from(list(objects())),
    st.lists(st.sampled_from(VOCABULARY) | st.text(max_size=5), max_size=4),
)
def test_any_line_gets_ok_or_a_reasoned_err(offline, name, rest):
    runner, instrument = offline
    instrument.monitor.clear()
    reply = runner.run(execute(instrument, Client("127.0.0.1", "test"), " ".join([name, *rest])))
    assert reply.startswith(("OK", "ERR ")) and "internal error" not in reply


@given(TEXT)
def test_words_split_as_tcl_splits_them(tcl_split, line):
    try:
        ours = words.split(line)
    except ValueError:
        return
    if "\\a" not in line and "\\b" not in line:  # bell and backspace are not special to us
        assert ours == tcl_split(line)
    assert words.split(" ".join(map(words.quote, ours))) == ours


SPLITTER = """
while {[gets stdin line] >= 0} {
    puts [lmap word [binary decode hex $line] {string cat x [binary encode hex $word]}]
    flush stdout
}
"""


@pytest.fixture(scope="module")
def tcl_split(tmp_path_factory):
    if not shutil.which("tclsh"):
        pytest.skip("there is no tclsh")
    (script := tmp_path_factory.mktemp("tcl") / "split.tcl").write_text(SPLITTER)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["tclsh", script], text=True, **pipes) as shell:

        def split(line):
            print(line.encode().hex(), file=shell.stdin, flush=True)
            reply = shell.stdout.readline()
            assert reply, f"Tcl refuses {line!r}"
            return [bytes.fromhex(word[1:]).decode() for word in reply.split()]

        yield split


MESSAGES = [
    m.Job((m.Loop(3, (m.Play(8, 5, label="x"), m.Loop(2, ()))),), 10**18),
    Submit(
        (Repeat(2, (Command("ADD", (1, True)),)),),
        {"FF": (Command("PRIMARY", (), (("A", 1.0, "c"),)),)},
    ),
    m.Write({0x100000: 7}, 10),
]


@pytest.mark.parametrize("message", MESSAGES)
def test_messages_survive_the_wire(message):
    assert repr(wire.decode(wire.encode(message, 5))) == repr((message, 5))


@given(st.sampled_from([*MESSAGES, Scan(1, 2, 3, 4, 5, np.arange(4, dtype="u2"))]), st.data())
def test_a_damaged_message_is_refused_or_well_typed(message, data):
    header, *arrays = wire.encode(message)
    tree = holder = json.loads(header)
    key = data.draw(st.sampled_from(list(holder)))
    while isinstance(holder[key], dict | list) and holder[key] and data.draw(st.booleans()):
        holder = holder[key]
        key = data.draw(
            st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder)))
        )
    holder[key] = data.draw(JSON)
    text = json.dumps(tree).encode()
    try:
        decoded, _ = wire.decode([text[: data.draw(st.sampled_from([None, None, 9]))], *arrays])
    except wire.WireError:
        return
    assert type(wire.decode(wire.encode(decoded))[0]) is type(message)


@pytest.mark.parametrize(
    "change", [('"version": 1', '"version": 2'), ("<u2", "|O"), ("Scan", "Path"), ("[4]", "[5]")]
)
def test_other_versions_types_and_sizes_are_refused(change):
    header, words = wire.encode(Scan(1, 2, 3, 4, 5, np.arange(4, dtype="<u2")))
    with pytest.raises(wire.WireError):
        wire.decode([header.decode().replace(*change).encode(), words])
