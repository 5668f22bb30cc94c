"""How each of our long-running processes is set up. Call `prepare` before importing numpy."""

import ctypes
import logging
import os
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_MEGABYTE = 1 << 20


def prepare(role: str = "") -> None:
    logging.basicConfig(format=f"%(asctime)s %(levelname)-7s {role and role + ': '}%(message)s")
    for package in ("ioc", "pixelserver"):
        logging.getLogger(package).setLevel(logging.INFO)
    # A pool of BLAS threads in every process only slows the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.platform == "linux":
        # glibc would hand each freed image back to the kernel, and fault the next one in again.
        with suppress(AttributeError):
            ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 16 * _MEGABYTE)
            ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 32 * _MEGABYTE)
