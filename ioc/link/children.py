"""The boards and pixel servers that the IOC runs as its own children."""

import asyncio
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ioc.config.schema import Config
from ioc.signals.refused import Refused

from .silence import is_working

# ZeroMQ's buffers then get huge pages, as numpy's do. That takes a second off a raft's image.
_HUGE_PAGES = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}


class Child:
    """A board's or a pixel server's place, which one process after another fills.

    A process ends when its standard input closes, which means that the IOC has ended.
    """

    def __init__(self, endpoint: str, arguments: list[str]) -> None:
        self.endpoint = endpoint
        self._command = [sys.executable, "-P", "-m", "ioc.child", *arguments]
        self.process: subprocess.Popen[bytes] | None = None

    def spawn(self) -> None:
        """In a group of its own: a terminal and procServ signal the IOC's, but it ends us last."""
        if self.process is None:
            self.process = subprocess.Popen(
                self._command,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                process_group=0,
                env=_HUGE_PAGES | os.environ,
            )

    async def listening(self) -> tuple[str, int]:
        """For one that serves on loopback: starts it if need be, and reads its port."""
        if self.exit_status() is not None:
            await self.end()
        self.spawn()
        while not self._note.is_symlink():
            if (status := self.exit_status()) is not None:
                raise Refused(f"the stand-in died with status {status}")
            await asyncio.sleep(0.02)
        return "127.0.0.1", int(str(self._note.readlink()))

    async def end(self) -> None:
        """Kills one that serves on loopback, so that `listening` starts another."""
        self._note.unlink(missing_ok=True)
        await asyncio.to_thread(self.release())

    @property
    def _note(self) -> Path:
        return Path(self.endpoint.removeprefix("ipc://"))

    def exit_status(self) -> int | None:
        return self.process.poll() if self.process else None

    def is_working(self) -> bool:
        return self.process is not None and is_working(self.process.pid)

    def release(self, grace_s: float = 0) -> Callable[[], None]:
        """Frees the place, and gives a function that blocks until the old process is gone."""
        process, self.process = self.process, None

        def end() -> None:
            if process:
                with process, suppress(subprocess.TimeoutExpired):
                    process.terminate()
                    try:
                        process.wait(grace_s)
                    finally:
                        process.kill()

        return end


class Children:
    """`folder` holds their private sockets. Nothing runs until `start`."""

    def __init__(self, config: Config, folder: str = "") -> None:
        self._config, self._folder = config, folder
        self.places: dict[str, Child] = {}

    def place(self, array: str, role: str, *options: str) -> Child:
        config, endpoint = self._config, f"ipc://{self._folder}/{array}-{role}"
        own = {"board": config.detectors, "pixelserver": config.destinations}
        plugins = own.get(role, ["fast"] if config.fast else [])
        arguments = [role, endpoint, str(config.data_dir), str(config.keys or ""), *plugins]
        arguments += options
        return self.places.setdefault(endpoint, Child(endpoint, arguments))

    def start(self) -> None:
        for child in self.places.values():
            child.spawn()


@contextmanager
def running(config: Config) -> Iterator[Children]:
    with tempfile.TemporaryDirectory(prefix="arrayioc-", ignore_cleanup_errors=True) as folder:
        children = Children(config, folder)
        try:
            yield children
        finally:
            for child in children.places.values():
                child.release()()
