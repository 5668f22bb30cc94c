"""What Gemini's commands do to the instrument."""

from collections.abc import Callable
from functools import partial

from ioc.instrument import Api, Client, Instrument
from ioc.signals.refused import Refused

from . import setup
from .checks import UsualReadout, check_configure
from .observe import Observer
from .records import Action, Apply, Arguments, Cad, Car
from .setup import Work
from .status import Status

_NO_OPERATION = (
    "setWcs",
    "datum",
    "park",
    "verify",
    "endVerify",
    "guide",
    "endGuide",
    "endObserve",
)


class GeminiCommands:
    """Declares the records under `dc:`, and carries out their commands."""

    def __init__(self, instrument: Instrument) -> None:
        api = Api(instrument.arrays, Client(address=None, name="Gemini's records"))
        self._error = error = instrument.config.car_error
        self._group = group = instrument.group.sub("dc:")
        self._apply = Apply(group, error, lambda cads: check_configure(instrument, direct, cads))
        usual = UsualReadout(instrument)
        for name in ("init", "reboot"):
            self._add(name, lambda _: api.recover)
        self._add("test", lambda _: instrument.monitor.require_ok)
        self._add("arSetup", partial(setup.ar_setup, instrument, api), setup.AR_SETUP_OUTPUTS)
        obs_setup = partial(setup.obs_setup, instrument, api, usual)
        self._add("obsSetup", obs_setup, setup.OBS_SETUP_OUTPUTS)
        observer = Observer(instrument, api, group, self._apply, usual, lambda: status.active.value)
        stop = self._add("stop", lambda _: observer.stop)
        abort = self._add("abort", lambda _: observer.abort)
        observer.hold_back(stop.mark, abort.mark)
        for name in _NO_OPERATION:
            self._add(name, lambda _: lambda: None)
        self._add("pause", lambda _: observer.if_pausable(observer.pause))
        self._add("continue", lambda _: observer.if_pausable(observer.resume))
        direct = setup.publish(group, instrument, api)
        status = Status(instrument)

    def _add(self, name: str, check: Callable[[Arguments], Work], own_outputs: str = "") -> Cad:
        """A command with a CAR of its own, which is BUSY while its work is done."""
        car = Car(self._group, f"{name}C", self._error)

        def preset(arguments: Arguments) -> Action:
            work = check(arguments)

            async def action(client_id: int) -> None:
                car.post("BUSY", client_id)
                if problem := await car.follow(client_id, _done(work)):
                    raise Refused(problem)

            return action

        return self._apply.add(name, preset, own_outputs)


async def _done(work: Work) -> None:
    if running := work():
        await running
