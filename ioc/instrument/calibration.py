"""The correction group: non-linearity, and a dark, bias and flat from the spot or from FITS."""

import time
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import NamedTuple

from ioc.compat.peer import Feature
from ioc.controllers.controller import Controller
from ioc.exposure.calibration import Calibration, Maps, maps_stored_as
from ioc.exposure.settings import Correction
from ioc.signals.kinds import FLAG, Choice, Text
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Alarm, Group, Setting, Signal
from pixelserver.link import messages as m
from pixelserver.messages import do

from .camera import only
from .datapath import DataPath

_NEEDS = {Correction.NONE: (), Correction.DARK: ("dark",), Correction.DARK_FLAT: ("dark", "flat")}


class _File(NamedTuple):
    checksum: str
    path: str


class Calibrations:
    """Each new one has a serial number, so it cannot replace the pixels that an exposure uses.

    A dark of 0 s is held as the bias, beside the dark. A file's setting has the checksum of its
    pixels as its note. If a new pixel server cannot read the same pixels, the file is lost, and
    exposures that need it are refused. DarkFile names the later of a dark and a bias, and its note
    then also has the other's checksum and path.
    """

    def __init__(
        self, group: Group, path: DataPath, controller: Controller, warn: Callable[[str], None]
    ) -> None:
        self._path, self._controller, self._warn = path, controller, warn
        doc = "C - D, or (C - D) / (F - D)"
        self.correction = group.setting("Correction", Choice(*Correction), "None", doc)
        kind, doc = controller.host.kind, "Correct each read for non-linearity"
        check = only(False, why=kind.noun) if kind.segments > 1 else None
        self.linearize = group.setting("Linearize", FLAG, False, doc, check)
        self._files: dict[str, Setting[str]] = {}
        self._readbacks: dict[str, Signal[str]] = {}
        self._sources: dict[str, Signal[str]] = {}
        for name in ("dark", "flat", "linearity"):
            doc, load = f"FITS {name}, in the data folder", partial(self._load, name)
            file, readback = group.request(f"{name.title()}File", Text(), "", doc, load)
            file.restore = partial(self._load_again, name)
            self._files[name], self._readbacks[name] = file, readback
            doc = f"Where the {name} in use came from"
            self._sources[name] = group.status(f"{name.title()}_RBV", Text(), "", doc)
        doc = "Where the bias in use came from"
        self._sources["bias"] = group.status("Bias_RBV", Text(), "", doc)
        self._held: dict[str, Calibration] = {}  # the dark, the bias and the flat
        self._filed: dict[str, dict[str, _File]] = {name: {} for name in self._files}  # by role
        self._lost: dict[str, str] = {}  # the cause, by file
        self._maps: Maps | None = None
        self._serials = count(time.time_ns() // 1000)  # above those of any IOC before this one

    def new_serial(self) -> int:
        return next(self._serials)

    async def _load(self, name: str, path: str, expected: str = "") -> None:
        """With a checksum that is `expected`, a file of other pixels is refused."""
        if not path:
            self._drop(name)
            self._name_file(name)
            return
        found, checksum = await (self._read_maps if name == "linearity" else self._read)(name, path)
        if expected and checksum and checksum != expected:
            raise Refused(f"{path} has changed since it was put")
        role = name
        if isinstance(found, Maps):
            self._maps = found
            self._sources[name].set(path)
        else:
            role = self._hold(found, path)
            if found.doubt:
                self._warn(found.doubt)
        self._filed[name].pop(role, None)
        self._filed[name][role] = _File(checksum, path)
        self._name_file(name)

    async def _load_again(self, name: str, path: str) -> None:
        """The setting keeps its path even if the file is lost, so that nothing takes its place."""
        file = self._files[name]
        note = file.note
        checksum, *other = note.split(" ", 2)
        try:
            if len(other) == 2:
                await self._load(name, other[1], other[0])
            await self._load(name, path, checksum)
        except REFUSALS as error:
            file.note = note
            self._lost[name] = str(error)
            self._readbacks[name].set("", Alarm.MAJOR)
            self._sources[name].set("", Alarm.MAJOR)
            file.set(path, Alarm.MAJOR)
            raise
        file.set(path)

    async def _read_maps(self, name: str, path: str) -> tuple[Maps | Calibration, str]:
        self._path.link.peer.require(Feature.LINEARITY)
        host = self._controller.host
        serial = self.new_serial()
        shape = (3, *host.kind.shape)
        request = m.LoadCalibration(maps_stored_as(serial), path, shape, host.number)
        checksum = (await self._path.link.call(request, m.Done)).value
        return Maps(serial, path), str(checksum or "")

    async def _read(self, name: str, path: str) -> tuple[Maps | Calibration, str]:
        host, serial, link = self._controller.host, self.new_serial(), self._path.link
        scan = host.kind.frame(self._controller.clocking).scan
        size = scan.shape if scan else host.kind.shape
        shape = (scan.segments, *size) if scan and scan.segments > 1 else size
        request = m.ReadCalibration(f"{name} {serial}", path, shape, host.number)
        found = await link.call(request, m.Calibrated)
        covered = host.kind.layout.covered(next(iter(found.headers.values())), size)
        read = covered & found.filled.astype(bool)
        calibration = Calibration(name, serial, path, found.headers, read, found.errors)
        calibration.check_unit()
        checksums = (str(header.get(m.CHECKSUM_KEY, "")) for header in found.headers.values())
        return calibration, "".join(checksums)

    def _name_file(self, name: str) -> str:
        """Shows the latest file that is held, and gives its path."""
        *other, latest = self._filed[name].values() or [_File("", "")]
        self._lost.pop(name, None)
        self._files[name].note = " ".join([latest.checksum, *(other[0] if other else ())])
        self._readbacks[name].set(latest.path)
        return latest.path

    def _hold(self, calibration: Calibration, shown_as: str) -> str:
        """Gives the role that it takes. A bias shows as the dark too, if there is no other."""
        is_bias = calibration.is_bias and self._path.link.peer.has(Feature.BIAS)
        role = "bias" if is_bias else calibration.kind
        self._held[role] = calibration
        alarm = Alarm.MINOR if calibration.doubt else Alarm.NONE
        self._sources[role].set(shown_as, alarm)
        if role == "bias" and "dark" not in (*self._held, *self._lost):
            self._sources["dark"].set(shown_as, alarm)
        return role

    def _drop(self, name: str) -> None:
        if name == "linearity":
            self._maps = None
        self._filed[name].clear()
        for role in ("dark", "bias") if name == "dark" else (name,):
            self._held.pop(role, None)
            self._sources[role].set("")

    def taken(self, calibration: Calibration, shown_as: str) -> None:
        """A file whose place it takes is no longer named."""
        name = calibration.kind
        role = self._hold(calibration, shown_as)
        if self._filed[name].pop(role, None) or role == name:
            self._files[name].set(self._name_file(name))

    def in_use(self, time_s: float) -> dict[str, Calibration]:
        """Those that Correction asks for, by kind, for an exposure of this time."""
        chosen = {}
        for name in _NEEDS[Correction(self.correction.value)]:
            bias = self._held.get("bias") if name == "dark" else None
            if bias and not time_s:
                chosen[name] = bias
                continue
            self._require_file(name)
            if not (calibration := self._held.get(name, bias)):
                how = f"take one with FrameType, or put {name.title()}File"
                raise Refused(f"Correction needs a {name}: {how}")
            chosen[name] = calibration
        return chosen

    def maps(self) -> Maps | None:
        """Those of LinearityFile, if it names one."""
        self._require_file("linearity")
        return self._maps

    def _require_file(self, name: str) -> None:
        if name in self._lost:
            raise Refused(self._loss(name))

    def _loss(self, name: str) -> str:
        return f"{name.title()}File is not loaded, so put it again or clear it: {self._lost[name]}"

    def forget_replaced(self) -> None:
        """Call it between exposures, before the next is planned."""
        script = []
        for kind in ("dark", "flat"):
            serials = sorted(
                (c.serial for c in self._held.values() if c.kind == kind), reverse=True
            )
            if serials:
                script.append(do("FORGET", kind, *serials))
        if self._maps:
            script.append(do("FORGET", "linearity", self._maps.serial))
        if script:
            self._path.submit(tuple(script))

    async def restore(self) -> None:
        """After a new pixel server has started. Calibrations taken on the spot are gone."""
        for name, file in self._files.items():
            self._drop(name)
            try:
                await self._load_again(name, file.value)
            except REFUSALS:
                self._warn(self._loss(name))
