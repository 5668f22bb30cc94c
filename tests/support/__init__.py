"""What the tests, benchmarks and figures share."""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
RUBIN = SHARED / "rubin-sequences"
PROGRAMS = ROOT / "config" / "programs"
needs_shared = pytest.mark.skipif(not RUBIN.is_dir(), reason="../shared is absent")


def arrayioc(*arguments, **options):
    command = [sys.executable, "-m", "ioc", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def base_tool(name):
    """The path of one of EPICS base's programs."""
    return shutil.which(name) or pytest.skip(f"EPICS base's {name} is not on the PATH")


def eventually(condition, timeout=20):
    """For what gives no event to wait on, such as a process's end."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


def verify_fits(path):
    """Checks the checksums with astropy, then the whole file with fitsverify."""
    from astropy.io import fits

    with fits.open(path, disable_image_compression=True) as hdus:
        assert [(h.verify_checksum(), h.verify_datasum()) for h in hdus] == [(1, 1)] * len(hdus)
    if shutil.which("fitsverify"):
        report = subprocess.run(["fitsverify", path], capture_output=True, text=True)
        assert "0 warning(s) and 0 error(s)" in report.stdout, report.stdout + report.stderr
