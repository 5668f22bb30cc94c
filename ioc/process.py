"""How each of our long-running processes is set up. Call `prepare` before importing numpy."""

import ctypes
import gc
import logging
import os
import platform
import signal
import struct
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8
_KEPT_BYTES = 400_000_000  # the free memory that a process holds on to: a few CCD images
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}
_SLICE_NS = 20_000_000
_NICE = {"board": 10, "pixelserver": 5}  # any lower, and a busy host starves them


def prepare(role: str = "") -> None:
    """Garbage collection is off until `started`: imports make nothing for it to find."""
    gc.disable()
    signal.pthread_sigmask(signal.SIG_SETMASK, ())  # procServ starts us with SIGTERM blocked
    line = f"%(asctime)s %(levelname)-7s {role and role + ': '}%(message)s"
    logging.basicConfig(format=line, force=True)
    # Every put is logged, so a record must be cheap. None of these is in the format.
    logging._srcfile = None
    logging.logThreads = logging.logProcesses = logging.logMultiprocessing = False
    for package in ("ioc", "pixelserver"):
        logging.getLogger(package).setLevel(logging.INFO)
    # A pool of BLAS threads in every process only slows the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.platform == "linux":
        # glibc would hand each freed image back to the kernel, and fault the next one in again.
        # Only its main heap can hold a CCD's image, so all threads share that one.
        with suppress(AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_ARENA_MAX, 1)
            mallopt(_M_MMAP_MAX, 0)
            mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)


def started() -> None:
    """What exists by now lasts, and the collector need never scan it."""
    gc.freeze()
    gc.enable()


def give_way(role: str) -> None:
    """Lets the IOC and its clients interrupt this process's long computations.

    From Linux 6.12, a task that asks for a long time slice is preempted at once by ordinary ones.
    Before that, or elsewhere, only the priority is lowered.
    """
    nice = os.nice(_NICE[role])
    if sys.platform == "linux" and (call := _SCHED_SETATTR.get(platform.machine())):
        attributes = struct.pack("IIQiIQQQ", 48, os.SCHED_BATCH, 0, nice, 0, _SLICE_NS, 0, 0)
        ctypes.CDLL(None).syscall(call, 0, attributes, 0)
