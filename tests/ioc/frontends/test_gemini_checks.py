"""What Gemini's records reject, and what a client that reads 39 characters is told."""

from contextlib import suppress

import pytest
import yaml

from ioc.frontends.gemini.controller import GeminiCommands
from ioc.frontends.gemini.messages import worded
from tests.support import small
from tests.support.in_process import InProcess
from tests.support.live import Refused
from tests.support.rig import rigged


def serve(rig, config):
    async def declare():
        GeminiCommands(rig.instrument)

    rig.serve(config)
    rig.run(declare())
    return rig


@pytest.fixture
def rig(tmp_path):
    with rigged(tmp_path, InProcess) as rig:
        yield rig


@pytest.fixture
def gnirs(rig, tmp_path):
    return serve(rig, small.one_array(tmp_path, name="GNIRS"))


def start(ioc, cad=None, **arguments):
    """Gives what acm would show of the problem, if there is one."""
    for letter, text in arguments.items():
        ioc.put(f":dc:{cad}.{letter}", text)
    if cad:
        ioc.put(f":dc:{cad}.DIR", "MARK")
    ioc.put(":dc:apply.DIR", "START")
    for car in "applyC", "observeC":
        ioc.wait(f":dc:{car}.VAL", lambda state: state != "BUSY")
    return (ioc.get(":dc:apply.MESS") or ioc.get(":dc:applyC.OMSS"))[:39].rstrip()


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("integTime", -1, "bad integTime: use 0 to 86400 s"),
        ("coadds", 0, "bad coadds: use 1 to 1000000"),
        ("coadds", 2.5, "bad coadds: 2.5 is not a whole number"),
    ],
)
def test_a_refused_put_fails_one_configure_and_no_abort(gnirs, name, value, message):
    with suppress(Refused):
        gnirs.put(f":dc:{name}", value)
    assert start(gnirs, "abort") == ""
    assert start(gnirs, "obsSetup", D=2) == message
    assert gnirs.get("cam1:NumReads") == 1
    assert start(gnirs) == ""


def test_a_time_too_short_fails_each_configure_until_it_is_mended(gnirs):
    gnirs.put(":dc:integTime", 0.0001)
    (message,) = {start(gnirs), start(gnirs), start(gnirs, "setWcs", A="wcs")}
    assert start(gnirs, "observe", A="short").startswith("the minimum time is")
    assert start(gnirs, "init") == ""
    gnirs.put(":dc:integTime", message.removeprefix("the minimum time is ").removesuffix(" s"))
    assert start(gnirs) == ""


@pytest.mark.parametrize(
    ("name", "letter", "value", "usual"),
    [("SampleMode", "B", "Single", "Fowler"), ("Subarrays", "F", "0 0 16 16", "full")],
)
def test_gnirs_takes_an_unusual_readout_only_from_obssetup(gnirs, name, letter, value, usual):
    assert start(gnirs, "obsSetup", **{letter: value}) == ""
    assert start(gnirs, "observe", A="asked") == ""
    gnirs.put(f"cam1:{name}", usual)
    assert start(gnirs, "observe", A="usual") == ""
    gnirs.put(f"cam1:{name}", value)
    assert start(gnirs, "observe", A="inherited") == f"set cam1:{name} back to {usual}"
    assert gnirs.get(f"cam1:{name}") == value
    assert {path.stem for path in (gnirs.data / "dhs").glob("*.fits")} == {"asked", "usual"}


def test_another_instrument_observes_as_its_panel_says(rig, tmp_path):
    nici = serve(rig, small.one_array(tmp_path))
    nici.put("cam1:SampleMode", "Single")
    assert start(nici, "observe", A="single") == ""


@pytest.mark.slow
def test_the_bundled_gnirs_takes_the_observing_tools_shortest_times(rig, tmp_path):
    (tmp_path / "whole.yaml").write_text(yaml.safe_dump({"extends": "gnirs", "pvaccess": False}))
    gnirs = serve(rig, tmp_path / "whole.yaml")
    for seconds, reads, averages in (0.2, 1, 1), (0.6, 1, 16), (9, 16, 16), (18, 32, 16):
        gnirs.put(":dc:integTime", seconds)
        assert start(gnirs, "obsSetup", D=reads, C=averages) == ""


@pytest.mark.parametrize(
    ("cad", "arguments", "message"),
    [
        ("arSetup", {"H": -0.1}, "the diodes would be forward biased"),
        ("observe", {"A": "../up"}, "bad data label: use A-Z a-z 0-9 _.+:-"),
        ("obsSetup", {"F": "0 0 99 99"}, "subarray outside the 64x64 array"),
        ("obsSetup", {"A": "-1234567"}, "out of range: use 0 to 86400 s"),
    ],
)
def test_a_rejection_makes_sense_in_39_characters(gnirs, cad, arguments, message):
    assert start(gnirs, cad, **arguments) == message


def test_a_long_message_is_cut_between_words_and_then_given_whole():
    problem = "the spool has room for no more than 123456 bytes"
    assert worded(problem) == f"the spool has room for no more than...  | {problem}"
