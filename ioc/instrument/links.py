"""One array's board and pixel server, kept in step with each other."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import Any

from ioc.config import Config
from ioc.link.children import Children
from ioc.link.client import Link
from pixelserver.link import messages as m
from pixelserver.link.security import load_keys, next_port
from pixelserver.messages import Message, Script
from pixelserver.pipeline import Options
from sequencer.detectors.ccd.video import INVERTED_BITS
from sequencer.detectors.spec import CcdSpec

_SETTLE_S = 5


class Links:
    """`scans` counts those that the board has sent in this epoch."""

    def __init__(
        self,
        name: str,
        config: Config,
        children: Children,
        fast: bool,
        on_event: Callable[[Message], None],
    ) -> None:
        array, keys = config.arrays[name], load_keys(config.keys)
        self.board = Link("the board", array.board or children[name, "board"], keys, on_event)
        pixels = array.pixelserver or children[name, "pixelserver"]
        self.pixels = Link("the pixel server", pixels, keys, on_event)
        spec, scans = array.detector, array.scans or next_port(self.pixels.endpoint)
        self._board_setup = m.SetupBoard(scans, spec.model_dump(mode="json"), fast)
        self._options = Options(
            pixels=math.prod(spec.wiring.shape),
            image_shape=spec.wiring.shape,
            inverted_bits=INVERTED_BITS if isinstance(spec, CcdSpec) else 0,
            buffers=array.buffers,
            patient=fast,
            write_timeout_s=config.write_timeout_s,
        )
        self.root = str(config.data_dir)
        self.scans = 0
        self._epoch = time.time_ns() // 1000  # unlike that of any IOC before this one
        self._resetting: asyncio.Future[Any] | None = None

    @property
    def up(self) -> bool:
        return self.board.up and self.pixels.up

    async def open(self) -> bool:
        """Brings up whichever is down. True if the board has been set up afresh."""
        self.board.spawn()
        afresh = not self.up
        if not self.pixels.up:
            self.root = str((await self.pixels.open(m.SetupPixels(self._options))).value)
        if afresh:
            # The board is set up again for a new pixel server too, which gives it a new fibre.
            try:
                await self.board.open(self._board_setup)
            except ValueError as error:
                self.board.disconnect(str(error))  # so that Recover sets it up again
                raise
        return afresh

    def reset(self, gently: bool = False) -> None:
        """Stops the board at once. `gently` lets destinations finish the images they have."""
        self._epoch, self.scans = self._epoch + 1, 0
        reset = m.Reset(self._epoch)
        stopped = self.board.request(reset)

        async def after_settling() -> None:
            await asyncio.wait([self.pixels.request(m.Drain(0))], timeout=_SETTLE_S)
            if reset.epoch == self._epoch:
                await self.pixels.request(reset)

        cleared = after_settling() if gently else self.pixels.request(reset)
        self._resetting = asyncio.gather(stopped, cleared)

    async def ready(self) -> None:
        """Waits until both have taken the last reset, so that no new scan is mistaken for old."""
        while self._resetting and not self._resetting.done():
            await asyncio.shield(self._resetting)

    def submit(self, image: Script = (), **outputs: Script) -> None:
        self.pixels.send(m.Submit(image, outputs))

    def run(self, job: m.Job) -> asyncio.Task[m.Finished]:
        """Sends the job at once. One that cannot be run finishes with that as its fault."""
        epoch, reply = self._epoch, self.board.request(job)

        async def finish() -> m.Finished:
            finished = await reply
            if not isinstance(finished, m.Finished):
                return m.Finished(self.scans, 0, 0, getattr(finished, "text", "a bad reply"))
            if epoch == self._epoch:
                self.scans = finished.scans
            return finished

        return asyncio.create_task(finish())

    async def drain(self) -> None:
        await self.ready()
        await self.pixels.call(m.Drain(self.scans), m.Done)

    async def close(self) -> None:
        self.board.send(m.Reset(0))
        await asyncio.gather(self.board.close(), self.pixels.close())
