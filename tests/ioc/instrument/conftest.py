"""Here the usual instruments run in the test's own process, and each test gets a new one."""

import pytest

from tests.support import small
from tests.support.in_process import InProcess
from tests.support.rig import rigged


def _served(make_config, folder, fast=True):
    with rigged(folder, InProcess) as rig:
        yield rig.serve(make_config(folder), fast)


@pytest.fixture
def nici(tmp_path_factory):
    yield from _served(small.nici, tmp_path_factory.mktemp("nici"))


@pytest.fixture
def slow(tmp_path_factory):
    yield from _served(small.nici, tmp_path_factory.mktemp("slow"), fast=False)


@pytest.fixture
def ccd(tmp_path_factory):
    yield from _served(small.ccd, tmp_path_factory.mktemp("ccd"))
