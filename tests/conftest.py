import asyncio
import os
import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from tests.support import network  # noqa: F401

# isort: split
from astropy.utils import data, iers

from ioc.app import describe
from ioc.config.loading import load_config
from ioc.signals.signal import Setting
from tests.support import small
from tests.support.live import Ioc
from tests.support.rig import rigged

# Tcl aborts the process if the collector frees an interpreter on another thread than its own.
# So tests run Tcl in child processes only.
sys.modules["tkinter"] = None

data.conf.allow_internet = iers.conf.auto_download = False
settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=50,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "long", settings.get_profile("seeded"), derandomize=False, max_examples=3000
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))

_LEFT_ALONE = ("Counter", "FileNumber", "DroppedArrays", "Seed", "MinX", "MinY", "SizeX", "SizeY")


def _shared(make_config, tmp_path_factory, fast=True):
    folder = tmp_path_factory.mktemp("ioc")
    config = make_config(folder)
    signals = asyncio.run(describe(load_config(str(config)))).signals
    settings = [s for s in signals.values() if isinstance(s, Setting)]
    with Ioc(config, folder, fast=fast) as ioc:
        kept = (
            s
            for s in settings
            if not s.transient
            or s.name.endswith(("Type", "Inputs", "Control", "Subarrays", "Averages", "seq1:Main"))
        )
        ioc.remember(f":{s.name}" for s in kept if not s.name.endswith(_LEFT_ALONE))
        yield ioc


@pytest.fixture(scope="session")
def _nici(tmp_path_factory):
    yield from _shared(lambda folder: small.nici(folder, pvaccess=True), tmp_path_factory)


@pytest.fixture(scope="session")
def _slow(tmp_path_factory):
    yield from _shared(small.nici, tmp_path_factory, fast=False)


@pytest.fixture(scope="session")
def _ccd(tmp_path_factory):
    yield from _shared(small.ccd, tmp_path_factory)


@pytest.fixture
def nici(_nici):
    """Two 64x64 arrays in emulated time."""
    yield _nici
    _nici.restore()


@pytest.fixture
def slow(_slow):
    """Two 64x64 arrays in real time."""
    yield _slow
    _slow.restore()


@pytest.fixture
def ccd(_ccd):
    """A small E2V CCD in emulated time."""
    yield _ccd
    _ccd.restore()


@pytest.fixture
def scene():
    return np.random.default_rng(7).uniform(200, 8000, (small.SIZE, small.SIZE))


@pytest.fixture
def rig(tmp_path):
    """An Archon array on a fast stand-in, in this process. It has yet to be started."""
    with rigged(tmp_path) as rig:
        yield rig
