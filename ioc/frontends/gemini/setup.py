"""The commands and records that set up the detector, and their readbacks."""

from collections.abc import Awaitable, Callable
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

from ioc.instrument import NICI_MODES, Api, Array, Instrument, SampleMode
from ioc.signals.kinds import SECONDS, Kind, Name, Real, Whole
from ioc.signals.refused import Refused
from ioc.signals.signal import Change, Group, Signal

from .checks import Parameter, UsualReadout, require_time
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


def obs_setup(instrument: Instrument, api: Api, usual: UsualReadout, arguments: Arguments) -> Work:
    given = _given(arguments)
    if "B" in given:
        given["B"] = NICI_MODES.get(given["B"].lower(), given["B"])
    changes: list[Change] = []
    for array in instrument.arrays:
        settings = {x: attrgetter(path)(array.camera) for x, path in _OBS_SETUP.items()}
        value = {x: s.kind.check(given[x]) if x in given else s.value for x, s in settings.items()}
        changes += [(s, value[x]) for x, s in settings.items() if x in given]
        window = (value["F"], value["C"]) if given.keys() & {"C", "F"} else None
        require_time(value["A"], array.camera.minimum_ns(value["B"], value["D"], window))

    async def work() -> None:
        await api.configure(changes)
        usual.allow(changes)

    return work


def ar_setup(instrument: Instrument, api: Api, arguments: Arguments) -> Work:
    """H: the reverse bias, in volts."""
    changes: dict[Array, dict[str, float]] = {}
    text = _given(arguments).get("H")
    for array in instrument.arrays if text else ():
        biases = array.biases
        volts = array.kind.biased_to(_VOLTS.check(text), biases.volts)
        array.config.check_volts(biases.volts | volts)
        if not api.may_write(any(biases.settings[name].engineering for name in volts)):
            raise Refused("that bias needs engineering access")
        changes[array] = volts
    return partial(api.set_biases, changes)


def publish(group: Group, instrument: Instrument, api: Api) -> list[Parameter]:
    """The readbacks are the first array's, however it was set. Gives the records to be written."""
    array = instrument.arrays[0]
    camera = array.camera
    offers = array.controller.offers

    def derived(
        name: str, kind: Kind[Any], doc: str, value: Callable[[], Any], *of: Signal[Any]
    ) -> None:
        signal = group.status(name, kind, value(), doc)
        for source in of:
            source.watch(lambda: signal.set(value()))

    def for_all_arrays(name: str, kind: Real, path: str, doc: str) -> Parameter:
        async def put(value: float) -> None:
            await api.configure([(attrgetter(path)(a.camera), value) for a in instrument.arrays])

        first = attrgetter(path)(camera)
        control = Parameter(group.prefix + name, kind, float(first.value), doc, put)
        group.signals[control.name] = control
        first.watch(lambda: control.post(float(first.value)))
        group.follower(f"sad:{name}", first, doc)
        return control

    parameters = [
        for_all_arrays("integTime", SECONDS, "time", "Integration time"),
        for_all_arrays("coadds", Real(1, 1_000_000, precision=0), "coadds", "Coadds"),
    ]
    outputs: list[Signal[Any]] = [camera.window.averaged, camera.reads, camera.coadds, camera.time]
    for letter, source in zip("CDEG", outputs, strict=True):
        group.follower(f"obsSetup.VAL{letter}", source)
    group.status("obsSetup.VALM", Whole(), 0, "0: stares, and never chops")
    group.status("obsSetup.VALN", Whole(), 1, "1: headers are read beforehand")
    group.status("ucFrmsPCycle", Whole(), 1, "Each cycle gives one frame")

    def microcode() -> int:
        return 3 if camera.mode.value == SampleMode.SINGLE else 2

    derived("uCodeType", Whole(), "2: reset, read, read; 3: one read", microcode, camera.mode)
    if offers.programs:
        file = offers.programs.file
        derived("arSetup.VALB", Name(), "The program", lambda: Path(file.value).name, file)
    if offers.biases:
        biases = offers.biases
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
    return parameters
