"""The correction group: non-linearity, and a dark and flat from the spot or from FITS."""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial

from ioc.controllers.controller import Controller
from ioc.exposure.settings import Correction
from ioc.signals.kinds import NO_YES, Choice, Text
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Group, Setting, Signal
from pixelserver.link import messages as m

from .camera import only
from .datapath import DataPath


class Calibration:
    def __init__(self, group: Group, path: DataPath, controller: Controller) -> None:
        self._path, self._controller = path, controller
        doc = "C - D, or (C - D) / (F - D)"
        self.correction = group.setting("Correction", Choice(*Correction), "None", doc)
        kind, doc = controller.host.kind, "Correct each read for non-linearity"
        check = only("No", why=kind.noun) if kind.segments > 1 else None
        self.linearize = group.setting("Linearize", NO_YES, "No", doc, check)
        self.files: dict[str, Setting[str]] = {}
        self.sources: dict[str, Signal[str]] = {}
        for name in ("dark", "flat", "linearity"):
            doc, load = f"FITS {name}, in the data folder", partial(self._load, name)
            self.files[name] = group.setting(f"{name.title()}File", Text(), "", doc, load)
            doc = f"Where the {name} in use came from"
            self.sources[name] = group.status(f"{name.title()}_RBV", Text(), "", doc)

    async def _load(self, name: str, path: str) -> None:
        if path:
            host = self._controller.host
            scan = host.kind.frame(self._controller.clocking).scan
            shape = (scan.segments, *scan.shape) if scan and scan.segments > 1 else host.kind.shape
            if name == "linearity":
                if not self._path.knows_curves:
                    raise Refused("this array's pixel server is too old to correct non-linearity")
                shape = 3, *host.kind.shape
            await self._path.link.call(m.LoadCalibration(name, path, shape, host.number), m.Done)
        self.sources[name].set(path)

    def taken(self, name: str, source: str) -> None:
        self.files[name].set("")
        self.sources[name].set(source)

    def require(self, names: Iterable[str]) -> None:
        for name in names:
            if not self.sources[name].value:
                how = f"take one with FrameType, or put {name.title()}File"
                raise Refused(f"Correction needs a {name}: {how}")

    async def restore(self) -> None:
        """After a new pixel server has started. Calibrations taken on the spot are gone."""
        for name, file in self.files.items():
            self.sources[name].set("")
            with suppress(*REFUSALS):
                await self._load(name, file.value)
