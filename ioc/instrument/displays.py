"""Publishes each image that the quick look shows."""

from ioc.controllers.controller import Controller, Host
from ioc.signals.kinds import INT_MAX, Text, Whole
from pixelserver.link.messages import Drain
from pixelserver.messages import Shown, do

from .camera import Camera
from .datapath import DataPath
from .images import ImagePlugin, Preview
from .stats import Stats


class Displays:
    def __init__(
        self, host: Host, camera: Camera, controller: Controller, path: DataPath, stats: Stats
    ) -> None:
        self._camera, self._path, self._stats, self._busy = camera, path, stats, host.busy
        group, kind = host.group.sub("image1:"), host.kind
        self.image = ImagePlugin(group, kind.most_pixels, "The last image")
        self.preview = Preview(host.group.sub("image2:"), lambda: kind.shape)
        doc = "CCD segment shown, in file order"
        self.segment = group.setting(
            "Segment", Whole(0, (kind.views or kind.segments) - 1), 0, doc, self._put_segment
        )
        self._header = group.status("Header_RBV", Text(8192), "", "The image's quick-look header")
        self.exposure: str | None = None  # whose image is shown
        self.segment.watch(lambda: controller.show_segment(self.segment.value))

    def choose_segment(self, segment: int) -> None:
        self._path.submit(QUICKLOOK=(do("SEGMENT", segment),))

    async def _put_segment(self, segment: int) -> None:
        self.choose_segment(segment)
        if not self._busy():
            await self._path.link.request(Drain(0))
            await self._stats.settled()

    def show(self, shown: Shown) -> None:
        camera, start_s = self._camera, shown.time_ns / 1e9
        counter = (camera.counter.value + shown.images) & INT_MAX
        if camera.callbacks.value:
            if shown.images:
                self.exposure = shown.exposure
            self._header.set(shown.header)
            self.image.publish(shown.image, start_s, counter, shown.images)
            if shown.images:
                self.preview.publish(shown.preview, start_s, counter, shown.images)
            self._stats.measure(shown, counter)
        camera.counter.set(counter)
        if camera.acquiring.value == "Acquiring":
            camera.images_done.set(camera.images_done.value + shown.images)
