"""An array's pixel server, kept in step with the controller that sends it scans."""

import asyncio
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ioc.compat import verbs
from ioc.compat.parcels import EarlierParcels
from ioc.compat.peer import Feature, Peer
from ioc.controllers.controller import Controller, Host
from ioc.controllers.events import Beaten
from ioc.exposure.clocking import Clocking
from ioc.link.client import Link
from ioc.link.silence import PING_S
from pixelserver.link import messages as m
from pixelserver.link.security import is_local, load_keys, next_port
from pixelserver.messages import Card, Frame, Message, Options, Saved, Script
from sequencer.detectors.layout import ScanFormat

from .stats import Stats

_SETTLE_S = 5


@dataclass
class RawWork:
    """What the pixel server has been told for raw commands: whose map, and which cards."""

    clocking: Clocking | None = None
    notes: Sequence[Card] = ()


def _geometry(slot: int, scan: ScanFormat) -> m.Geometry:
    if scan.pixels is None and not scan.widths:
        return m.Geometry(slot, assembled=scan.shape)
    if scan.pixels is None or scan.averages == 1:
        return m.Geometry(slot, scan.pixels, scan.widths)
    return m.Geometry(slot, scan.pixels, averaging=(scan.averages, scan.channels))


class DataPath:
    """An array's pixel server. `raw` is set while it may hold what raw commands left there."""

    def __init__(self, host: Host, controller: Controller, stats: Stats) -> None:
        self._controller, self._stats, config = controller, stats, host.config
        far_end = config.pixelserver or host.children.place(host.name, "pixelserver")
        self.link = Link("the pixel server", far_end, load_keys(host.site.keys), self._on_event)
        self.is_child = not config.pixelserver
        self._events = host.events
        self._announced = False
        self._earlier: EarlierParcels | None = None
        self._deliveries: set[asyncio.Task[None]] = set()
        self._unreachable: set[str] = set()  # the writers to which the IOC must carry the parts
        host.events.on(Beaten, lambda _: self.link.send(m.Expect()))
        self.scans_endpoint = config.scans or next_port(self.link.endpoint)
        self._options = Options(
            pixels=max(math.prod(host.kind.shape), host.kind.most_pixels if host.kind.views else 0),
            image_shape=host.kind.shape,
            inverted_bits=host.kind.inverted_bits,
            buffers=config.buffers,
            patient=host.site.fast,
            write_timeout_s=host.site.write_timeout_s,
        )
        self.root = str(host.site.data_dir)
        self.raw: RawWork | None = None
        self._defined: Sequence[ScanFormat] = ()
        self._epoch = time.time_ns() // 1000  # unlike that of any IOC before this one
        self._resetting: asyncio.Future[Any] | None = None

    async def open(self) -> None:
        self._announced = False
        self.root = str((await self.link.open(m.SetupPixels(self._options))).value)
        self._defined = ()
        self._unreachable.clear()
        self.link.peer = Peer(int((await self.link.call(m.Ping(), m.Done)).value))
        self._earlier = None if self.overlaps else EarlierParcels(self.link.request)
        await self.link.call(m.Announce(), m.Done)
        self._announced = True

    @property
    def overlaps(self) -> bool:
        """Whether an exposure may start before the last one is delivered."""
        return self.link.peer.has(Feature.PARCELS)

    @property
    def has_died(self) -> bool:
        """One on another host may only be cut off."""
        return self.is_child and not self.link.up

    def _on_event(self, event: Message) -> None:
        if isinstance(event, Saved) and not (event.exposure or self._announced):
            return  # until then no file is told of with its exposure, so it is sought instead
        self._events(self._earlier.event(event) if self._earlier else event)

    def ask(self, message: Message) -> asyncio.Future[Message]:
        """Sends a request at once, which may be about a parcel."""
        return (self._earlier or self.link).request(message)

    def check_known(self, message: m.Deliver) -> None:
        """Refuses an exposure that this pixel server could not make."""
        if self._earlier:
            verbs.lowered(message)

    async def forward(self, exposure: str, images: int, source: int, writer: "DataPath") -> None:
        """Gives a parcel's images to the writer of a joint file, straight if that can be done."""
        endpoint = writer.link.endpoint
        has_address = is_local(self.link.endpoint) or not is_local(endpoint)
        if writer.overlaps and writer.link.up and has_address and endpoint not in self._unreachable:
            answer = self.ask(m.Forward(exposure, source, endpoint))
            while writer.link.up and not answer.done():  # only the IOC can tell that it has died
                await asyncio.wait([answer], timeout=PING_S)
            if answer.done() and isinstance(answer.result(), m.Done):
                return
            if writer.link.up and self.link.up:
                self._unreachable.add(endpoint)
        for index in range(images):
            frame = self.link.expect(await self.ask(m.Fetch(exposure, index)), Frame)
            part = m.Part(**vars(frame), exposure=exposure, source=source, index=index)
            writer.link.expect(await writer.ask(part), m.Done)

    def hold_resets(self, delivery: asyncio.Task[None]) -> None:
        """No reset reaches the pixel server until this has ended."""
        self._deliveries.add(delivery)
        delivery.add_done_callback(self._deliveries.discard)

    async def use_stream(self, stream: m.Stream) -> None:
        self._defined = ()
        await self.link.call(stream, m.Done)

    def reset(self, gently: bool = False) -> None:
        """Stops the controller at once. `gently` lets destinations finish the images they have."""
        self._epoch += 1
        self.raw = None
        reset, stopped = m.Reset(self._epoch), self._controller.abort(self._epoch)

        async def after_settling() -> None:
            if self._deliveries:
                await asyncio.wait(self._deliveries)
            await asyncio.wait([self.link.request(m.Drain(0))], timeout=_SETTLE_S)
            if reset.epoch == self._epoch:
                await self.ask(reset)

        cleared = after_settling() if gently or self._deliveries else self.ask(reset)
        self._resetting = asyncio.gather(stopped, cleared)

    async def ready(self) -> None:
        """Waits until both have taken the last reset, so that no new scan is mistaken for old."""
        while self._resetting and not self._resetting.done():
            await asyncio.shield(self._resetting)

    async def prepare(
        self, clocking: Clocking, scans: Sequence[ScanFormat], raw: bool = False
    ) -> None:
        """Gives the controller this clocking, and the pixel server the maps of its scans."""
        if self.raw and not raw:
            self.reset(gently=True)
        await self.ready()
        if scans and scans != self._defined:
            self._defined = scans
            for slot, scan in enumerate(scans):
                self.link.send(_geometry(slot, scan))
            read = await asyncio.to_thread(lambda: scans[0].read_mask)
            self._stats.read = None if read.all() else read
        await self._controller.load(clocking)

    def submit(self, image: Script = (), **outputs: Script) -> None:
        message = m.Submit(image, outputs)
        if self._earlier:
            self._earlier.notice(message)
        self.link.send(message)

    async def check_folder(self, folder: str, size_bytes: int = 0) -> None:
        await self.link.call(m.CheckFolder(folder, size_bytes), m.Done)

    async def leftovers(self, buffers: bool = False) -> str:
        """What raw commands have left in the pipeline."""
        if not self.raw or not self.link.up:
            return ""
        return str((await self.link.call(m.Leftovers(buffers), m.Done)).value)

    async def drain(self) -> None:
        """Waits until every image so far is saved, published and measured."""
        await self.ready()
        await self.link.call(m.Drain(self._controller.scans), m.Done)
        await self._stats.settled()
