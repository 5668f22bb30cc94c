"""The camera's settings that choose what is read: subarrays and digital averages."""

from functools import partial

from ioc.controllers.controller import Controller
from ioc.exposure.subarrays import MAX_AVERAGES, Readout, Rectangle, describe_rectangles
from ioc.signals.kinds import PIXELS, Text, Whole
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Alarm, Group

_RECTANGLE = {"MinX": "first column", "MinY": "first row", "SizeX": "width", "SizeY": "height"}


class Window:
    """The readbacks show what the clocking reads. The controller saves what was asked."""

    def __init__(self, group: Group, controller: Controller) -> None:
        self._controller, self._kind = controller, controller.host.kind
        request, doc = partial(group.request, transient=True), "x y w h, x y w h; or full"
        self.subarrays, self.read = request("Subarrays", Text(), "full", doc, self._set_subarrays)
        kind, doc = Whole(1, MAX_AVERAGES), "Conversions of each pixel in a read"
        self.averages, self.averaged = request("DigitalAverages", kind, 1, doc, self._set_averages)
        self._first = [
            group.setting(
                name, PIXELS, 0, f"First subarray's {what}", partial(self._move, n), transient=True
            )
            for n, (name, what) in enumerate(_RECTANGLE.items())
        ]
        self._unclipped: Rectangle | None = None

    async def _set_subarrays(self, text: str) -> str:
        rectangles, self._unclipped = self._kind.subarrays(text), None
        await self._controller.set_readout(self._controller.asked._replace(rectangles=rectangles))
        return describe_rectangles(rectangles)

    async def _set_averages(self, averages: int) -> None:
        if averages > 1 and not self._kind.can.averages:
            raise Refused(f"{self._kind.noun} can only do 1, not {averages}")
        await self._controller.set_readout(self._controller.asked._replace(averages=averages))

    def _clipped(self, asked: Rectangle) -> Rectangle:
        height, width = self._kind.shape
        x, y = asked.x, asked.y
        return Rectangle(x, y, min(asked.width, width - x), min(asked.height, height - y))

    async def _move(self, index: int, value: int) -> None:
        """As in areaDetector, the size asked for is kept, and clipped when it is used."""
        numbers = [setting.value for setting in self._first]
        if value != numbers[index]:
            numbers[index] = value
            asked, readout = Rectangle(*numbers), self._controller.asked
            text = describe_rectangles((self._clipped(asked), *readout.rectangles[1:]))
            rectangles, self._unclipped = self._kind.subarrays(text), asked
            await self._controller.set_readout(readout._replace(rectangles=rectangles))

    def show(self, height: int, width: int) -> None:
        """Once the clocking has been worked out."""
        asked, alarm = self._controller.asked, Alarm.NONE
        try:
            read = self._kind.readout(self._controller.clocking)
        except REFUSALS:
            read, alarm = Readout(), Alarm.INVALID
        self.subarrays.set(describe_rectangles(asked.rectangles))
        self.averages.set(asked.averages)
        self.read.set("" if alarm else describe_rectangles(read.rectangles), alarm)
        self.averaged.set(read.averages)
        first = read.rectangles[0] if read.rectangles else Rectangle(0, 0, width, height)
        if self._unclipped and self._clipped(self._unclipped) == first:
            first = self._unclipped
        for setting, number in zip(self._first, first, strict=True):
            setting.set(number)
