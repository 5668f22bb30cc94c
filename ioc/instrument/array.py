"""One detector array: its groups of signals, and the operations that use them."""

import asyncio
import logging
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ioc.config import PROGRAMS, Config
from ioc.controllers.reb.biases import Biases
from ioc.controllers.reb.board_state import BoardState
from ioc.controllers.reb.loader import Sequencer
from ioc.controllers.reb.simulation import Simulation
from ioc.detectors.clocking import Clocking
from ioc.exposure import sampling as modes
from ioc.exposure.delivery import Shot
from ioc.link.children import Children
from ioc.signals.kinds import INT_MAX, Text, Whole
from ioc.signals.signal import Alarm, Group
from pixelserver.link import messages as m
from pixelserver.messages import Card, Failure, Message, Report, Saved, Shown, Unsaved
from sequencer.detectors.layout import CcdImage, Image
from sequencer.detectors.spec import AladdinSpec
from sequencer.detectors.table import MAX_WORDS

from . import areadetector
from .calibration import Calibration
from .camera import Camera, parse_pattern
from .controls import Controls
from .files import Files
from .images import ImagePlugin, Preview
from .links import Links
from .monitor import StatusMonitor
from .operations.operation import Operation
from .operations.raw import Clocker
from .stats import Stats

log = logging.getLogger(__name__)
_SAFE_SHARE = 0.97  # of the nominal saturation level, which differs a little between pixels
_ANNOUNCED_COADD_S = 0.2


class Array:
    """`raw_commands` says that the pipeline may hold what a user's own commands left there."""

    def __init__(
        self,
        group: Group,
        name: str,
        site: Config,
        monitor: StatusMonitor,
        children: Children,
        fast: bool,
        outside_cards: Callable[[], list[Card]],
    ) -> None:
        self.name, self.site, self.monitor, self.outside_cards = name, site, monitor, outside_cards
        self.config = config = site.arrays[name]
        self.number, self.shape = list(site.arrays).index(name) + 1, config.detector.wiring.shape
        self.operation: Operation | None = None
        self.raw_commands = False
        self._defined: list[Image] = []
        self._committing: asyncio.Task[None] | None = None
        self.links = links = Links(name, site, children, fast, self._on_event)
        self.board = BoardState(links.board, self.busy)
        own = [Path(config.program).resolve().parent] * Path(config.program).is_absolute()
        folders = list(dict.fromkeys([*site.seq_dirs, *own, PROGRAMS.resolve()]))
        self.sequencer = Sequencer(
            group.sub("seq1:"), config, folders, site.data_dir, links, self.busy
        )
        self.camera = Camera(group.sub("cam1:"), self.sequencer)
        self.files = Files(
            group.sub("fits1:"), f"{site.name.lower()}_{name}", links, self.require_free
        )
        self.biases = Biases(group.sub("idac1:"), config, self.board)
        self.simulation = Simulation(
            group.sub("sim1:"), config.detector, self.number, site.data_dir, self.board
        )
        self.calibration = Calibration(group.sub("proc1:"), links, self.number, self._stored_shape)
        self.clocker = Clocker(group.sub("clock1:"), self)
        self.controls = Controls(group, self)
        infrared = self.camera.infrared
        self.image = ImagePlugin(
            group.sub("image1:"),
            math.prod(self.shape) if infrared else MAX_WORDS // 16,
            "The last image",
        )
        self.preview = Preview(group.sub("image2:"), self.shape)
        self.stats = Stats(group.sub("stats1:"))
        self.segment = self.image.group.setting(
            "Segment",
            Whole(0, 0 if infrared else 15),
            0,
            "CCD segment shown, in file order",
            self._show_segment,
        )
        self._header = self.image.group.status(
            "Header_RBV", Text(8192), "", "The image's quick-look header"
        )
        self.sequencer.on_change.append(lambda _: self._show_response())
        self.simulation.ideal.watch(self._show_response)
        self.segment.watch(self._show_response)
        self._group = group

    async def declare(self) -> None:
        """Adds the signals whose values follow from the program."""
        await self.sequencer.derive()
        height, width = (max(1, signal.value) for signal in self.camera.shape)
        spec, group = self.config.detector, self._group.sub("cam1:")
        model = "Aladdin III" if isinstance(spec, AladdinSpec) else f"{spec.vendor} CCD"
        areadetector.add_camera(group, self.camera, model, self.name, (height, width))
        areadetector.add_plugin(self.image, "IMAGE1")
        areadetector.add_plugin(self.preview, "IMAGE2")
        self.image.blank((height, width))
        self.preview.blank(self.preview.shape)

    async def connect(self) -> None:
        """Starts or reconnects what is down, and gives it all that it should know."""
        new_pixels, old_root = not self.links.pixels.up, self.links.root
        try:
            afresh = await self.links.open()
        finally:
            if new_pixels and self.links.pixels.up:
                self._defined = []
                if self.files.path.value == old_root:
                    self.files.path.set(self.links.root)
                await self.calibration.restore()
        self.reset_pipeline()
        await self.links.ready()
        self.files.salvage(self.files.path.value)
        self.links.submit(QUICKLOOK=(modes.do("SEGMENT", self.segment.value),))
        if afresh:
            self.sequencer.loaded = None
        await self.sequencer.commit(self.sequencer.wanted)
        if afresh:
            self.board.restore()
        self.sequencer.state.set("Idle")

    def busy(self) -> str:
        return self.operation.description if self.operation else ""

    def require_free(self) -> None:
        self.monitor.require_ok()
        if self.operation:
            raise ValueError(f"{self.name} is busy with {self.operation.description}")

    def stop(self) -> None:
        if self.operation:
            self.operation.stop()

    def release(self) -> None:
        """Pointers and triggers held during the operation now reach the board."""
        self.operation = None
        self.sequencer.state.set("Idle")
        if self.sequencer.wanted is not self.sequencer.loaded and self.links.board.up:
            self._committing = asyncio.create_task(self.sequencer.catch_up())

    async def caught_up(self) -> None:
        """Waits until what `release` sent is on the board."""
        if self._committing:
            await asyncio.wait([self._committing])

    async def drain(self) -> None:
        """Waits until every image so far is saved, published and measured."""
        await self.links.drain()
        await self.stats.settled()

    def reset_pipeline(self, gently: bool = False) -> None:
        self.raw_commands = False
        self.links.reset(gently)

    async def prepare(self, clocking: Clocking, images: Sequence[Image], raw: bool = False) -> None:
        """Gives the board this clocking, and the pixel server the maps of its images."""
        if self.raw_commands and not raw:
            self.reset_pipeline(gently=True)
        await self.links.ready()
        self.raw_commands = raw
        if images and list(images) != self._defined:
            self._defined = list(images)
            for slot, image in enumerate(images):
                self.links.pixels.send(clocking.geometry(slot, image))
            self.stats.read = await asyncio.to_thread(clocking.pixels_read, images[0])
        await self.sequencer.commit(clocking)

    def gains(self, clocking: Clocking, image: Image | None) -> list[float]:
        """Electrons per ADU for each segment. A CCD's depends on the program's ramp time."""
        spec = self.config.detector
        if isinstance(spec, AladdinSpec):
            return [spec.gain_e_per_adu]
        return spec.gains(
            clocking.ramp_ns(image) or spec.ramp_ns, self.simulation.ideal.value == "Yes"
        )

    def response(self, clocking: Clocking, image: Image | None) -> modes.Parameters:
        """The gain, noise and saturation with this clocking, and nothing else set."""
        spec, gains = self.config.detector, self.gains(clocking, image)
        gain, ideal = sum(gains) / len(gains), self.simulation.ideal.value == "Yes"
        if isinstance(spec, AladdinSpec):
            noise_e, full_e = spec.read_noise_e, spec.well_e(self.biases.volts)
            full_e = full_e if ideal else spec.measured_e(full_e)
        else:
            noise_e = spec.noise_e(clocking.ramp_ns(image) or spec.ramp_ns)
            full_e = spec.full_well_e
        margin_adu = 0 if ideal else 3 * spec.output_offset_adu
        saturation = min(spec.adc_max, spec.bias_adu + _SAFE_SHARE * full_e / gain - margin_adu)
        return modes.Parameters(gain=gain, read_noise_e=noise_e, saturation_adu=saturation)

    def parameters(self, clocking: Clocking, image: Image | None) -> modes.Parameters:
        camera = self.camera
        return replace(
            self.response(clocking, image),
            mode=camera.mode.value,
            time_s=camera.time.value,
            reads=camera.reads.value,
            coadds=camera.coadds.value,
            pedestal_delay_s=camera.pedestal_delay.value,
            pattern=parse_pattern(camera.pattern.value),
            frame_type=camera.frame_type.value,
            correction=self.calibration.correction.value,
        )

    def plan(self, streaming: bool) -> Shot:
        """Raises ValueError if the settings do not make an exposure."""
        clocking = self.sequencer.wanted
        p = self.parameters(clocking, clocking.frame()[1])
        self.calibration.require(p)
        if self.camera.infrared:
            announce = not streaming and (p.coadds == 1 or p.time_s >= _ANNOUNCED_COADD_S)
            return Shot(self, clocking, p, modes.infrared(clocking, p, announce))
        if streaming:
            raise ValueError(f"{self.name} is a CCD, which cannot stream")
        return Shot(self, clocking, p, modes.ccd(clocking, p))

    def show_state(self, troubled: bool = False) -> None:
        if troubled or self.monitor.error:
            self.camera.state.set("Error", Alarm.MAJOR)
        else:
            self.camera.state.set("Idle")

    def show_acquiring(self, acquiring: bool) -> None:
        self.controls.acquire.set("Acquire" if acquiring else "Done")
        self.controls.acquiring.set("Acquiring" if acquiring else "Done")

    def _stored_shape(self) -> tuple[int, ...]:
        image = self.sequencer.wanted.frame()[1]
        return (16, *image.shape) if isinstance(image, CcdImage) else self.shape

    def _show_response(self) -> None:
        clocking, image = self.sequencer.wanted, None
        if not self.camera.infrared:
            with suppress(ValueError):
                image = clocking.frame()[1]
        self.simulation.gain.set(self.gains(clocking, image)[self.segment.value])
        self.simulation.noise.set(self.response(clocking, image).read_noise_e)

    async def _show_segment(self, segment: int) -> None:
        self.links.submit(QUICKLOOK=(modes.do("SEGMENT", segment),))
        if not self.operation:
            await self.links.pixels.request(m.Drain(0))
            await self.stats.settled()

    def _on_event(self, message: Message) -> None:
        match message:
            case m.BoardStatus():
                self.clocker.resets.set(message.resets & INT_MAX)
                self.clocker.outputs.set(message.outputs)
            case Shown():
                self._on_shown(message)
            case Saved():
                log.info("%s wrote %s", self.name, message.path)
                if message.destination == "FF":
                    self.files.on_saved(message.path, message.number)
                    if self.operation:
                        self.operation.on_event(self, message)
                self.monitor.report(f"{message.destination}{self.number} wrote {message.path}")
            case Unsaved():
                self.files.on_unsaved(message.count)
            case Report():
                self.monitor.report(message.text)
                if message.warning:
                    log.warning("%s: %s", self.name, message.text)
                    self.camera.say(message.text, Alarm.MINOR)
            case Failure():
                self.fail(message.text)
            case _ if self.operation:
                self.operation.on_event(self, message)

    def fail(self, cause: str) -> None:
        self.monitor.fail(f"{self.name}: {cause}")
        if self.operation:
            self.operation.halt(cause, failed=True)
        else:
            self.reset_pipeline(gently=True)

    def _on_shown(self, shown: Shown) -> None:
        camera, when = self.camera, shown.time_ns / 1e9
        counter = (camera.counter.value + shown.images) & INT_MAX
        if camera.callbacks.value == "Enable":
            self._header.set(shown.header)
            self.image.publish(shown.image, when, counter, shown.images)
            if shown.images:
                self.preview.publish(shown.preview, when, counter, shown.images)
            self.stats.measure(shown.image, shown.preview, when, counter)
        camera.counter.set(counter)
        if self.controls.acquiring.value == "Acquiring":
            camera.images_done.set(camera.images_done.value + shown.images)
