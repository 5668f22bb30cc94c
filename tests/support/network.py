"""Keeps this process's EPICS clients on loopback. Import it before any of them."""

import atexit
import os
import socket

from epicscorelibs.path import get_lib

from ioc.demo import private_environment

os.environ.update(private_environment())
os.environ["OPENBLAS_NUM_THREADS"] = "1"

# libca starts a repeater, which binds every interface, unless that port is already taken.
_repeater = socket.socket(type=socket.SOCK_DGRAM)
_repeater.bind(("127.0.0.1", int(os.environ["EPICS_CA_REPEATER_PORT"])))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


# libca reads its address list once, so the ports of all IOCs to come are chosen now.
CA_PORTS = [free_port() for _ in range(8)]
os.environ["EPICS_CA_ADDR_LIST"] = " ".join(f"127.0.0.1:{port}" for port in CA_PORTS)

# pyepics and aioca must share one libca.
os.environ["PYEPICS_LIBCA"] = get_lib("ca")
atexit.register(_repeater.close)
