"""Searches and beacons, on loopback and between network namespaces."""

import os
import socket
from contextlib import ExitStack
from pathlib import Path

import caproto as ca
import pytest

from tests.support import arrayioc, small
from tests.support.hosts import in_own_network, running, shell
from tests.support.live import TIMEOUT, Ioc


def search(name, address, port):
    """Where the IOC that has this name takes connections."""
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        udp.settimeout(TIMEOUT)
        requests = ca.VersionRequest(0, 13), ca.SearchRequest(name, 1, 13)
        udp.sendto(b"".join(map(bytes, requests)), (address, port))
        data, sender = udp.recvfrom(4096)
    return sender[0], ca.Broadcaster(ca.CLIENT).recv(data, sender)[-1].port


def two_iocs(stack, folder, wrapper=(), **top):
    """They share one search port."""
    iocs = []
    for name in "ab":
        (folder / name).mkdir()
        shared = [f"EPICS_CAS_SERVER_PORT={first.ca_port}" for first in iocs]
        config = small.one_array(folder / name, **top)
        iocs.append(stack.enter_context(Ioc(config, folder / name, wrapper=[*wrapper, *shared])))
    return iocs


@pytest.mark.slow
def test_a_broadcast_on_loopback_finds_each_of_two_iocs(tmp_path):
    with ExitStack() as stack:
        first, second = two_iocs(stack, tmp_path, ["env"])
        found = [
            search(i.name(":UPTIME"), "127.255.255.255", first.ca_port) for i in (first, second)
        ]
        assert found[0] == ("127.0.0.1", first.ca_port)
        assert found[1][0] == "127.0.0.1" and found[1] != found[0]
        unlisted = {k: v for k, v in first.environment.items() if k != "EPICS_CA_ADDR_LIST"}
        for ioc in (first, second):
            assert arrayioc("expose", "--prefix", ioc.prefix, env=unlisted).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("interface", ["10.78.0.2", "0.0.0.0"])
def test_a_named_interface_hears_broadcasts_and_sends_beacons(tmp_path, interface):
    in_own_network(named_interface, tmp_path, interface)


def named_interface(folder, interface):
    """Runs as a client's host, in a new namespace that reaches only the IOCs' own."""
    with ExitStack() as stack:
        host = stack.enter_context(
            running("unshare", "-n", "sh", "-c", "echo ready; exec sleep 600")
        )
        inside = ["nsenter", "-n", "-t", str(host.pid)]
        shell(
            f"ip link add lan type veth peer name eth0 netns {host.pid}; "
            "ip addr add 10.78.0.1/24 dev lan; ip link set lan up"
        )
        shell("ip addr add 10.78.0.2/24 dev eth0; ip link set eth0 up; ip link set lo up", *inside)
        repeater = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        repeater.bind(("10.78.0.255", int(os.environ["EPICS_CAS_BEACON_PORT"])))
        repeater.settimeout(TIMEOUT)
        unset = [f"--unset={name}" for name in os.environ if name.startswith("EPICS_CAS_")]
        iocs = two_iocs(stack, Path(folder), [*inside, "env", *unset], interface=interface)
        found = {search(ioc.name(":UPTIME"), "10.78.0.255", iocs[0].ca_port) for ioc in iocs}
        assert len(found) == 2 and {address for address, _ in found} == {"10.78.0.2"}
        heard = set()
        while heard != found:
            data, sender = repeater.recvfrom(4096)
            heard.add((sender[0], ca.Broadcaster(ca.CLIENT).recv(data, sender)[0].server_port))


@pytest.mark.parametrize(
    ("arguments", "variable", "named"),
    [
        ("board --listen tcp://127.0.0.1:70000", None, "--listen"),
        ("pixelserver --listen tcp://127.0.0.1:65535", None, "--scans"),
        ("pixelserver --scans tcp://127.0.0.1:0", None, "--scans"),
        ("run --display-port 70000", None, "--display-port"),
        ("macro fowler --port 70000", None, "--port"),
        ("expose", "EPICS_CA_SERVER_PORT=70000", "EPICS_CA_SERVER_PORT"),
        ("expose", "EPICS_CA_ADDR_LIST=127.0.0.1:70000", "EPICS_CA_ADDR_LIST"),
        ("expose", "EPICS_CA_CONN_TMO=soon", "EPICS_CA_CONN_TMO"),
        ("run", "EPICS_PVAS_SERVER_PORT=70000", "EPICS_PVAS_SERVER_PORT"),
    ],
)
def test_a_bad_port_is_refused_by_the_name_of_its_source(tmp_path, arguments, variable, named):
    environment = os.environ | dict([variable.split("=")] if variable else [])
    done = arrayioc(*arguments.split(), env=environment, cwd=tmp_path)
    assert done.returncode and named in done.stderr and "Traceback" not in done.stderr
