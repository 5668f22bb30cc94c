"""The boards and pixel servers that the IOC runs as its own children."""

import os
import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from setproctitle import setproctitle

from ioc import child
from ioc.config import Config


class Process:
    """It ends when its standard input closes, which means that the IOC has ended.

    A fork spares it the imports, but is safe only while the IOC has no thread or socket.
    """

    def __init__(self, arguments: list[str], fork: bool) -> None:
        command = [sys.executable, "-P", "-m", child.__name__, *arguments]
        stdin, self._lifeline = os.pipe()
        self._status: int | None = None
        if fork:
            self._pid = os.fork()
        else:
            actions = [(os.POSIX_SPAWN_DUP2, stdin, 0)]
            self._pid = os.posix_spawn(sys.executable, command, os.environ, file_actions=actions)
        if self._pid == 0:
            try:
                os.dup2(stdin, 0)
                setproctitle(" ".join(command))
                child.main(*arguments)
            except Exception:
                traceback.print_exc()
            finally:
                os._exit(1)
        os.close(stdin)

    def exit_status(self) -> int | None:
        if self._status is None:
            ended, status = os.waitpid(self._pid, os.WNOHANG)
            self._status = os.waitstatus_to_exitcode(status) if ended else None
        return self._status

    def is_working(self) -> bool:
        """Whether one of its threads is running, or waits for a core or the disk."""
        for stat in Path(f"/proc/{self._pid}/task").glob("*/stat"):
            with suppress(OSError):
                if stat.read_text().rpartition(") ")[2].startswith(("R", "D")):
                    return True
        return False

    def end(self, grace_s: float = 0) -> None:
        """Blocks until it is gone."""
        deadline = time.monotonic() + grace_s
        if grace_s and self.exit_status() is None:
            os.kill(self._pid, signal.SIGTERM)
        while self.exit_status() is None:
            if time.monotonic() >= deadline:
                os.kill(self._pid, signal.SIGKILL)
            time.sleep(0.01)
        os.close(self._lifeline)


class Child:
    """A board's or a pixel server's place, which one process after another fills."""

    def __init__(self, role: str, endpoint: str, config: Config) -> None:
        self.endpoint = endpoint
        self._arguments = [role, endpoint, str(config.data_dir), str(config.keys or "")]
        self.process: Process | None = None

    def spawn(self, fork: bool = False) -> None:
        self.process = self.process or Process(self._arguments, fork)

    def release(self) -> Process | None:
        """Hands the process over to be ended."""
        process, self.process = self.process, None
        return process


Children = dict[tuple[str, str], Child]
"""By array and role."""


def planned(config: Config, run_dir: str) -> Children:
    """One for each board and pixel server that the configuration does not place elsewhere."""
    return {
        (name, role): Child(role, f"ipc://{run_dir}/{name}-{role}", config)
        for name, array in config.arrays.items()
        for role, endpoint in (("board", array.board), ("pixelserver", array.pixelserver))
        if not endpoint
    }


@contextmanager
def running(config: Config) -> Iterator[Children]:
    """Enter it before starting any thread."""
    with tempfile.TemporaryDirectory(prefix="arrayioc-", ignore_cleanup_errors=True) as run_dir:
        children = planned(config, run_dir)
        try:
            for one in children.values():
                one.spawn(fork=True)
            yield children
        finally:
            for process in filter(None, map(Child.release, children.values())):
                process.end()
