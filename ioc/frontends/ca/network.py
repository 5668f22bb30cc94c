"""Where Channel Access listens, searches and sends beacons. By default, on loopback alone."""

import os
import socket
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Interface

import caproto
import psutil

from ioc.signals.refused import Refused

LOOPBACK, LOOPBACK_BROADCAST, WILDCARD = "127.0.0.1", "127.255.255.255", "0.0.0.0"
Address = tuple[str, int]


def _port_number(text: str, variable: str) -> int:
    if not (text.isascii() and text.isdecimal() and 0 < int(text) < 65536):
        raise Refused(f"{variable} must give a port from 1 to 65535, not {text!r}")
    return int(text)


def check_environment() -> None:
    """Refuses a bad number in any EPICS variable. Unsets empty ones, which caproto misreads."""
    for variable, text in list(os.environ.items()):
        if variable.startswith(("EPICS_CA", "EPICS_PVA")):
            if not text.strip():
                del os.environ[variable]
            elif variable.endswith("_PORT") and not (variable[6:9] == "PVA" and text == "0"):
                _port_number(text.strip(), variable)
    try:
        caproto.get_environment_variables()
    except caproto.CaprotoError as error:
        raise Refused(str(error)) from None


def port(default: int, *variables: str) -> int:
    """From the first of the variables that is set."""
    for variable in variables:
        if text := os.environ.get(variable, "").strip():
            return _port_number(text, variable)
    return default


def _resolved(host: str, source: str) -> str:
    try:
        return socket.gethostbyname(host)
    except (OSError, UnicodeError) as error:
        raise Refused(f"{source} names {host!r}, which cannot be found: {error}") from None


def address_list(variable: str, default_port: int) -> list[Address]:
    """An EPICS list of `host` or `host:port`."""
    entries = [entry.partition(":") for entry in os.environ.get(variable, "").split()]
    return [
        (_resolved(host, variable), _port_number(own, variable) if colon else default_port)
        for host, colon, own in entries
    ]


def is_loopback(address: str) -> bool:
    return IPv4Address(address).is_loopback


def _broadcasts(address: str) -> list[str]:
    """That of the interface which has this address; for the wildcard, those of all."""
    if is_loopback(address):
        return [LOOPBACK_BROADCAST]
    found = []
    for entries in psutil.net_if_addrs().values():
        for entry in entries:
            if entry.family == socket.AF_INET and address in (entry.address, WILDCARD):
                subnet = IPv4Interface(f"{entry.address}/{entry.netmask or 32}").network
                if subnet.num_addresses > 2 and not subnet.is_loopback:
                    # An address that was added without `brd` reports none, or itself.
                    unset = entry.broadcast in (None, WILDCARD, entry.address)
                    found.append(str(subnet.broadcast_address if unset else entry.broadcast))
    return found


@dataclass(frozen=True)
class Interface:
    """A socket bound to one address gets no broadcasts, so `broadcasts` are bound as well."""

    address: str
    broadcasts: list[str]
    beacons: list[Address]


@dataclass(frozen=True)
class Network:
    """The server's place on the network. `ignored` hosts get no answer to their searches."""

    interfaces: list[Interface]
    port: int
    ignored: list[str]


def for_server(configured_interface: str) -> Network:
    """As in EPICS base, but that the interface is the configured one unless a variable says."""
    check_environment()
    named = [host for host, _ in address_list("EPICS_CAS_INTF_ADDR_LIST", 0)]
    addresses = dict.fromkeys(named or [_resolved(configured_interface, "interface")])
    beacon_port = port(5065, "EPICS_CAS_BEACON_PORT", "EPICS_CA_REPEATER_PORT")
    listed = address_list("EPICS_CAS_BEACON_ADDR_LIST", beacon_port)
    automatic = os.environ.get("EPICS_CAS_AUTO_BEACON_ADDR_LIST", "").strip().upper() != "NO"
    interfaces = []
    for address in addresses:
        broadcasts, beacons = _broadcasts(address), listed
        if automatic:
            own = [LOOPBACK] if is_loopback(address) else broadcasts
            beacons = list(dict.fromkeys([*((host, beacon_port) for host in own), *listed]))
        bound = [] if address == WILDCARD else broadcasts
        interfaces.append(Interface(address, bound, beacons or [(LOOPBACK, beacon_port)]))
    return Network(
        interfaces,
        port(5064, "EPICS_CAS_SERVER_PORT", "EPICS_CA_SERVER_PORT"),
        [host for host, _ in address_list("EPICS_CAS_IGNORE_ADDR_LIST", 0)],
    )
