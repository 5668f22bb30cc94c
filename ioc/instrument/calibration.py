"""The correction group: dark and flat, taken on the spot or read from FITS."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from ioc.exposure.sampling import Parameters
from ioc.signals.kinds import Choice, Text
from ioc.signals.signal import Group
from pixelserver.link import messages as m

from .links import Links


class Calibration:
    def __init__(
        self, group: Group, links: Links, version: int, shape: Callable[[], tuple[int, ...]]
    ) -> None:
        self._links, self._version, self._shape = links, version, shape
        self.correction = group.setting(
            "Correction", Choice("None", "Dark", "DarkFlat"), "None", "C - D, or (C - D) / (F - D)"
        )
        self.files = {
            name: group.setting(
                f"{name.title()}File",
                Text(),
                "",
                f"FITS {name}, in the data folder",
                partial(self._load, name),
            )
            for name in ("dark", "flat")
        }
        self.sources = {
            name: group.status(
                f"{name.title()}_RBV", Text(), "", f"Where the {name} in use came from"
            )
            for name in self.files
        }

    async def _load(self, name: str, path: str) -> None:
        if path:
            message = m.LoadCalibration(name, path, self._shape(), self._version)
            await self._links.pixels.call(message, m.Done)
        self.sources[name].set(path)

    def taken(self, frame_type: str, source: str) -> None:
        if frame_type != "Normal":
            name = "dark" if frame_type == "Background" else "flat"
            self.files[name].set("")
            self.sources[name].set(source)

    def require(self, p: Parameters) -> None:
        needed = {"None": (), "Dark": ("dark",), "DarkFlat": ("dark", "flat")}[p.correction]
        for name in needed if p.frame_type == "Normal" else ():
            if not self.sources[name].value:
                how = f"take one with FrameType, or put {name.title()}File"
                raise ValueError(f"Correction needs a {name}: {how}")

    async def restore(self) -> None:
        """After a new pixel server has started. Calibrations taken on the spot are gone."""
        for name, file in self.files.items():
            self.sources[name].set("")
            with suppress(ValueError):
                await self._load(name, file.value)
