"""Endpoints, and the CURVE key that every link beyond loopback needs."""

import os
import re
from ipaddress import ip_address
from pathlib import Path
from typing import Any, NamedTuple

import zmq

from pixelserver.refusal import Refusal

KEY_FILE = "instrument.key_secret"


class Keys(NamedTuple):
    """One key pair, held by every host of an instrument."""

    public: bytes
    secret: bytes

    def callback(self, domain: str, key: bytes) -> bool:
        """For ZeroMQ's authenticator: whether a client's public key is let in."""
        return key == self.public


def make_keys(folder: Path) -> Path:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    public, secret = (key.decode() for key in zmq.curve_keypair())
    path = folder / KEY_FILE
    try:
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(f'curve\n    public-key = "{public}"\n    secret-key = "{secret}"\n')
    except FileExistsError:
        raise Refusal(f"{path} exists: remove it first to make a new key") from None
    return path


def load_keys(folder: Path | None) -> Keys | None:
    if folder is None:
        return None
    from zmq.auth import load_certificate

    try:
        public, secret = load_certificate(folder / KEY_FILE)
        if secret is None or zmq.curve_public(secret) != public:
            raise Refusal("its two keys do not match")
    except (OSError, ValueError, zmq.ZMQError) as error:
        raise Refusal(f"cannot use the key in {folder}: {error}; see `arrayioc keys`") from None
    return Keys(public, secret)


def check_endpoint(endpoint: str, has_keys: bool, source: str = "") -> None:
    """`source` names the flag or key that gave it, at the start of a refusal."""
    match = re.fullmatch(r"tcp://([\w.*-]+):([0-9]+)|ipc://.+", endpoint)
    if not match:
        raise Refusal(f"{source}{endpoint!r} is not an endpoint such as tcp://host:5600")
    if match[2] and not 0 < int(match[2]) < 65536:
        raise Refusal(f"{source}the port of {endpoint} must be from 1 to 65535")
    if not is_local(endpoint) and not has_keys:
        raise Refusal(
            f"{source}{endpoint} is beyond loopback, so it needs CURVE keys: see `arrayioc keys`"
        )


def is_local(endpoint: str) -> bool:
    """Whether it means the host on which it is used, whichever that is."""
    host = endpoint.removeprefix("tcp://").rpartition(":")[0]
    try:
        return endpoint.startswith("ipc://") or host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def next_port(endpoint: str) -> str:
    """Where a pixel server takes scans, unless told otherwise."""
    if endpoint.startswith("ipc://"):
        return f"{endpoint}-scans"
    host, _, port = endpoint.rpartition(":")
    if port == "65535":
        raise Refusal(f"no port follows {endpoint}, so give --scans, and the array `scans`")
    return f"{host}:{int(port) + 1}"


def bind(socket: "zmq.Socket[Any]", endpoint: str, keys: Keys | None) -> None:
    if _secure(socket, endpoint, keys):
        socket.curve_server = True
    try:
        socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
    except zmq.ZMQError as error:
        raise Refusal(f"cannot listen at {endpoint}: {error}") from None


def connect(socket: "zmq.Socket[Any]", endpoint: str, keys: Keys | None) -> None:
    """`endpoint` comes from `names`, so that ZeroMQ has no name to look up."""
    if _secure(socket, endpoint, keys) and keys:
        socket.curve_serverkey = keys.public
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        raise Refusal(f"cannot use {endpoint}: {error}") from None


def _secure(socket: "zmq.Socket[Any]", endpoint: str, keys: Keys | None) -> bool:
    """Keys apply to every TCP link, if there are any."""
    check_endpoint(endpoint, keys is not None)
    socket.linger, socket.reconnect_ivl = 0, 20
    if keys and endpoint.startswith("tcp://"):
        socket.curve_publickey, socket.curve_secretkey = keys
        return True
    return False
