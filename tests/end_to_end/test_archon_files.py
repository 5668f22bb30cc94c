"""Real ACFs on the stand-in, driven by us and by SDSS's own client."""

import asyncio

import numpy as np
import pytest

from sequencer.archon import reader
from tests.support import archon, needs_shared, verify_fits
from tests.support.archon import PROFILES, REAL, bench
from tests.support.live import Ioc, Refused

pytestmark = needs_shared


def served(folder, server, name, **keys):
    keys |= {"acf": str(REAL / f"{name}.acf"), "profile": PROFILES[name], "repeated": "last"}
    return Ioc(archon.config(folder, A1=(server, keys)), folder)


def bench_for(name):
    return bench(modules=reader.read(REAL / f"{name}.acf", repeated="last").modules)


async def as_sdss(port, action):
    from archon.controller import ArchonController

    controller = ArchonController("sp1", "127.0.0.1", port)
    controller.config["timeouts"]["write_config_delay"] = 0
    await controller.start(reset=False, read_acf=False)
    try:
        return await action(controller)
    finally:
        await controller.stop()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_sdss_archon_exposes_the_stand_in_and_fetches_what_we_do(tmp_path):
    async def expose(controller):
        await controller.write_config(REAL / "lvm_100khz.acf", applyall=True, poweron=True)
        await controller.set_window(lines=100)
        await (await controller.expose(0.2, readout=False))
        await controller.readout(wait_for=0.01)
        return await controller.fetch()

    with bench() as server:
        first = asyncio.run(as_sdss(server.port, expose))
        assert first.shape == (200, 12360) and np.array_equal(first, server.newest())
        with served(tmp_path, server, "lvm_100khz") as ioc:
            ioc.put("seq1:Ptr:Lines", 100)
            ioc.acquire(AcquireTime=900)
            ours = ioc.file()[1]
            assert ours.header["EXPTIME"] == pytest.approx(900, abs=0.005)
        theirs = asyncio.run(as_sdss(server.port, lambda controller: controller.fetch()))
    assert np.array_equal(ours.data, theirs) and np.median(theirs) > np.median(first) + 1000


@pytest.mark.slow
def test_an_h2rg_is_sampled_through_the_router(tmp_path):
    """The first tap's sky is 100 ADU a second at the start of each line."""
    small = {"LINECOUNT": 64, "H2RG_rows": 64}
    with (
        bench_for("hispec_h2rg") as server,
        served(tmp_path, server, "hispec_h2rg", load=True, overrides=small) as ioc,
    ):
        ioc.put("archon1:Power", "On")
        cases = ("Fowler", 3, 6, 3000), ("Ramp", 5, 5, 100), ("Single", 1, 2, 1000 + 3000)
        for mode, reads, frames, level in cases:
            before = ioc.get("archon1:FrameCount_RBV")
            ioc.acquire(SampleMode=mode, NumReads=reads, AcquireTime=30)
            verify_fits(ioc.get("fits1:FullFileName_RBV"))
            science = ioc.file()["SCI"]
            assert ioc.get("archon1:FrameCount_RBV") == before + frames
            assert science.header["EXPTIME"] == pytest.approx(30, abs=0.01)
            assert np.median(science.data[:, :3]) == pytest.approx(level, rel=0.01)
        ioc.acquire(SampleMode="Ramp", NumReads=12, AcquireTime=30)
        ramp = ioc.file()
        assert (ramp["DQ"].data & 0b11010 > 0).mean() < 0.002
        sky = np.s_[:, 0]
        assert np.median(ramp["VAR"].data[sky]) == pytest.approx(100 / 2 / 30, rel=0.1)
        with pytest.raises(Refused, match="too short"):
            ioc.acquire(SampleMode="Fowler", NumReads=8, AcquireTime=0.5)
        server.mishaps["LOCK[1-3]"] = archon.stall
        ioc.set(AcquireTime=30)
        ioc.put("cam1:Acquire")
        assert "overwritten" in ioc.get(":sm1:Message_RBV")


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PROFILES if name != "hispec_h2rg"])
def test_each_ccd_file_exposes_at_full_size(tmp_path, name):
    with bench_for(name) as server, served(tmp_path, server, name, load=True) as ioc:
        ioc.put("archon1:Power", "On")
        ioc.acquire(AcquireTime=10)
        lit = ioc.file()[1]
        assert np.array_equal(lit.data, server.newest())
        assert lit.header["EXPTIME"] == pytest.approx(10, abs=0.002)
        ioc.acquire(FrameType="Background")
        gain = abs(float(lit.header["TAP01"].split(",")[1]))
        section = np.s_[:1000:9, :2000]
        light = np.median(lit.data[section] - 1.0 * ioc.file()[1].data[section])
        assert light == pytest.approx(1100 * gain, rel=0.05)
        server.device._fast = False
        done = ioc.start("cam1:Acquire")
        ioc.wait("cam1:TimeRemaining_RBV", lambda left: left > 0)
        ioc.put("cam1:Acquire", 0)
        done()
        server.device._fast = True
        ioc.acquire(FrameType="Normal", AcquireTime=1)
        assert ioc.file()[1].header["EXPTIME"] == pytest.approx(1, abs=0.002)
