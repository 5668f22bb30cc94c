"""A site's own PVGroups, served beside the instrument's PVs."""

import asyncio
import os
import re
import subprocess
from pathlib import Path

import pytest
from epics import ca

from ioc.app import describe
from ioc.config.loading import load_config
from ioc.frontends.ca.channels import Directory
from ioc.frontends.ca.groups import load as load_groups
from ioc.signals.refused import Refused as Refusal
from tests.support import ROOT, arrayioc, base_tool, small
from tests.support.live import Ioc, Refused
from tests.support.wire import ALARM, LOG, LONG, PROPERTY, VALUE, Wire

SUPPORT, EXAMPLES = str(ROOT / "tests" / "support"), str(ROOT / "config" / "examples")


def group(name, prefix="t:"):
    return {"class": f"{SUPPORT}/site_pvs:{name}", "prefix": prefix}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, prefix = tmp_path_factory.mktemp("site"), f"SITE{os.getpid()}:"
    cryostat = {"class": f"{EXAMPLES}/cryostat:Cryostat", "prefix": "cryo:"}
    config = small.one_array(
        folder,
        pvgroups=[group("Probe"), cryostat],
        header_pvs={
            "LEVEL": f"{prefix}t:level",
            "VALVE": f"{prefix}t:valve",
            "READS": f"{prefix}t:reads",
        },
        access={"write": ["127.0.0.1"]},
    )
    with Ioc(config, folder, prefix=prefix, tracebacks=True) as ioc:
        yield ioc
    assert "the probe is closed" in ioc.log.read_text()


def test_the_cryostat_example(site):
    assert site.get(":cryo:temperature") == pytest.approx(30)
    with pytest.raises(Refused, match="cryo:setpoint refused: a step of over 15 K"):
        site.put(":cryo:setpoint", 70)
    site.put(":cryo:setpoint", 44.9)
    assert site.metadata(":cryo:setpoint")["severity"] == 0
    site.wait(":cryo:temperature.STAT", "HIHI")
    site.put(":cryo:setpoint", 44)
    severities = [site.get(f":cryo:{name}.SEVR") for name in ("temperature", "setpoint")]
    assert severities == ["MAJOR", "NO_ALARM"]
    assert site.get(":cryo:temperature.SCAN") == "1 second"


def test_the_example_lies_beside_its_configuration():
    listed = arrayioc("pvs", f"{EXAMPLES}/cryostat.yaml").stdout.splitlines()
    assert listed[-1].split()[:3] == ["NICI:cryo:temperature", "double", "ro"]


def test_hooks_that_raise_do_not_take_the_ioc_down(site):
    for value, cause in ((0, "ZeroDivisionError"), (1, "SystemExit")):
        with pytest.raises(Refused, match=f"its putter failed: {cause}"):
            site.put(":t:fragile", value)
    site.wait(":t:ticks", lambda ticks: ticks > 2)
    assert (site.get(":t:unborn.SEVR"), site.get(":t:ticks.SEVR")) == ("INVALID", "NO_ALARM")
    assert "no such serial port" in site.log.read_text() and site.acquire().any()


def test_a_getter_runs_for_each_read(site):
    assert site.get(":t:reads") + 1 == site.get(":t:reads")


def test_access_and_the_write_log_apply(site):
    with Wire(site) as operator, Wire(site, source="127.0.0.2") as stranger:
        assert operator.put(":t:number", [5.0]) and not stranger.put(":t:number", [6.0])
        assert not operator.put(":t:reads", [1.0])
        assert (operator.rights, stranger.rights) == (
            {":t:number": 3, ":t:reads": 1},
            {":t:number": 1},
        )
    assert site.get(":t:number") == 5
    assert "put t:number = 5.0 by ann@desk by Channel Access from 127.0.0.1" in site.log.read_text()


def test_text_states_and_arrays(site):
    with Wire(site) as client:
        for text in ("\u03b2 Pic", ""):
            assert client.type_in(":t:note", text) and site.get(":t:note") == text
        assert not client.type_in(":t:note", "x" * 81)
        assert not client.put(":t:valve", [7], LONG) and site.get(":t:valve") == "Shut"
        assert client.put(":t:trace", [4.0, 5.0])
        assert client.ask(client.reading(":t:trace", count=4))[0].data.tolist() == [4, 5, 0, 0]
    assert site.get(":t:word") == "full"
    fields = [site.get(f":t:trace.{field}") for field in ("NELM", "NORD", "FTVL")]
    assert fields == [8, 2, "DOUBLE"]


def test_fields_are_true_and_linked_ones_can_be_put(site):
    expected = {"DESC": "A level", "EGU": "V", "PREC": 2, "HOPR": 20, "DRVH": 10, "HIHI": 8}
    expected |= {"MDEL": 0.5, "ADEL": 2, "RTYP": "ao", "SCAN": "Passive"}
    assert {field: site.get(f":t:level.{field}") for field in expected} == expected
    assert not ca.write_access(site.chid(":t:level.DRVH"))
    with Wire(site) as client:
        client.subscribe(":t:level", PROPERTY)
        site.put(":t:level", 1)
        site.put(":t:level.HIHI", 9)
        assert len(client.ask()) == 1 and site.get(":t:level.HIHI") == 9
    site.put(":t:level.DESC", "Another")
    assert site.get(":t:level.DESC") == "Another"


@pytest.mark.parametrize(("mask", "expected"), [(VALUE, [1.0, 3.0]), (LOG, [3.0]), (ALARM, [])])
def test_mdel_and_adel_hold_updates_back(site, mask, expected):
    site.put(":t:level", 0)
    with Wire(site) as client:
        client.subscribe(":t:level", mask)
        for volts in (0.4, 1, 1, 3):
            site.put(":t:level", volts)
        assert client.updates() == [[volts] for volts in expected]


def test_header_pvs_can_name_them(site):
    site.put(":t:level", 2.5)
    site.acquire()
    assert (site.file()[0].header["LEVEL"], site.file()[0].header["VALVE"]) == (2.5, "Shut")
    before = site.get(":t:reads")
    site.acquire()
    assert site.file()[0].header["READS"] == before + 1


@pytest.mark.parametrize(
    ("groups", "cause"),
    [
        ([{"class": "broken:Group"}], "NameError: name 'typo' is not defined ("),
        ([{"class": "absent:Group"}], "No module named 'absent'"),
        ([group("sys")], "not a subclass of caproto's PVGroup"),
        ([group("Clash", "")], "NICI:A1:cam1:AcquireTime is already the name of a PV"),
        ([group("Plain"), group("Plain")], "NICI:t:number is already the name of a PV"),
    ],
)
def test_a_bad_group_is_refused_with_its_cause(tmp_path, groups, cause):
    (tmp_path / "broken.py").write_text("typo\n")
    instrument = asyncio.run(describe(load_config(str(small.one_array(tmp_path, pvgroups=groups)))))
    with pytest.raises(Refusal, match=re.escape(cause)) as refusal:
        load_groups(instrument, Directory(instrument))
    assert str(refusal.value).startswith(f"pvgroups: {Path(groups[-1]['class']).name}: ")


def test_a_bad_group_stops_the_start(tmp_path):
    done = arrayioc("run", small.one_array(tmp_path, pvgroups=[group("sys")]), cwd=tmp_path)
    assert done.returncode == 1 and "ready" not in done.stdout
    assert "not a subclass of caproto's PVGroup" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
@pytest.mark.timeout(3 * 3600)
def test_epics_bases_acctst(tmp_path):
    """It asks for the IOC to be restarted once."""
    config, prefix = small.one_array(tmp_path, pvgroups=[group("Plain")]), f"ACC{os.getpid()}:"
    with subprocess.Popen(
        ["stdbuf", "-o0", base_tool("acctst"), f"{prefix}t:number", "1"],
        stdout=subprocess.PIPE,
        text=True,
    ) as acctst:
        try:
            with Ioc(config, tmp_path, prefix=prefix):
                printed = ""
                while not printed.endswith("to disconnect."):
                    character = acctst.stdout.read(1)
                    assert character, printed
                    printed += character
            with Ioc(config, tmp_path, prefix=prefix):
                assert "Test Complete" in acctst.stdout.read() and acctst.wait() == 0
        finally:
            acctst.kill()
