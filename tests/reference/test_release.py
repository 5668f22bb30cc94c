"""What users stored with the first release, and the names that they wrote programs against."""

import dataclasses
import inspect
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

import sequencer
from ioc.cli import arrayioc as command_line
from ioc.cli import seq
from pixelserver.link import wire
from pixelserver.messages import TYPES, Scan
from tests.support import PROGRAMS, arrayioc
from tests.support.live import Ioc, Refused

RELEASE = Path(__file__).with_name("release-0.1.0")
NAMES = yaml.safe_load((RELEASE / "names.yaml").read_text())


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    """An IOC started on the release's configuration and saved settings."""
    folder, prefix = tmp_path_factory.mktemp("old"), f"OLD{os.getpid()}"
    shutil.copytree(RELEASE, folder, dirs_exist_ok=True)
    (folder / "data").mkdir()
    shutil.copy(RELEASE / "settings.json", folder / "data" / f".arrayioc-NICI-{prefix}.json")
    shutil.copy(RELEASE / "image.fits", folder / "data")
    with Ioc(folder / "instrument.yaml", folder, prefix=f"{prefix}:") as ioc:
        yield ioc


def test_its_configuration_and_settings_load_whole_and_its_file_serves(old):
    settings = json.loads((RELEASE / "settings.json").read_text())["settings"]
    assert {name: old.get(f":{name}_RBV") for name in settings} == settings
    assert (old.get("sim1:ReadNoise_RBV"), old.get("clock1:ResetPeriod_RBV")) == (30, 2)
    old.set(Subarrays="full", SampleMode="Fowler")
    assert_allclose(old.acquire(), 3 * 2 * 400 / 4, atol=3.01)
    old.set("proc1", DarkFile="image.fits", Correction="Dark")
    assert_allclose(old.acquire(), 0, atol=3.01)
    with pytest.raises(Refused, match="it has AcquireTime 2, not 1; it has coadds 3, not 1"):
        old.acquire(AcquireTime=1, NumExposures=1)
    for program, width in (("small.compiled", 10), ("image.fits", 7)):
        old.put("seq1:File", program)
        assert old.get("seq1:Ptr:ResetWidth_RBV") == width


def test_its_compiled_file_clocks_as_its_source_does():
    ours = sequencer.load(RELEASE / "small.seq", [PROGRAMS])
    theirs = sequencer.load(RELEASE / "small.compiled")
    for main in theirs.mains:
        assert list(sequencer.trace(theirs, main)) == list(sequencer.trace(ours, main))


def test_its_socket_commands_are_known(old):
    """With too many arguments, so that none of them acts."""
    client = old.socket()
    for start, words in NAMES["socket"].items():
        for word in words:
            surplus = "" if "cget" in start else "a b c d e"
            reply = client.ask(f"{start} {word} {surplus}")
            names = (word.lstrip("-"), start)
            assert not any(f"named '{name.lower()}'" in reply.lower() for name in names), reply
    assert "named 'nope'" in client.ask("CLOCK nope") and "named 'nope'" in client.ask("nope NEW")


@pytest.mark.parametrize("name", ["nici", "lsst-e2v"])
def test_its_pvs_keep_their_types_and_access(name):
    served = {" ".join(line.split()[:3]) for line in arrayioc("pvs", name).stdout.splitlines()}
    changed = set((RELEASE / f"pvs-{name}.txt").read_text().splitlines()) - served
    # These were corrected to the types that Gemini's records have.
    corrected = r"\w+:dc:(\w+\.MARK|obsSetup\.VAL[CDEGMN]|(sad:)?activate|coadds|integTime) .*"
    assert [line for line in changed if not re.fullmatch(corrected, line)] == []


@pytest.mark.parametrize("words", NAMES["flags"])
def test_its_commands_keep_their_flags(words):
    first, *rest = words.split()
    command = {"arrayioc": command_line, "seqcompiler": seq.seqcompiler}[first]
    for word in rest:
        command = command.commands[word]
    assert set(NAMES["flags"][words]) <= {flag for p in command.params for flag in p.opts}


@pytest.mark.parametrize("name", NAMES["python"])
def test_its_python_api_stands(name):
    released, ours = NAMES["python"][name], getattr(sequencer, name)
    assert name in sequencer.__all__
    if inspect.isfunction(ours):
        assert list(inspect.signature(ours).parameters)[: len(released)] == released
    else:
        assert set(released) <= {*dir(ours), *getattr(ours, "__annotations__", ())}


def test_the_link_messages_are_still_those_of_format_1():
    """A format 1 board or pixel server refuses a field that it does not know."""
    ours = {name: TYPES[name] for name in NAMES["messages"]}
    always = {n: [f.name for f in dataclasses.fields(k) if not f.kw_only] for n, k in ours.items()}
    assert always == NAMES["messages"]
    sent = json.loads(wire.encode(Scan(1, 2, 3, 4, 5, np.zeros(1, "u2")))[0])
    assert [*sent["fields"], "words"] == NAMES["messages"]["Scan"]
