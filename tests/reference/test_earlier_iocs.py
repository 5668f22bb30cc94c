"""The real IOCs of earlier releases, from git history, over this pixel server."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.reference.test_peers import EARLIER, NOW, peers  # noqa: F401
from tests.support import small
from tests.support.live import Ioc
from tests.support.small import BIAS, GAIN, SIZE

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("release", EARLIER)
def test_an_earlier_ioc_samples_corrects_and_streams(tmp_path, peers, release):  # noqa: F811
    config = small.one_array(tmp_path, peers.keys(release, NOW))
    source = peers._source(release)
    # The first release imports two packages that are no longer dependencies.
    (source / "setproctitle.py").write_text("setproctitle = setthreadtitle = lambda title: None")
    (source / "uvloop.py").write_text("from asyncio import run")
    path = os.pathsep.join([str(source), os.environ.get("PYTHONPATH", "")])
    wrapper = "env", "PYTHONSAFEPATH=1", f"PYTHONPATH={path}"
    with Ioc(config, tmp_path, wrapper=wrapper) as ioc:
        ioc.set("sim1", Ideal="Yes", Scene="Flat", Flux=100 * GAIN)
        for mode, level in (("Single", BIAS + 200), ("Ramp", 100), ("Fowler", 200)):
            assert_allclose(
                ioc.acquire(SampleMode=mode, NumReads=3, AcquireTime=2), level, atol=1.5
            )
        assert ioc.file()[0].header.get("LAYOUT", 1) < 3  # so the IOC is not this one
        for flux, frame_type in (50, "Background"), (250, "FlatField"):
            ioc.set("sim1", Flux=flux * GAIN)
            ioc.acquire(FrameType=frame_type)
        ioc.set("sim1", Flux=150 * GAIN)
        ioc.set("proc1", Correction="DarkFlat")
        assert_allclose(ioc.acquire(FrameType="Normal"), 0.5, atol=0.01)
        ioc.acquire(ImageMode="Multiple", NumImages=3, Streaming="Yes")
        assert_allclose(ioc.file()[1].data, np.full((3, SIZE, SIZE), 0.5), atol=0.01)
