"""Looks up the host in an endpoint.

ZeroMQ would do that on the one thread that moves all its messages, so that a slow name server
would stall every link.
"""

import asyncio
import socket
import threading
from concurrent.futures import Future
from contextlib import suppress
from ipaddress import ip_address

from pixelserver.refusal import Refusal

_PATIENCE_S = 15


def _host(endpoint: str) -> str | None:
    """The name, if the endpoint has one that must be looked up."""
    scheme, _, rest = endpoint.partition("://")
    host = rest.rpartition(":")[0]
    with suppress(ValueError):
        ip_address(host)
        return None
    return host if scheme == "tcp" else None


def resolve(endpoint: str) -> str:
    """The endpoint with an address for its host. It blocks, and raises Refusal."""
    if (host := _host(endpoint)) is None:
        return endpoint
    try:
        address = socket.getaddrinfo(host, None, socket.AF_INET, socket.SOCK_STREAM)[0][4][0]
    except (OSError, UnicodeError) as error:
        raise Refusal(f"cannot find the host of {endpoint}: {error}") from None
    return f"tcp://{address}:{endpoint.rpartition(':')[2]}"


async def resolved(endpoint: str) -> str:
    """As `resolve`, on a thread of its own: a pool's would hold up other work, and the exit."""
    if _host(endpoint) is None:
        return endpoint
    answer: Future[str] = Future()

    def look_up() -> None:
        if answer.set_running_or_notify_cancel():
            try:
                answer.set_result(resolve(endpoint))
            except Refusal as error:
                answer.set_exception(error)

    threading.Thread(target=look_up, daemon=True).start()
    try:
        return await asyncio.wait_for(asyncio.wrap_future(answer), _PATIENCE_S)
    except TimeoutError:
        cause = f"the name server has not answered in {_PATIENCE_S} s"
        raise Refusal(f"cannot find the host of {endpoint}: {cause}") from None
