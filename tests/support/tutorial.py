"""Follows a page of the manual: runs the commands in its `console` blocks, and checks them."""

import doctest
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from . import base_tool, network

_STEP = re.compile(r"^\$ (.*)\n((?:(?!\$ |```).*\n)*)|^!\[.*\]\(.*/(.*)\)", re.M)
_LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def follow(page, folder, at_picture=lambda name, url: None):
    """`...` stands for any text. Gives the number of commands."""
    base_tool("caput")
    environment = dict(os.environ)
    port, url, count = network.CA_PORTS[-1], "", 0
    environment |= {"EPICS_CA_SERVER_PORT": str(port), "EPICS_CAS_SERVER_PORT": str(port)}
    environment["EPICS_CA_ADDR_LIST"] = f"127.0.0.1:{port}"
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    options = {"cwd": folder, "env": environment, "text": True, "stdout": subprocess.PIPE}
    with ExitStack() as stack:
        for command, expected, picture in _STEP.findall(page.read_text()):
            if picture:
                at_picture(picture, url)
                continue
            if command.startswith("arrayioc run"):
                log = stack.enter_context(Path(folder, "ioc.log").open("w"))
                ioc = stack.enter_context(subprocess.Popen(command.split(), stderr=log, **options))
                stack.callback(ioc.terminate)
                output = "".join(ioc.stdout.readline() for _ in expected.splitlines())
                url = re.search(r"http://\S+", output)[0]
            else:
                output = subprocess.run(
                    ["bash", "-c", command], stderr=subprocess.STDOUT, timeout=60, **options
                ).stdout
            assert doctest.OutputChecker().check_output(expected, output, _LOOSELY), (
                command,
                output,
            )
            count += 1
    return count
