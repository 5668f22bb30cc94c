"""Hosts of our own, which are network namespaces."""

import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest

from . import ROOT
from .live import TIMEOUT


def shell(script, *wrapper):
    subprocess.run([*wrapper, "sh", "-ec", script], check=True, capture_output=True)


@contextmanager
def running(*command):
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as process:
        try:
            assert "ready" in process.stdout.readline()
            yield process
        finally:
            process.terminate()
            try:
                process.wait(TIMEOUT)
            finally:
                process.kill()


def in_own_network(function, *arguments):
    """Calls a test module's function in a new process, whose only interface is loopback."""
    tools = shutil.which("ip") and shutil.which("unshare")
    if not tools or subprocess.run(["unshare", "-n", "true"]).returncode:
        pytest.skip("network namespaces need root and iproute2")
    code = f"import sys, {function.__module__} as m; m.{function.__name__}(*sys.argv[1:])"
    isolated = ["unshare", "-n", "sh", "-c", 'ip link set lo up && exec "$@"', "-"]
    command = [*isolated, sys.executable, "-c", code, *arguments]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
