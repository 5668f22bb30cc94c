"""How each of our long-running processes is set up. Call `prepare` before importing numpy."""

import ctypes
import logging
import os
import signal
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pixelserver.link.service import Service

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_KEPT_BYTES = 32 << 20


def prepare(role: str = "") -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, ())  # procServ starts us with SIGTERM blocked
    source = f"{role}: " if role else ""
    logging.basicConfig(format=f"%(asctime)s %(levelname)-7s {source}%(message)s", force=True)
    for package in ("ioc", "pixelserver"):
        logging.getLogger(package).setLevel(logging.INFO)
    # A pool of BLAS threads in every process only slows the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Have glibc keep freed working arrays for the next ones, which halves a CCD frame's time.
    with suppress(AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 2 * _KEPT_BYTES)


def board(listen: str, keys: Path | None, detectors: Sequence[str]) -> "Service":
    from pixelserver.link.security import check_endpoint, load_keys

    from .controllers.reb.service import BoardService
    from .detectors.registry import KINDS

    check_endpoint(listen, keys is not None, "--listen: ")
    KINDS.load(detectors)
    return BoardService(listen, load_keys(keys))


def pixel_server(
    listen: str, scans: str | None, keys: Path | None, data_dir: Path, destinations: Sequence[str]
) -> "Service":
    from pixelserver.destinations.registry import DESTINATIONS
    from pixelserver.link.security import check_endpoint, load_keys, next_port
    from pixelserver.link.server import PixelService

    check_endpoint(listen, keys is not None, "--listen: ")
    scans = scans or next_port(listen)
    check_endpoint(scans, keys is not None, "--scans: ")
    DESTINATIONS.load(destinations)
    data_dir.mkdir(parents=True, exist_ok=True)
    return PixelService(listen, scans, load_keys(keys), data_dir)
