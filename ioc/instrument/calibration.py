"""The correction group: non-linearity, and a dark and flat from the spot or from FITS."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ioc.controllers.controller import Controller
from ioc.exposure.calibration import Calibration, stored_as
from ioc.exposure.settings import Correction
from ioc.signals.kinds import NO_YES, Choice, Text
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Alarm, Group, Setting, Signal
from pixelserver.link import messages as m
from pixelserver.messages import do

from .camera import only
from .datapath import DataPath

_NEEDS = {Correction.NONE: (), Correction.DARK: ("dark",), Correction.DARK_FLAT: ("dark", "flat")}


class Calibrations:
    """Each new one has a serial number, so it cannot replace the pixels that an exposure uses."""

    def __init__(
        self, group: Group, path: DataPath, controller: Controller[Any], warn: Callable[[str], None]
    ) -> None:
        self._path, self._controller, self._warn = path, controller, warn
        doc = "C - D, or (C - D) / (F - D)"
        self.correction = group.setting("Correction", Choice(*Correction), "None", doc)
        kind, doc = controller.host.kind, "Correct each read for non-linearity"
        check = only("No", why=kind.noun) if kind.segments > 1 else None
        self.linearize = group.setting("Linearize", NO_YES, "No", doc, check)
        self.files: dict[str, Setting[str]] = {}
        self.sources: dict[str, Signal[str]] = {}
        self._held: dict[str, Calibration] = {}
        for name in ("dark", "flat", "linearity"):
            doc, load = f"FITS {name}, in the data folder", partial(self._load, name)
            self.files[name] = group.setting(f"{name.title()}File", Text(), "", doc, load)
            doc = f"Where the {name} in use came from"
            self.sources[name] = group.status(f"{name.title()}_RBV", Text(), "", doc)

    def new_serial(self) -> int:
        """A dated pixel server cannot forget, so there each must take the last one's place."""
        return 0 if self._path.dated else time.time_ns() // 1000

    async def _load(self, name: str, path: str) -> None:
        host, doubt = self._controller.host, ""
        if not path:
            self._held.pop(name, None)
        elif name == "linearity":
            if self._path.dated:
                raise Refused("this array's pixel server is too old to correct non-linearity")
            request = m.LoadCalibration(name, path, (3, *host.kind.shape), host.number)
            await self._path.link.call(request, m.Done)
        else:
            self._held[name] = await self._read(name, path)
            if doubt := self._held[name].doubt:
                self._warn(doubt)
        self.sources[name].set(path, Alarm.MINOR if doubt else Alarm.NONE)

    async def _read(self, name: str, path: str) -> Calibration:
        host, serial, link = self._controller.host, self.new_serial(), self._path.link
        scan = host.kind.frame(self._controller.clocking).scan
        size = scan.shape if scan else host.kind.shape
        shape = (scan.segments, *size) if scan and scan.segments > 1 else size
        if self._path.dated:
            stored = stored_as(name, serial, "A")
            await link.call(m.LoadCalibration(stored, path, shape, host.number), m.Done)
            return Calibration(name, serial, path, {"A": {}}, np.ones(size, bool))
        request = m.ReadCalibration(f"{name} {serial}", path, shape, host.number)
        found = await link.call(request, m.Calibrated)
        covered = host.kind.layout.covered(next(iter(found.headers.values())), size)
        read = covered & found.filled.astype(bool)
        return Calibration(name, serial, path, found.headers, read, found.errors)

    def taken(self, calibration: Calibration, shown_as: str) -> None:
        self._held[calibration.kind] = calibration
        self.files[calibration.kind].set("")
        self.sources[calibration.kind].set(shown_as)

    def in_use(self) -> dict[str, Calibration]:
        """Those that Correction asks for, by kind."""
        names = _NEEDS[Correction(self.correction.value)]
        for name in names:
            if name not in self._held:
                how = f"take one with FrameType, or put {name.title()}File"
                raise Refused(f"Correction needs a {name}: {how}")
        return {name: self._held[name] for name in names}

    def forget_replaced(self) -> None:
        """Call it between exposures, before the next is planned."""
        if self._held and not self._path.dated:
            self._path.submit(tuple(do("FORGET", c.kind, c.serial) for c in self._held.values()))

    async def restore(self) -> None:
        """After a new pixel server has started. Calibrations taken on the spot are gone."""
        self._held.clear()
        for name, file in self.files.items():
            self.sources[name].set("")
            with suppress(*REFUSALS):
                await self._load(name, file.value)
