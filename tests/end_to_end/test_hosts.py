"""The IOC, a board and a pixel server on hosts of their own, which are network namespaces."""

import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import zmq
from numpy.testing import assert_allclose
from zmq.utils.monitor import recv_monitor_message

from pixelserver.link.security import check_endpoint, load_keys, make_keys
from tests.support import arrayioc, eventually, network, small
from tests.support.hosts import in_own_network, running, shell
from tests.support.live import Ioc, Refused

ADDRESSES = {"ioc": "10.77.0.1", "board": "10.77.0.2", "pixelserver": "10.77.0.3"}


def service(role, endpoint, *options, wrapper=()):
    return running(*wrapper, sys.executable, "-m", "ioc", role, "--listen", endpoint, *options)


@pytest.mark.slow
def test_three_hosts_with_a_link_cut_mid_exposure(tmp_path):
    in_own_network(three_hosts, tmp_path)


def three_hosts(folder):
    """Runs as the IOC's host, in a new namespace that reaches nothing but the other two."""
    folder = Path(folder)
    keys, inside = folder / "keys", {}
    assert arrayioc("keys", keys).returncode == 0
    shell(
        "ip link add lan type bridge; "
        f"ip addr add {ADDRESSES['ioc']}/24 dev lan; ip link set lan up"
    )
    endpoints = {role: f"tcp://{ADDRESSES[role]}:5600" for role in ("board", "pixelserver")}
    with ExitStack() as stack:
        for role, endpoint in endpoints.items():
            host = stack.enter_context(
                running("unshare", "-n", "sh", "-c", "echo ready; exec sleep 600")
            )
            inside[role] = ["nsenter", "-n", "-t", str(host.pid)]
            shell(
                f"ip link add {role} type veth peer name eth0 netns {host.pid}; "
                f"ip link set {role} master lan up"
            )
            shell(f"ip addr add {ADDRESSES[role]}/24 dev eth0; ip link set eth0 up", *inside[role])
            options = ["--data-dir", folder / "remote"] * (role == "pixelserver")
            stack.enter_context(
                service(role, endpoint, "--keys", keys, *options, wrapper=inside[role])
            )
        ioc = stack.enter_context(
            Ioc(small.one_array(folder, endpoints, keys=str(keys)), folder, fast=False)
        )
        assert not ioc.children()
        ioc.set("sim1", Ideal="Yes", Scene="Flat", Flux=4000)
        ioc.put("seq1:Ptr:ResetWidth", 3)
        for role in endpoints:
            ioc.set(AcquireTime=600)
            done = ioc.start("cam1:Acquire")
            ioc.wait("seq1:State_RBV", "Running")
            shell(f"ip link set {role} down")
            done()
            assert f"does not answer at {endpoints[role]}" in ioc.get(":sm1:Message_RBV")
            shell(f"ip link set {role} up")
            eventually(lambda: recovers(ioc))
            assert_allclose(ioc.acquire(AcquireTime=0.1), 100, atol=1.01)
            assert ioc.file()[0].header["GRSTCNT"] == 30_000 // 25
        assert len(list((folder / "remote").glob("*.fits"))) == 2


def recovers(ioc):
    try:
        ioc.put(":sm1:Recover")
    except Refused:
        return False
    return True


def test_a_client_with_another_key_is_not_let_in(tmp_path):
    ours, theirs = (make_keys(tmp_path / name).parent for name in ("ours", "theirs"))
    endpoint = f"tcp://127.0.0.1:{network.free_port()}"
    with service("board", endpoint, "--keys", ours), zmq.Context() as context:
        for keys, answered in ((theirs, False), (ours, True)):
            with context.socket(zmq.DEALER) as client:
                client.linger, client.curve_serverkey = 0, load_keys(ours).public
                client.curve_publickey, client.curve_secretkey = load_keys(keys)
                with client.get_monitor_socket(
                    zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_AUTH
                ) as events:
                    client.connect(endpoint)
                    assert (
                        recv_monitor_message(events)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED
                    ) == answered
    assert (ours / "instrument.key_secret").stat().st_mode & 0o077 == 0


def test_links_beyond_loopback_need_keys():
    """The check comes before any socket is opened."""
    with pytest.raises(ValueError, match="needs CURVE keys"):
        check_endpoint("tcp://0.0.0.0:5600", has_keys=False)
    check_endpoint("tcp://127.0.0.2:5600", has_keys=False)


@pytest.mark.slow
def test_hosts_may_be_given_by_name(tmp_path):
    ports = {role: network.free_port() for role in ("board", "pixelserver", "scans")}
    endpoints = {role: f"tcp://localhost:{port}" for role, port in ports.items()}
    options = "--scans", endpoints["scans"], "--data-dir", tmp_path
    with (
        service("board", endpoints["board"]),
        service("pixelserver", endpoints["pixelserver"], *options),
        Ioc(small.one_array(tmp_path, endpoints), tmp_path) as ioc,
    ):
        assert ioc.acquire().any()
