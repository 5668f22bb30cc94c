"""A Channel Access client, for `expose`, `demo` and header cards from other IOCs."""

import logging
import os
from typing import Any

from . import network


def context() -> Any:
    """A caproto client that searches only loopback, unless the environment says where else."""
    network.check_environment()
    if os.environ.setdefault("EPICS_CA_AUTO_ADDR_LIST", "NO").upper() != "YES":
        # Of several IOCs on this host, only a broadcast reaches all.
        this_host = f"{network.LOOPBACK} {network.LOOPBACK_BROADCAST}"
        os.environ.setdefault("EPICS_CA_ADDR_LIST", this_host)
    network.address_list("EPICS_CA_ADDR_LIST", 0)
    from caproto.threading.client import Context

    logging.getLogger("caproto").setLevel(logging.ERROR)
    return Context()


def plain(response: Any) -> str | int | float:
    """A scalar, an enum's name if the response has the names, or the text in a char waveform."""
    data = response.data
    if response.data_type.name.endswith("CHAR"):
        return bytes(data.view("u1")).partition(b"\0")[0].decode(errors="replace")
    value = data[0]
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    number: int | float = value.item()
    names = getattr(response.metadata, "enum_strings", ())
    return str(names[number].decode(errors="replace")) if names and number < len(names) else number
