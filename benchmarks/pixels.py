"""The pixel server."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import zmq

import sequencer
from ioc.config.loading import load_config
from ioc.config.schema import PROGRAMS
from ioc.detectors.aladdin.kind import AladdinKind
from ioc.detectors.clocking import Clocking
from ioc.exposure.plan import Response
from ioc.exposure.settings import SampleMode, Settings
from pixelserver.decode import PixelMap
from pixelserver.link import messages as m
from pixelserver.link import wire
from pixelserver.messages import Message, Options, Scan, Script, do
from pixelserver.router.router import Router
from sequencer.driver import Loadout

from .measure import Row, helper, medians, within

SIZE, SCANS = 1024, 128
PIXELS = SIZE * SIZE


def _fowler_64() -> tuple[Script, np.ndarray, list[Scan]]:
    """The script and map that the IOC uses, and scans that do not fit in the cache."""
    program = sequencer.load(PROGRAMS / "aladdin.seq")
    kind = AladdinKind(load_config("nici").arrays["A1"])
    settings = Settings(SampleMode.FOWLER, 30, SCANS // 2)
    clocking = Clocking(Loadout.of(program), kind.follow)
    (image,) = kind.plan(settings, clocking, Response((4,), 50, 50_000)).images
    finish = do("NARROW"), do("DECODE"), do("SENDTO", "FF")
    words = np.random.default_rng().integers(5000, 9000, (SCANS, PIXELS), np.uint16)
    scans = [Scan(0, number, 0, 0, 0, row) for number, row in enumerate(words)]
    return (
        (do("USE", 0), *image.script, *image.outputs[0].script, *finish),
        image.scan.pixels,
        scans,
    )


def router() -> Iterator[Row]:
    script, places, scans = _fowler_64()
    routing = Router(32, PIXELS, lambda *_: None, print, int)
    routing.decoders[0] = PixelMap(places, (SIZE, SIZE))
    total = np.zeros(PIXELS, np.int32)

    def route() -> None:
        routing.submit(script)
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
    script, places, scans = _fowler_64()
    with (
        tempfile.TemporaryDirectory() as folder,
        helper("pixel_server", f"ipc://{folder}/ours", folder),
        helper("bare_receiver", f"ipc://{folder}/bare", SCANS) as receiver,
        zmq.Context() as context,
    ):
        context.linger, context.sndhwm = 0, 4
        control, fibre, bare = (context.socket(kind) for kind in (zmq.DEALER, zmq.PUSH, zmq.PUSH))
        for socket, name in ((control, "ours"), (fibre, "ours-scans"), (bare, "bare")):
            socket.connect(f"ipc://{folder}/{name}")

        def call(message: Message) -> None:
            control.send_multipart(wire.encode(message, 1))
            while not wire.decode(control.recv_multipart())[1]:
                pass

        def send(socket: Any) -> None:
            for scan in scans:
                socket.send_multipart(wire.encode(scan), copy=False)

        rounds: list[None] = []

        def to_file() -> None:
            rounds.append(None)
            call(m.Reset(0))
            call(m.Submit(script, {"FF": (do("NUMBER", ".", "x", 1), do("NEW"), do("OUT"))}))
            send(fibre)
            call(m.Drain(SCANS))

        call(m.SetupPixels(Options(PIXELS, (SIZE, SIZE))))
        call(m.Geometry(0, places))
        ours, theirs = medians(to_file, lambda: (send(bare), receiver.stdout.readline()), rounds=15)
        assert len(list(Path(folder).glob("x_*.fits"))) == len(rounds) >= 16
        context.destroy()
    yield within(
        "128 scans from the link to a synced FITS file", ours, "ZeroMQ receive loop", theirs, 2
    )
