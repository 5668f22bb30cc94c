"""Frames the requests on a circuit, and the replies that are sent often or are large.

caproto's classes would nearly double the handling of a get, and would copy an image. They make
all the other messages.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import caproto as ca

from . import values
from .values import Buffer, Reading

MAX_REQUEST_BYTES = 1 << 20
_HEADER, _EXTENSION = struct.Struct(">HHHHII"), struct.Struct(">II")
_EXTENDED = 0xFFFF
_NORMAL, _GET_FAILED, _PUT_FAILED = (
    status.value.code_with_severity
    for status in (ca.CAStatus.ECA_NORMAL, ca.CAStatus.ECA_GETFAIL, ca.CAStatus.ECA_PUTFAIL)
)


class Request(NamedTuple):
    """`channel` is the server's id for it, or the client's in a search or a creation.

    `handle` is the client's id for this read, write or subscription.
    """

    command: int
    data_type: int
    length: int
    channel: int
    handle: int
    payload: bytes

    @property
    def text(self) -> str:
        return self.payload.partition(b"\0")[0].decode("latin-1")


def take_requests(data: bytearray) -> list[Request]:
    """Removes the whole requests from the front of `data`."""
    requests, at = [], 0
    while (start := at + _HEADER.size) <= len(data):
        command, size, data_type, length, channel, handle = _HEADER.unpack_from(data, at)
        if command > ca.ServerDisconnResponse.ID:
            raise ValueError(f"there is no command {command}")
        if size == _EXTENDED and not length:
            if start + _EXTENSION.size > len(data):
                break
            size, length = _EXTENSION.unpack_from(data, start)
            start += _EXTENSION.size
        if size > MAX_REQUEST_BYTES:
            raise ValueError(f"a request of over {MAX_REQUEST_BYTES} bytes")
        if start + size > len(data):
            break
        at = start + size
        requests.append(Request(command, data_type, length, channel, handle, bytes(data[start:at])))
    del data[:at]
    return requests


def _header(command: int, size: int, data_type: int, length: int, first: int, second: int) -> bytes:
    if size < _EXTENDED and length < _EXTENDED:
        return _HEADER.pack(command, size, data_type, length, first, second)
    short = _HEADER.pack(command, _EXTENDED, data_type, 0, first, second)
    return short + _EXTENSION.pack(size, length)


def data_reply(request: Request, reading: Reading) -> Sequence[Buffer]:
    """For a read or a subscription. Large data are not copied."""
    status = _NORMAL
    try:
        metadata, data, length = values.encode(reading, request.data_type, request.length)
    except ValueError:
        status, metadata, data, length = _GET_FAILED, b"", bytes(512), 1
    padding = bytes(-(len(metadata) + len(data)) % 8 if len(data) else 8)
    size = len(metadata) + len(data) + len(padding)
    header = _header(request.command, size, request.data_type, length, status, request.handle)
    parts = header + metadata, data, padding
    return (b"".join(parts),) if size < _EXTENDED else parts


def put_reply(request: Request, failed: bool) -> bytes:
    status = _PUT_FAILED if failed else _NORMAL
    return _header(request.command, 0, request.data_type, request.length, status, request.handle)


def put_error(request: Request, client_id: int, text: str) -> bytes:
    """The request's header goes back to the client, with the cause."""
    payload = _header(request.command, len(request.payload), *request[1:5]) + text.encode("ascii")
    payload += bytes(8 - len(payload) % 8)
    return _header(ca.ErrorResponse.ID, len(payload), 0, 0, client_id, _PUT_FAILED) + payload
