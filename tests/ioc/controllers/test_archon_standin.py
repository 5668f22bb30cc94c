"""The stand-in's side of the protocol, and our client's."""

import socket

import numpy as np
import pytest

from pixelserver.archon.client import Client, Declined, pairs
from pixelserver.refusal import Refusal
from tests.support import needs_shared
from tests.support.archon import LINES, PIXELS, REAL, bench, small_acf


@pytest.fixture
def server():
    with bench() as server:
        yield server


def test_framing(server):
    with socket.create_connection(("127.0.0.1", server.port), 20) as link:
        link.sendall(
            b">01WCONFIG0000A=b\r\n\n>02NONSENSE\n>A3RCONFIG0000\n>04RCONFIG0001\n>05POWERON\n"
        )
        with link.makefile("rb") as lines:
            assert [lines.readline() for _ in range(4)] == [
                b"<01\n",
                b"<A3A=b\n",
                b"<04\n",
                b"?05\n",
            ]


@needs_shared
def test_system_has_the_fields_of_a_recorded_reply(server):
    recorded = pairs((REAL / "system_sdss_fw1104.txt").read_text())
    assert list(pairs(server.do("SYSTEM"))) == list(recorded) and len(recorded) == 54


def test_power_states(server):
    states = [pairs(server.do("STATUS"))["POWER"]]
    server.configure(small_acf())
    for command in ("POWERON", "APPLYALL", "POWERON", "POWEROFF"):
        states.append(pairs(server.do(command, "STATUS"))["POWER"])
    assert states == ["1", "4", "2", "4", "2"]


def test_frames_are_numbered_and_avoid_the_locked_buffer(server):
    def numbers():
        fields = pairs(server.do("FRAME"))
        assert len(fields) == 60
        return [int(fields[f"BUF{n}FRAME"]) for n in (1, 2, 3)]

    assert numbers() == [0, 0, 0]
    server.configure(small_acf())
    server.do("FASTLOADPARAM Exposures 3", "FRAME", "FRAME")
    assert numbers() == [1, 2, 3]
    server.do("LOCK1", "FASTLOADPARAM Exposures 3")
    server.device._zero_ns -= 10**9
    assert numbers() == [1, 6, 5]


@pytest.mark.parametrize(("mode", "size"), [(0, 0), (1, 1), (2, 0)])
def test_each_tap_has_its_own_tile(server, mode, size):
    """A tap's level is 1000 plus its offset, and its sky brightens along its line."""
    server.configure(small_acf(FRAMEMODE=mode, SAMPLEMODE=size))
    server.do("FASTLOADPARAM Exposures 1", "FRAME")
    frame = server.newest()
    tiles = np.hsplit(np.hstack(np.vsplit(frame, 2)) if mode == 2 else frame, 4)
    assert frame.itemsize == 2 << size and tiles[0].shape == (LINES, PIXELS)
    assert [tile.mean() for tile in tiles] == pytest.approx([1100, 1200, 1300, 1400], abs=1)
    assert [tile.std() for tile in tiles] == pytest.approx([5] * 4, abs=0.5)


def test_pixels_that_look_like_a_header_are_fetched_as_they_are(server):
    server.configure(small_acf())
    server.do("FASTLOADPARAM Exposures 1", "FRAME")
    data = server.device.buffers.held[1].data
    data[:] = np.frombuffer(b"<01:" * (len(data) // 4), np.uint8)
    client = Client("127.0.0.1", server.port, 20)
    assert np.array_equal(client.fetch(0xA0000000, len(data)), data)
    client.close()


def test_the_client_never_sends_what_could_do_harm(server):
    client = Client("127.0.0.1", server.port, 20)
    for command in ("REBOOT", "WARMBOOT", "APPLYNET", "FLASHMOD00", "WCONFIG0000A\n>01REBOOT"):
        with pytest.raises(Declined, match="never sent"):
            client.ask(command)
    with pytest.raises(Declined, match="refused POWERON: no configuration has been applied"):
        client.ask("POWERON")
    client.close()
    with pytest.raises(Refusal, match="lost"):
        client.ask("STATUS")
    assert server.heard == ["POWERON", "FETCHLOG"]
