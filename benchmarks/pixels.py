"""The pixel server."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import zmq
from astropy.io import fits

import sequencer
from ioc.config.loading import load_config
from ioc.config.schema import PROGRAMS
from ioc.controllers.reb.clocking import RebClocking
from ioc.detectors.aladdin.kind import AladdinKind
from ioc.exposure.plan import ImagePlan
from ioc.exposure.record import Conditions
from ioc.exposure.settings import SampleMode, Settings
from pixelserver.decode import PixelMap
from pixelserver.destinations.description import File, Image
from pixelserver.link import messages as m
from pixelserver.link import wire
from pixelserver.messages import Failure, Message, Options, Scan, do
from pixelserver.router.router import Router
from pixelserver.stages.reduction import Reduction, Route
from sequencer.driver import Loadout

from . import ramps
from .measure import Row, helper, medians, peak_mb, within

SIZE, SCANS = 1024, 128
PIXELS = SIZE * SIZE


def _plan(settings: Settings) -> ImagePlan:
    """As the IOC makes it."""
    config = load_config("nici").arrays["A1"]
    kind, volts = AladdinKind(config), {name: bias.volts for name, bias in config.biases.items()}
    clocking = RebClocking(Loadout.of(sequencer.load(PROGRAMS / "aladdin.seq")), kind, kind.config)
    response = kind.response(clocking, None, Conditions(simulated=True, volts=volts))
    (image,) = kind.plan(settings, clocking, response).images
    return image


def _reduction(image: ImagePlan) -> Reduction:
    routes = tuple(Route(output.beam, output.name) for output in image.outputs)
    return Reduction(slot=0, stages=image.stages, routes=routes, scans=image.scans)


def _fowler_64() -> tuple[Reduction, np.ndarray, list[Scan]]:
    """With scans that do not fit in the cache."""
    image = _plan(Settings(SampleMode.FOWLER, 30, SCANS // 2))
    words = np.random.default_rng().integers(5000, 9000, (SCANS, PIXELS), np.uint16)
    return _reduction(image), image.scan.pixels, _numbered(words)


def _numbered(words: np.ndarray) -> list[Scan]:
    return [Scan(0, number, 0, 0, 0, row) for number, row in enumerate(words)]


class _Remote:
    """A pixel server in a process of its own, with its two links."""

    def __init__(self, stack: ExitStack, places: np.ndarray, side: int) -> None:
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.process = stack.enter_context(
            helper("pixel_server", f"ipc://{self.folder}/ours", self.folder)
        )
        self._context = zmq.Context()
        self._context.linger, self._context.sndhwm = 0, 4
        stack.callback(self._context.destroy)
        self._control = self.connect(zmq.DEALER, "ours")
        self._fibre = self.connect(zmq.PUSH, "ours-scans")
        self._call(m.SetupPixels(Options(side * side, (side, side))))
        self._call(m.Geometry(0, places))

    def connect(self, kind: int, name: str) -> Any:
        socket = self._context.socket(kind)
        socket.connect(f"ipc://{self.folder}/{name}")
        return socket

    def _call(self, message: Message) -> None:
        self._control.send_multipart(wire.encode(message, 1))
        while not (reply := wire.decode(self._control.recv_multipart()))[1]:
            assert not isinstance(reply[0], Failure), reply[0]

    def to_file(self, reduction: Reduction, scans: list[Scan], images: int = 1) -> None:
        self._call(m.Reset(0))
        self._call(m.Deliver("x", (reduction,), {}))
        _send(self._fibre, scans)
        self._call(m.Collect("x", images, len(scans)))
        file = File(
            opening=do("NUMBER", ".", "x", 1),
            cards=(),
            items=(),
            images=tuple(Image((), index) for index in range(images)),
            programs={},
            split_date=False,
            compress=False,
        )
        self._call(m.Make("x", "FF", file))
        self._call(m.Release("x"))


def _send(socket: Any, scans: list[Scan]) -> None:
    for scan in scans:
        socket.send_multipart(wire.encode(scan), copy=False)


def router() -> Iterator[Row]:
    reduction, places, scans = _fowler_64()
    routing = Router(32, PIXELS, lambda *_: None, print, int)
    routing.decoders[0] = PixelMap(places, (SIZE, SIZE))
    total = np.zeros(PIXELS, np.int32)

    def route() -> None:
        routing.submit(reduction.run(routing, routing.decoders[0], "", lambda _: None))
        for scan in scans:
            routing.receive(scan)
            while routing.runnable:
                routing.step()

    def add() -> None:
        for scan in scans:
            np.add(total, scan.words, out=total)

    ours, bare = medians(route, add, rounds=15)
    yield within(
        "Router: the 128 scans of Fowler-64, with decode", ours, "numpy add into int32", bare, 1.5
    )


def link() -> Iterator[Row]:
    reduction, places, scans = _fowler_64()
    with ExitStack() as stack:
        remote = _Remote(stack, places, SIZE)
        receiver = stack.enter_context(
            helper("bare_receiver", f"ipc://{remote.folder}/bare", SCANS)
        )
        bare = remote.connect(zmq.PUSH, "bare")
        ours, theirs = medians(
            lambda: remote.to_file(reduction, scans),
            lambda: (_send(bare, scans), receiver.stdout.readline()),
            rounds=15,
        )
        assert len(list(remote.folder.glob("x_*.fits"))) >= 16
    yield within(
        "128 scans from the link to a synced FITS file", ours, "ZeroMQ receive loop", theirs, 2
    )


def large_ramp() -> Iterator[Row]:
    """32 outputs each read a stripe. stcal fits a sixteenth of the pixels, and is scaled up."""
    side, reads, frame_s, flux = 4096, 16, 5.2, 100
    reduction = _reduction(_plan(Settings(SampleMode.RAMP, reads - 1, reads)))
    places = np.arange(side * side, dtype=np.int32).reshape(side, 32, -1).transpose(0, 2, 1).ravel()
    words = np.empty((reads, 16, 1024, 1024), np.uint16)
    for part in range(16):
        words[:, part] = ramps.simulated(flux, reads, side=1024, seed=part)
    scans = _numbered(words.reshape(reads, -1))
    with ExitStack() as stack:
        remote = _Remote(stack, places, side)
        ours, theirs = medians(
            lambda: remote.to_file(reduction, scans, 3),
            lambda: ramps.stcal(words[:, 0].astype(np.float32)),
            rounds=3,
        )
        peak = peak_mb(psutil.Process(remote.process.pid))
        slope = np.median(fits.getdata(remote.folder / "x_0001.fits", 1))
        assert abs(slope * ramps.GAIN / flux - 1) < 0.02
    what = "4096x4096 ramp of 16 reads, from the link to a file"
    yield within(what, ours, "its reads", reads * frame_s, 1 / 5)
    yield within("The same", ours, "stcal's fit alone", 16 * theirs, 1 / 5)
    yield Row("The same: peak memory", f"{peak:.0f} MB", target="under 3 GB", met=peak < 3000)
