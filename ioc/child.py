"""Runs a board, a pixel server or a stand-in Archon for as long as its IOC lives."""

import ctypes
import os
import shutil
import signal
import sys
import threading
from pathlib import Path
from typing import Protocol

from . import process

_PR_SET_PDEATHSIG = 1
_GRACE_S = 3
_WRITING_GRACE_S = 3600  # a pixel server ends by itself once its files are written, or are stuck
# Below the IOC, yet not starved on a busy host.
_NICE = {"board": 10, "archon": 10, "pixelserver": 5}


class _Service(Protocol):
    def serve(self) -> None: ...

    def stop(self) -> None: ...


class _Standin:
    """It leaves its port as a link's target, which appears whole or not at all.

    Its options are `fast`, `active-low`, and SLOT=TYPE for each module that it must have.
    """

    def __init__(self, note: Path, options: tuple[str, ...]) -> None:
        from .controllers.archon.standin.device import USUAL_MODULES, Device
        from .controllers.archon.standin.server import Server

        pairs = (option.split("=") for option in options if "=" in option)
        modules = USUAL_MODULES | {int(slot): int(kind) for slot, kind in pairs}
        self._server = Server(
            Device(modules, "fast" in options, active_low="active-low" in options)
        )
        note.symlink_to(str(self._server.port))

    def serve(self) -> None:
        self._server.serve_forever()

    def stop(self) -> None:
        os._exit(0)


def main(role: str, endpoint: str, data_dir: str, keys: str, *plugins: str) -> None:
    process.prepare(role)
    os.nice(_NICE[role])
    if sys.platform == "linux":
        # A stopped child is woken when its parent dies, so that it too sees the pipe close.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGCONT)
    service: _Service
    if role == "archon":
        service = _Standin(Path(endpoint.removeprefix("ipc://")), plugins)
    elif role == "board":
        service = process.board(endpoint, Path(keys) if keys else None, plugins)
    else:
        folder = Path(keys) if keys else None  # for a writer on another host
        service = process.pixel_server(endpoint, None, folder, Path(data_dir), plugins)
    signal.signal(signal.SIGTERM, lambda *_: service.stop())

    def follow_parent() -> None:
        os.read(0, 1)
        shutil.rmtree(Path(endpoint.removeprefix("ipc://")).parent, ignore_errors=True)
        service.stop()
        threading.Event().wait(_WRITING_GRACE_S if role == "pixelserver" else _GRACE_S)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    service.serve()
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
