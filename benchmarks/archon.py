"""From a complete frame in a stand-in Archon to a closed file, against sdss-archon."""

import asyncio
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from astropy.io import fits

from tests.support.archon import small_acf
from tests.support.live import Ioc
from tests.support.network import free_port

from .measure import Row, calmest, peak_mb

_AS_LVM = {"PIXELCOUNT": 2060, "Pixels": 2060, "LINECOUNT": 2040, "Lines": 2040, "TAPLINES": 12}
_AS_LVM |= {f"TAPLINE{n}": f"AD{n + 1}{'LR'[n % 2]}, 1, 100" for n in range(12)}
_FRAME_BYTES = 12360 * 4080 * 2


def _ours_s(ioc: Ioc) -> float:
    """FrameCount_RBV is posted as the fetch is asked for."""
    ioc.put("cam1:Acquire")
    done = time.time()
    assert ioc.get("cam1:DetectorState_RBV") == "Idle"
    return done - ioc.metadata("archon1:FrameCount_RBV")["timestamp"]


async def _theirs_s(port: int, path: Path) -> tuple[float, Any]:
    """Like ours, its file has checksums and is synced."""
    from archon.controller import ArchonController

    controller = ArchonController("sp1", "127.0.0.1", port)
    await controller.start(reset=False, read_acf=False)
    start = time.perf_counter()
    data = await controller.fetch()
    with path.open("wb") as file:
        fits.PrimaryHDU(data).writeto(file, checksum=True)
        file.flush()
        os.fsync(file)
    seconds = time.perf_counter() - start
    await controller.stop()
    return seconds, data


@contextmanager
def large_archon(fast: bool) -> Iterator[tuple[Ioc, int]]:
    """An IOC with a powered stand-in whose frames are 96 MiB, and the stand-in's port."""
    port = free_port()
    command = [sys.executable, "-m", "ioc", "archon-standin", "--port", str(port)]
    if fast:
        command.append("--fast")
    with (
        tempfile.TemporaryDirectory() as name,
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as standin,
    ):
        folder = Path(name)
        (folder / "lab.acf").write_text(small_acf(**_AS_LVM).saved())
        keys = {"host": "127.0.0.1", "port": port, "acf": "lab.acf", "profile": "sta", "load": True}
        (folder / "lab.yaml").write_text(yaml.safe_dump({"arrays": {"A1": {"archon": keys}}}))
        try:
            assert "ready" in standin.stdout.readline()
            with Ioc(folder / "lab.yaml", folder, fast=fast) as ioc:
                ioc.put("archon1:Power", "On")
                yield ioc, port
        finally:
            standin.kill()


def archon() -> Iterator[Row]:
    def both() -> tuple[float, float]:
        ours_s = _ours_s(ioc)
        ioc.put("archon1:Connect", "No")
        theirs_s, data = asyncio.run(_theirs_s(port, ioc.folder / "theirs.fits"))
        ioc.put("archon1:Connect", "Yes")
        assert np.array_equal(data, ioc.file()[1].data)
        return ours_s, theirs_s

    with large_archon(fast=True) as (ioc, port):
        idle_mb = ioc.child("pixelserver").memory_info().rss / 1e6
        ours_s, theirs_s = map(statistics.median, zip(*calmest(both, 5), strict=True))
        frames = (peak_mb(ioc.child("pixelserver")) - idle_mb) * 1e6 / _FRAME_BYTES
    ours, theirs = (_FRAME_BYTES / 2**20 / seconds for seconds in (ours_s, theirs_s))
    yield Row(
        "Archon: a frame of 96 MiB, from its fetch to a closed file",
        f"{ours:.0f} MiB/s",
        f"sdss-archon: {theirs:.0f} MiB/s",
        f"{ours / theirs:.1f}x",
        "100 MiB/s, and faster",
        ours >= 100 and ours > theirs,
    )
    what = "Archon: the pixel server's peak memory, above idle"
    yield Row(what, f"{frames:.1f} frames", target="within 3", met=frames <= 3)
