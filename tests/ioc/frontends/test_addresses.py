"""Where the IOC would listen and send beacons, and how links find their hosts."""

import asyncio
import os
import socket
import threading

import pytest

from ioc.frontends.ca import network
from pixelserver.link import names


def test_with_no_variable_set_nothing_leaves_loopback(monkeypatch):
    for name in [name for name in os.environ if name.startswith("EPICS_")]:
        monkeypatch.delenv(name)
    expected = [network.Interface("127.0.0.1", ["127.255.255.255"], [("127.0.0.1", 5065)])]
    assert network.for_server("127.0.0.1").interfaces == expected
    monkeypatch.setenv("EPICS_CAS_AUTO_BEACON_ADDR_LIST", "NO")
    monkeypatch.setenv("EPICS_CAS_BEACON_ADDR_LIST", "")
    assert network.for_server("127.0.0.1").interfaces == expected


def test_a_slow_name_holds_up_no_other(monkeypatch):
    answer = threading.Event()

    def name_server(host, *_):
        if host == "unknown":
            raise socket.gaierror("not known")
        assert host == "quick" or answer.wait(30)
        return [(0, 0, 0, "", ("127.0.0.9", 0))]

    async def look_up():
        slow = [asyncio.create_task(names.resolved("tcp://slow:1")) for _ in range(40)]
        assert await names.resolved("tcp://quick:2") == "tcp://127.0.0.9:2"
        with pytest.raises(ValueError, match="cannot find the host of tcp://unknown:3"):
            await names.resolved("tcp://unknown:3")
        assert not any(task.done() for task in slow)
        answer.set()
        return set(await asyncio.gather(*slow))

    monkeypatch.setattr(socket, "getaddrinfo", name_server)
    assert asyncio.run(look_up()) == {"tcp://127.0.0.9:1"}
