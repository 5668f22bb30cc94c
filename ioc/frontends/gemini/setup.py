"""The commands and records that set up the detector, and their readbacks."""

from collections.abc import Awaitable, Callable
from operator import attrgetter
from pathlib import Path
from typing import Any

from ioc.controllers.reb.biases import Biases
from ioc.controllers.reb.loader import Sequencer
from ioc.exposure.settings import SampleMode
from ioc.exposure.subarrays import Readout
from ioc.instrument.camera import NICI_MODES
from ioc.instrument.instrument import Instrument
from ioc.signals.kinds import SECONDS, Kind, Name, Real, Whole
from ioc.signals.refused import Refused
from ioc.signals.signal import Group, Setting, Signal

from .records import Arguments

Work = Callable[[], Awaitable[None] | None]
_VOLTS = Real(-100, 100, "V")
_OBS_SETUP = {
    "F": "window.subarrays",
    "C": "window.averages",
    "A": "time",
    "B": "mode",
    "D": "reads",
    "E": "coadds",
}
_NIRI_BIASES = {
    "VDETCOM": ["c80_95:a1"],
    "VDDUC": ["c80_95:a10"],
    "VGGCL": ["c64_79:a0", "c64_79:a11"],
    "VDDCL": ["c48_63:a13", "c64_79:a14"],
}
OBS_SETUP_OUTPUTS, AR_SETUP_OUTPUTS = "CDEGMN", "B"


def _given(arguments: Arguments) -> dict[str, str]:
    """Old arguments would undo later puts, so they count only if the CAD was just marked."""
    return {letter: text for letter, text in (arguments.fresh or arguments.held).items() if text}


def obs_setup(instrument: Instrument, arguments: Arguments) -> Work:
    given = _given(arguments)
    if "B" in given:
        given["B"] = NICI_MODES.get(given["B"].lower(), given["B"])
    changes: list[tuple[Setting[Any], Any]] = []
    for array in instrument.arrays:
        settings = {x: attrgetter(path)(array.camera) for x, path in _OBS_SETUP.items()}
        value = {x: s.kind.check(given[x]) if x in given else s.value for x, s in settings.items()}
        changes += [(s, value[x]) for x, s in settings.items() if x in given]
        clocking = array.controller.clocking
        if given.keys() & {"C", "F"}:
            readout = Readout(array.kind.subarrays(value["F"]), value["C"])
            if readout != array.controller.asked:
                clocking = array.controller.with_readout(readout)
        shortest_ns = array.kind.minimum_ns(clocking, SampleMode(value["B"]), value["D"])
        if round(value["A"] * 1e9) < shortest_ns:
            raise Refused(f"the minimum time is {shortest_ns / 1e9:.7g} s")

    async def work() -> None:
        for setting, value in changes:
            await setting.put(value)

    return work


def ar_setup(instrument: Instrument, arguments: Arguments) -> Work:
    """H: the reverse bias, in volts."""
    changes: list[tuple[Biases, dict[str, float]]] = []
    text = _given(arguments).get("H")
    for array in instrument.arrays if text else ():
        biases = array.controller.part(Biases)
        volts = array.kind.biased_to(_VOLTS.check(text), biases.volts)
        array.config.check_volts(biases.volts | volts)
        guarded = instrument.config.access.engineering is not None
        if guarded and any(biases.settings[name].engineering for name in volts):
            raise Refused("that bias needs engineering access")
        changes.append((biases, volts))

    async def work() -> None:
        for biases, volts in changes:
            await biases.change(volts)

    return work


def publish(group: Group, instrument: Instrument) -> None:
    """The readbacks are the first array's, however it was set."""
    array = instrument.arrays[0]
    camera, parts = array.camera, array.controller.parts

    def derived(
        name: str, kind: Kind[Any], doc: str, value: Callable[[], Any], *of: Signal[Any]
    ) -> None:
        signal = group.status(name, kind, value(), doc)
        for source in of:
            source.watch(lambda: signal.set(value()))

    def for_all_arrays(name: str, kind: Real, path: str, doc: str) -> None:
        async def put(value: float) -> None:
            for each in instrument.arrays:
                await attrgetter(path)(each.camera).put(value)

        first = attrgetter(path)(camera)
        control = group.control(name, kind, float(first.value), doc, put)
        first.watch(lambda: control.post(float(first.value)))
        group.follower(f"sad:{name}", first, doc)

    for_all_arrays("integTime", SECONDS, "time", "Integration time")
    for_all_arrays("coadds", Real(1, 1_000_000, precision=0), "coadds", "Coadds")
    outputs: list[Signal[Any]] = [camera.window.averaged, camera.reads, camera.coadds, camera.time]
    for letter, source in zip("CDEG", outputs, strict=True):
        group.follower(f"obsSetup.VAL{letter}", source)
    group.status("obsSetup.VALM", Whole(), 0, "0: stares, and never chops")
    group.status("obsSetup.VALN", Whole(), 1, "1: headers are read beforehand")
    group.status("ucFrmsPCycle", Whole(), 1, "Each cycle gives one frame")

    def microcode() -> int:
        return 3 if camera.mode.value == SampleMode.SINGLE else 2

    derived("uCodeType", Whole(), "2: reset, read, read; 3: one read", microcode, camera.mode)
    if Sequencer in parts:
        file = array.controller.part(Sequencer).file
        derived("arSetup.VALB", Name(), "The program", lambda: Path(file.value).name, file)
    if Biases in parts:
        biases = array.controller.part(Biases)
        for bias, readback in biases.readbacks.items():
            for name in _NIRI_BIASES.get(bias, ()):
                group.follower(name, readback)

        def achieved() -> float:
            return -(array.kind.bias_volts(biases.held) or 0.0)

        if array.kind.bias_volts(biases.volts) is not None:
            derived(
                "achvdBias",
                _VOLTS,
                "The reverse bias, negated",
                achieved,
                *biases.readbacks.values(),
            )
