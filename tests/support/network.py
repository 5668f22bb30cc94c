"""Keeps this process's EPICS clients on loopback. Import it before any of them."""

import atexit
import os
import socket
from contextlib import suppress
from itertools import count, islice

from epicscorelibs.path import get_lib

from ioc.cli.demonstration import private_environment

os.environ.update(private_environment())
os.environ["OPENBLAS_NUM_THREADS"] = "1"

# libca starts a repeater, which binds every interface, unless that port is already taken.
_repeater = socket.socket(type=socket.SOCK_DGRAM)
_repeater.bind(("127.0.0.1", int(os.environ["EPICS_CA_REPEATER_PORT"])))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _is_free(port):
    with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp, suppress(OSError):
        tcp.bind(("127.0.0.1", port))
        udp.bind(("127.0.0.1", port))
        return True
    return False


# libca reads its address list once, so the ports of all IOCs to come are chosen now. They lie
# below those that the kernel hands out: a client given one would answer its own searches.
CA_PORTS = list(islice(filter(_is_free, count(11_000 + os.getpid() % 1250 * 16)), 8))
os.environ["EPICS_CA_ADDR_LIST"] = " ".join(f"127.0.0.1:{port}" for port in CA_PORTS)

# pyepics and aioca must share one libca.
os.environ["PYEPICS_LIBCA"] = get_lib("ca")
atexit.register(_repeater.close)
