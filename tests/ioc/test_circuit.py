"""The bytes on a circuit, checked with caproto's parser."""

import asyncio
import socket
from itertools import groupby

import caproto as ca
import numpy as np
import pytest
import uvloop
from numpy.testing import assert_array_equal

from ioc.app import describe
from ioc.ca import wire
from ioc.ca.circuit import Circuit
from ioc.config import load_config
from tests.support import small

FLOAT, DOUBLE, CHAR = ca.ChannelType.FLOAT, ca.ChannelType.DOUBLE, ca.ChannelType.CHAR


@pytest.mark.parametrize("step", [1, 7, 1 << 20])
def test_requests_may_come_in_any_pieces(step):
    text = b"x" * 70_000  # which needs the extended header
    sent = [ca.ReadNotifyRequest(DOUBLE, 1, 5, 6), ca.WriteRequest(text, CHAR, len(text), 7, 8)]
    stream, waiting, requests = b"".join(map(bytes, sent)), bytearray(), []
    for start in range(0, len(stream), step):
        waiting += stream[start : start + step]
        requests += wire.take_requests(waiting)
    assert requests == [(15, DOUBLE, 1, 5, 6, b""), (4, CHAR, 70_000, 7, 8, text)] and not waiting


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("0063 0000 0000 0000 00000000 00000000", "no command 99"),
        ("0004 ffff 0004 0000 00000000 00000000 7fffffff 00000001", "a request of over"),
    ],
)
def test_rubbish_is_refused_from_its_header(header, cause):
    with pytest.raises(ValueError, match=cause):
        wire.take_requests(bytearray.fromhex(header))


@pytest.mark.parametrize("window", [4096, 1 << 22])
def test_images_and_scalars_arrive_whole_and_in_order(tmp_path, window):
    """More reads at once than the server renders at a time, then a put that it refuses."""
    image = np.arange(512 * 512, dtype=">f4").reshape(512, 512)
    names = ("image1:ArrayData", "cam1:AcquireTime")
    requests = [ca.CreateChanRequest(f"NICI:A1:{name}", 40 + n, 13) for n, name in enumerate(names)]
    for n in range(10):
        requests += ca.ReadNotifyRequest(FLOAT, 0, 1, n), ca.ReadNotifyRequest(DOUBLE, 1, 2, n)
    requests.append(ca.WriteNotifyRequest([-1.0], DOUBLE, 1, 2, 99))

    def client(address):
        parser, replies = ca.VirtualCircuit(ca.CLIENT, address, 0), []
        with socket.socket() as connection:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, window)
            connection.settimeout(30)
            connection.connect(address)
            connection.sendall(b"".join(map(bytes, requests)))
            while not (replies and isinstance(replies[-1], ca.WriteNotifyResponse)):
                replies += parser.recv(connection.recv(1 << 20))[0]
        return replies

    async def converse():
        instrument = await describe(load_config(str(small.nici(tmp_path, 512, {"A2": None}))))
        instrument.arrays[0].image.publish(image, 1.0, 1, 1)
        loop = asyncio.get_running_loop()
        server = await loop.create_server(lambda: Circuit(instrument, 0, set()), "127.0.0.1", 0)
        async with server:
            return await asyncio.to_thread(client, server.sockets[0].getsockname())

    *reads, error, refusal = uvloop.run(converse())[4:]
    pairs = [list(pair) for _, pair in groupby(reads, lambda reply: reply.ioid)]
    assert [pair[0].ioid for pair in pairs] == list(range(10))
    for pixels, seconds in pairs:
        assert_array_equal(pixels.data, image.ravel())
        assert seconds.data == [1.0]
    assert (error.cid, error.original_request.parameter2) == (41, 99)
    assert bytes(error.error_message).startswith(b"-1 is out of range")
    assert (refusal.ioid, refusal.status.name) == (99, "ECA_PUTFAIL")
