"""The simulation group: the scene and noise of the emulated detector."""

import asyncio
import random
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ioc.controllers.controller import Host
from ioc.signals.kinds import FLAG, Choice, Real, Text, Whole
from ioc.signals.refused import Refused
from ioc.signals.signal import Alarm
from pixelserver.arrays import Pixels
from pixelserver.fits.read import read_image
from pixelserver.messages import Card
from pixelserver.storage import inside
from sequencer.detectors import scenes

from . import messages as m
from .board_state import BoardState

MAX_FLUX = 1e9
_SEEINGS = 1.2, 64.0  # pixels: a sharper star's flux would depend on where in its pixel it lay
_NOTABLE_LAG_S = 0.25


def read_scene(path: Path, shape: tuple[int, int]) -> Pixels:
    scene = read_image(path, shape)
    if not (scene.min() >= 0 and scene.max() <= MAX_FLUX):
        y, x = np.argwhere(~((scene >= 0) & (scene <= MAX_FLUX)))[0]
        raise Refused(
            f"{path.name} has {scene[y, x]} at x={x}, y={y}: fluxes are 0 to {MAX_FLUX:g}"
        )
    return scene


class Simulation:
    """An emulator's controls. A real board ignores them."""

    def __init__(self, host: Host, board: BoardState) -> None:
        group = host.group.sub("sim1:")
        spec = host.config.detector
        self._spec = spec
        self._index = host.number
        self._board = board
        self._data_dir = host.site.data_dir
        self._image: Pixels | None = None
        self._stars: Pixels | None = None
        self._drawing = asyncio.Lock()
        self._restarts = 0
        self.file = group.setting(
            "SceneFile", Text(), "", "FITS scene, in the data folder", apply=self._load
        )
        self.scene = group.setting(
            "Scene",
            Choice("Stars", "Flat", "Dark", "File"),
            "Stars",
            doc="What falls on the detector",
            apply=lambda scene: self._light(scene=scene),
        )
        self.flux = group.setting(
            "Flux",
            Real(0, MAX_FLUX, "e/s"),
            1000.0,
            doc="Flat's flux on each pixel",
            apply=lambda flux: self._light(flux=flux),
        )
        self.seeing = group.setting(
            "Seeing",
            Real(_SEEINGS[0], max(_SEEINGS[1], scenes.usual_seeing(spec)), "pixel"),
            scenes.usual_seeing(spec),
            doc="The stars' FWHM",
            apply=self._blur,
        )
        self.ideal = group.setting(
            "Ideal",
            FLAG,
            value=False,
            doc="No noise, dark, curvature or defects",
            apply=lambda ideal: self._light(ideal=ideal),
        )
        self.seed = group.setting(
            "Seed", Whole(), random.randrange(1 << 30), "A put starts the noise afresh", self._seed
        )
        self.inputs = group.setting(
            "Inputs", Whole(0, 255), 0, "External trigger inputs", self._set_inputs, transient=True
        )
        self.gain = group.status("Gain_RBV", Real(0, 1e6, "e/adu", 4), spec.gain_e_per_adu, "Gain")
        self.noise = group.status("ReadNoise_RBV", Real(0, 1e6, "e"), 0.0, "Noise of one read")
        self.lag = group.status(
            "Lag_RBV", Real(0, 1e6, "s", 2), 0.0, "How late the emulator's last step was"
        )
        host.events.on(m.BoardStatus, self._show_lag)
        self._state = m.Light("Stars", self.flux.value, ideal=False)
        board.keep(self._state)
        board.on_restore.append(self._reseed)

    def _show_lag(self, status: m.BoardStatus) -> None:
        if status.lag_ns is None:
            self.lag.set(0.0, Alarm.INVALID)
        else:
            lag_s = round(status.lag_ns / 1e9, 2)
            self.lag.set(lag_s, Alarm.MINOR if lag_s > _NOTABLE_LAG_S else Alarm.NONE)

    def cards(self) -> Iterator[Card]:
        yield "SIMSCENE", self.scene.value, "emulated scene"
        if self.scene.value == "Stars":
            yield "SIMFWHM", self.seeing.value, "[pixel] FWHM of the emulated stars"
        yield "SIMIDEAL", self.ideal.value, "emulated without noise or defects"
        yield "SIMSEED", self.seed.value, "seed of the emulated noise"
        if self.scene.value == "Flat":
            yield "SIMFLUX", self.flux.value, "[electron/s] on each pixel"
        if self.scene.value == "File":
            yield "SIMFILE", self.file.value, "scene"

    def _reseed(self) -> None:
        """A restarted board must not repeat the noise that it gave before."""
        self._board.link.send(m.Seed((self.seed.value, self._index, self._restarts)))
        self._restarts += 1

    async def _seed(self, seed: int) -> None:
        self._restarts = 1
        await self._board.tell(m.Seed((seed, self._index, 0)), keep=False)

    async def _set_inputs(self, bits: int) -> None:
        await self._board.tell(m.Inputs(bits))

    async def _load(self, name: str) -> None:
        image = None
        if name:
            path = inside(self._data_dir, name)
            image = await asyncio.to_thread(read_scene, path, self._spec.shape)
        self._image = image
        await self._light()

    async def _blur(self, seeing: float) -> None:
        """A board draws the usual stars itself. Others go as an image, which any release takes."""
        async with self._drawing:
            stars = None
            if seeing != scenes.usual_seeing(self._spec):
                stars = await asyncio.to_thread(scenes.stars, self._spec, seeing)
            before, self._stars = self._stars, stars
            try:
                await self._light()
            except Refused:
                self._stars = before
                raise

    async def _light(self, **changes: Any) -> None:
        """File without a SceneFile is dark."""
        old = self._state
        new = replace(old, **changes)
        new = replace(new, image={"File": self._image, "Stars": self._stars}.get(new.scene))
        self._state = new
        same = (old.scene, old.ideal) == (new.scene, new.ideal) and old.image is new.image
        if not same or (new.scene == "Flat" and old.flux != new.flux):
            await self._board.tell(new, undo=lambda: setattr(self, "_state", old))
