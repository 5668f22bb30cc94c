"""Tells the next IOC that a client may still be waiting for an observation."""

import asyncio
import logging
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from ioc.instrument import Config

log = logging.getLogger(__name__)
_PATIENCE_S = 1  # for a disk that is stuck


class UnfinishedFlag:
    """An empty hidden file, which exists from before observeC goes BUSY until after its end.

    The ledger cannot serve: an exposure's account opens later than that and closes sooner, and
    does not outlast a second restart.
    """

    def __init__(self, config: Config) -> None:
        self._path = config.data_dir / f".arrayioc-{config.file_stem}.observing"
        self._thread = ThreadPoolExecutor(max_workers=1)  # so that changes keep their order
        self.was_left = os.path.exists(self._path)

    async def set(self) -> None:
        await self._change(self._path.touch)

    async def clear(self) -> None:
        await self._change(lambda: self._path.unlink(missing_ok=True))

    async def _change(self, change: Callable[[], None]) -> None:
        def attempt() -> None:
            try:
                change()
            except OSError as error:
                log.warning("cannot note the state of Gemini's observation: %s", error)

        changing = asyncio.get_running_loop().run_in_executor(self._thread, attempt)
        await asyncio.wait([changing], timeout=_PATIENCE_S)
