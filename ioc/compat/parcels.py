"""Parcels for a pixel server before command set 4, which has none. The IOC holds the images."""

import asyncio
from collections.abc import Callable
from dataclasses import replace

from pixelserver.link import messages as m
from pixelserver.messages import Failure, Frame, Message, Saved, Shown, Unsaved, unroll
from pixelserver.parcels import Parcel

from . import verbs

Request = Callable[[Message], asyncio.Future[Message]]


class EarlierParcels:
    """Answers the requests about parcels, and passes the others on.

    Such a pixel server names no exposure. So it makes one file at a time, and each of its events
    is taken to be about the exposure of that file.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        self._parcels: dict[str, Parcel] = {}
        self._filling = Parcel()
        self._changed = asyncio.Event()
        self._making = asyncio.Lock()
        self._exposure: str | None = None
        self._last_made: str | None = None
        self._kept: list[str | None] = []
        self._problem = ""

    def request(self, message: Message) -> asyncio.Future[Message]:
        answer: Message = m.Done()
        match message:
            case m.Deliver():
                self._filling = Parcel()
                self._parcels[message.exposure] = self._filling
                self._problem = ""
                if message.streams:
                    self._exposure = message.exposure
                return self._request(verbs.lowered(message))
            case m.Collect():
                return asyncio.create_task(self._collect(message, self._parcels[message.exposure]))
            case m.Make():
                return asyncio.create_task(self._make(message, self._parcels[message.exposure]))
            case m.Fetch():
                answer = self._parcels[message.exposure].frames[message.index]
            case m.Part():
                self._parcels[message.exposure].parts[message.source, message.index] = message
            case m.Release():
                self._parcels.pop(message.exposure, None)
            case m.Forward() | m.Rescue() | m.Seek():
                answer = m.Refused("this array's pixel server is too old for that")
            case _:
                self.notice(message)
                return self._request(message)
        reply: asyncio.Future[Message] = asyncio.get_running_loop().create_future()
        reply.set_result(answer)
        return reply

    def notice(self, message: Message) -> None:
        """Follows a message that goes to the pixel server as it is."""
        if isinstance(message, m.Reset):
            self._close()
        elif isinstance(message, m.Submit):
            given = {c.verb for script in message.outputs.values() for c in unroll(script)}
            if "RESAVE" in given:
                self._exposure = self._kept[0] if self._kept else self._last_made
            elif "NEW" in given:
                self._exposure = self._last_made = None

    def _close(self) -> None:
        self._filling.closed = True
        self._changed.set()

    async def _collect(self, collect: m.Collect, parcel: Parcel) -> Message:
        if collect.scans is not None:
            await self._request(m.Drain(collect.scans))
        while collect.scans is None and len(parcel.frames) < collect.images and not parcel.closed:
            self._changed.clear()
            await self._changed.wait()
        if len(parcel.frames) < collect.images:
            return m.Refused(self._problem or m.INCOMPLETE)
        return m.Collected(*parcel.span_ns)

    async def _make(self, make: m.Make, parcel: Parcel) -> Message:
        async with self._making:
            self._exposure = self._last_made = make.exposure
            self._problem = ""
            self._request(m.Submit((), {make.destination: verbs.file(make.destination, make.file)}))
            for image in make.file.images:
                frame = parcel.frame(image.source, image.index)
                fields = {name: getattr(frame, name) for name in Frame.__annotations__}
                self._request(m.Joined(**fields, destinations=(make.destination,)))
            drained = self._request(m.Drain(0))
            drained.add_done_callback(lambda _: self._changed.set())
            while not (drained.done() or self._problem):
                self._changed.clear()
                await self._changed.wait()
            await asyncio.wait([drained], timeout=1)  # for the count of kept images
            return m.Done(self._problem)

    def event(self, event: Message) -> Message:
        """Its news, as this release would give it."""
        match event:
            case Frame():
                self._filling.frames.append(event)
                self._changed.set()
            case Failure():
                self._problem = event.text
                self._changed.set()
                if event.destination:
                    return replace(event, exposure=self._exposure)
                self._close()
            case Saved() | Shown():
                return replace(event, exposure=self._exposure)
            case Unsaved(count):
                if count < len(self._kept):
                    del self._kept[: len(self._kept) - count]
                    self._exposure = self._kept[0] if self._kept else None
                self._kept += [self._exposure] * (count - len(self._kept))
                return Unsaved(count, exposures=tuple(filter(None, self._kept)))
        return event
