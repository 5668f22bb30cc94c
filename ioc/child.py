"""Runs a board or a pixel server for as long as the IOC that started it lives."""

import ctypes
import os
import shutil
import signal
import sys
import threading
from pathlib import Path

from setproctitle import setthreadtitle

from pixelserver.link.security import load_keys, next_port
from pixelserver.link.service import Service

from .process import give_way, prepare

_PR_SET_PDEATHSIG = 1
_GRACE_S = 3


def main(role: str, endpoint: str, data_dir: str, keys: str) -> None:
    # The IOC ends its children itself, once it has finished with them. A terminal and procServ
    # signal its whole group.
    os.setpgid(0, 0)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.closerange(3, 1 << 16)  # such as the ends of its siblings' pipes
    setthreadtitle(role)  # the name that top shows
    prepare(role)
    give_way(role)
    if sys.platform == "linux":
        # A stopped child is woken when its parent dies, so that it too sees the pipe close.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGCONT)
    service: Service
    if role == "board":
        from .controllers.reb.service import BoardService

        service = BoardService(endpoint, load_keys(Path(keys) if keys else None))
    else:
        from pixelserver.link.server import PixelService

        service = PixelService(endpoint, next_port(endpoint), None, Path(data_dir))
    signal.signal(signal.SIGTERM, lambda *_: service.stop())

    def follow_parent() -> None:
        os.read(0, 1)
        shutil.rmtree(Path(endpoint.removeprefix("ipc://")).parent, ignore_errors=True)
        service.stop()
        threading.Event().wait(_GRACE_S)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    service.serve()
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
