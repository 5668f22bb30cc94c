"""Every front end gets the same access rules, the same log and all-or-nothing changes."""

import asyncio
import logging

import numpy as np
import pytest
from caproto import ChannelType

from ioc.app import describe
from ioc.config.loading import load_config
from ioc.frontends.ca.channels import Directory
from ioc.frontends.ca.pvs import Peer, Written
from ioc.frontends.commands.server import execute
from ioc.frontends.gemini.controller import GeminiCommands
from ioc.instrument import Api, Client
from ioc.signals.refused import Refused
from tests.support import small
from tests.support.rig import Rig, rigged

OBSERVER, ENGINEER, STRANGER = "127.0.0.1", "127.0.0.2", "127.0.0.3"
ACCESS = {"write": [OBSERVER, ENGINEER], "engineering": [ENGINEER]}


@pytest.fixture
def guarded(tmp_path):
    """One small array in real time, with access lists and Gemini's records."""
    with rigged(tmp_path, Rig) as rig:
        rig.serve(small.one_array(tmp_path, access=ACCESS), fast=False)
        GeminiCommands(rig.instrument)
        yield rig


@pytest.fixture
def writes(caplog):
    caplog.set_level(logging.INFO, "ioc.writes")
    return lambda: [record.message for record in caplog.records if record.name == "ioc.writes"]


async def caput(instrument, name, value, address=OBSERVER):
    pv = Directory(instrument).find(instrument.config.prefix + name).target
    written = Written(np.array([str(value).encode()]), ChannelType.STRING, is_text=False)
    await pv.put(written, Peer((address, 5064), "desk", "ann"))


async def command(instrument, line, address=OBSERVER):
    reply = await execute(instrument, Client(address, "the socket"), line)
    if reply.startswith("ERR"):
        raise Refused(reply)
    return reply.removeprefix("OK ")


async def cad(instrument, name, **arguments):
    """Runs one of Gemini's commands to its end."""
    signals = instrument.signals
    for letter, value in arguments.items():
        await caput(instrument, f"dc:{name}.{letter}", value)
    await caput(instrument, f"dc:{name}.DIR", "MARK")
    await caput(instrument, "dc:apply.DIR", "START")
    while signals["dc:applyC.VAL"].value == "BUSY":
        await asyncio.sleep(0.001)
    if problem := signals["dc:apply.MESS"].value or signals["dc:applyC.OMSS"].value:
        raise Refused(problem)


def test_a_stranger_can_use_no_verb_and_each_try_is_logged(guarded, writes):
    (array,) = guarded.instrument.arrays
    guarded.put("cam1:AcquireTime", 600)
    exposing = guarded.begin("cam1:Acquire")
    guarded.wait("cam1:Acquire_RBV", "Acquiring")
    api = Api([array], Client(STRANGER, "eve"))
    verbs = [
        lambda: api.put(array.camera.reads, 2),
        lambda: api.configure([(array.camera.reads, 2)]),
        lambda: api.set_biases({array: {"VDETCOM": -3.3}}),
        lambda: api.drop("no reason"),
        lambda: api.load_program("small.seq"),
        lambda: api.raw_pipeline(engineering=False),
        *(api.acquire, api.stop, api.halt, api.abort, api.recover, api.raw_clock, api.empty),
    ]

    async def attempt(verb):
        await verb()

    for verb in verbs:
        with pytest.raises(Refused, match=f"^{STRANGER} has no write access$"):
            guarded.run(attempt(verb))
    assert sum(line.endswith(f" by eve from {STRANGER}") for line in writes()) == len(verbs)
    assert (guarded.get("cam1:NumReads"), guarded.error, exposing.done()) == (1, "", False)
    guarded.put("cam1:Acquire", 0)


def test_engineering_needs_its_own_list_by_every_front_end(guarded):
    instrument = guarded.instrument
    ways = {
        -3.9: lambda address: caput(instrument, "A1:idac1:VDDUC", -3.9, address),
        -3.8: lambda address: command(instrument, "IDAC1 configure -VDDUC -3.8", address),
    }
    for volts, way in ways.items():
        before = guarded.get("idac1:VDDUC_RBV")
        with pytest.raises(Refused, match="no engineering access"):
            guarded.run(way(OBSERVER))
        assert guarded.get("idac1:VDDUC_RBV") == before != volts
        guarded.run(way(ENGINEER))
        assert guarded.get("idac1:VDDUC_RBV") == volts
    records = Api(instrument.arrays, Client(None, "Gemini's records"))
    with pytest.raises(Refused, match="Gemini's records has no engineering access"):
        guarded.run(records.set_biases({instrument.arrays[0]: {"VDDUC": -3.9}}))


def test_a_write_is_logged_once_and_a_read_never(guarded, writes):
    instrument = guarded.instrument
    guarded.run(caput(instrument, "A1:cam1:Abort", 1))
    for line in "SM STATUS", "SM RECOVER", "Acquire1 cget -ndr", "Acquire1 wait":
        guarded.run(command(instrument, line))
    guarded.run(command(instrument, "Acquire1 configure -ndr 2 -coadds 3"))
    assert writes() == [
        "put A1:cam1:Abort = '1' by ann@desk by Channel Access from 127.0.0.1",
        "command 'SM RECOVER' by the socket from 127.0.0.1",
        "command 'Acquire1 configure -ndr 2 -coadds 3' by the socket from 127.0.0.1",
    ]
    guarded.run(cad(instrument, "obsSetup", E=4))
    assert writes()[-1] == "configure A1:cam1:NumExposures = 4 by Gemini's records"


@pytest.mark.parametrize(
    "change",
    [
        lambda instrument: caput(instrument, "AcquireTime", 7),
        lambda instrument: caput(instrument, "dc:integTime", 7),
        lambda instrument: command(instrument, "Acquire configure -coadds 3 -integrate 7000"),
        lambda instrument: cad(instrument, "obsSetup", A=7, E=3),
    ],
    ids=["ganged PV", "Gemini's PV", "socket", "obsSetup"],
)
def test_a_change_that_the_last_array_refuses_reaches_none(tmp_path, change):
    def refuse(seconds):
        raise Refused("not on this array")

    async def check():
        instrument = await describe(load_config(str(small.nici(tmp_path))))
        cameras = [array.camera for array in instrument.arrays]
        cameras[-1].time.apply = refuse
        with pytest.raises(Refused, match="not on this array"):
            await change(instrument)
        assert [(c.time.value, c.coadds.value) for c in cameras] == [(1, 1), (1, 1)]
        cameras[-1].time.apply = None
        await change(instrument)
        assert [camera.time.value for camera in cameras] == [7, 7]

    asyncio.run(check())


def test_a_refused_configure_gives_the_board_its_old_window_back(guarded):
    line = "Acquire1 configure -subarray {0 0 16 16} -ndr 2 -pattern Z"
    frame_s = guarded.get("cam1:FrameTime_RBV")
    with pytest.raises(Refused, match="coadd pattern"):
        guarded.run(command(guarded.instrument, line))
    shown = [guarded.get(f"cam1:{name}_RBV") for name in ("Subarrays", "NumReads", "FrameTime")]
    assert shown == ["full", 1, frame_s]


@pytest.mark.parametrize(
    ("end", "error"),
    [
        (lambda instrument: caput(instrument, "A1:cam1:Acquire", 0), ""),
        (lambda instrument: caput(instrument, "Acquire", 0), ""),
        (lambda instrument: command(instrument, "Acquire1 halt"), ""),
        (lambda instrument: cad(instrument, "abort"), ""),
        (lambda instrument: caput(instrument, "A1:cam1:Abort", 1), "A1: aborted"),
        (lambda instrument: command(instrument, "Acquire1 abort"), "A1: aborted"),
    ],
)
def test_only_abort_leaves_an_error_and_none_leaves_a_file(guarded, end, error):
    guarded.put("cam1:AcquireTime", 600)
    guarded.run(command(guarded.instrument, "Acquire1 go"))
    guarded.run(end(guarded.instrument))
    assert (guarded.get("cam1:Acquire_RBV"), guarded.error) == ("Done", error)
    guarded.run(cad(guarded.instrument, "init"))
    assert guarded.run(command(guarded.instrument, "Acquire1 wait")) == ""
    assert not list(guarded.folder.rglob("*.fits"))


@pytest.mark.parametrize(
    "stop",
    [
        lambda instrument: caput(instrument, "A1:cam1:Stop", 1),
        lambda instrument: command(instrument, "Acquire1 stop"),
        lambda instrument: cad(instrument, "stop"),
    ],
)
def test_stop_keeps_the_image_under_way_by_every_front_end(guarded, stop):
    instrument = guarded.instrument
    guarded.run(command(instrument, "Acquire1 configure -integrate 500 -exposures 5"))
    guarded.run(command(instrument, "Acquire1 go"))
    guarded.run(stop(instrument))
    last = guarded.run(command(instrument, "Acquire1 wait"))
    assert [str(path) for path in guarded.folder.rglob("*.fits")] == [last]
