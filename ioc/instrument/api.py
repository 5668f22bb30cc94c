"""All that a client can do to the instrument. Each front end translates to these verbs."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from typing import Any, NamedTuple

from ioc.exposure.steering import Action, Actual, Steer
from ioc.signals.kinds import SECONDS
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Alarm, Change, Control, Setting, put_all

from .array import Array
from .notices import Holds, still_refused
from .operations import raw
from .operations.acquisition import Acquisition
from .operations.operation import starting

log = logging.getLogger(__name__)
_FROZEN_GROUPS = "cam1", "fits1", "proc1", "sim1", "seq1", "idac1"
audit = logging.getLogger("ioc.writes")


class Client(NamedTuple):
    """Whoever makes a request. `name` is its own claim; only its address is trusted.

    Records that pass on what was put to them have no address. Those puts were admitted, so the
    records may write, but they may do engineering only if everybody may.
    """

    address: str | None
    name: str

    def __str__(self) -> str:
        return f"{self.name} from {self.address}" if self.address else self.name


class Api:
    """One client's verbs, on some of the arrays. Each verb that changes anything calls `admit`.

    The log has the request in the client's own `words`, if given. There is no client when a verb
    carries out a put, as to cam1:Stop, because the put has been admitted already.
    """

    def __init__(self, arrays: Sequence[Array], client: Client | None, words: str = "") -> None:
        self._arrays = arrays
        self._client = client
        self._words = words
        self._monitor = arrays[0].monitor

    def may_write(self, engineering: bool = False) -> bool:
        access = self._arrays[0].site.access
        return self._client is None or access.allows(self._client.address, engineering)

    def admit(self, what: str, *, engineering: bool = False, needs_ok: bool = False) -> None:
        """Logs a write, and refuses it for lack of access or, if it `needs_ok`, for an error."""
        if client := self._client:
            audit.info("%s by %s", self._words or what, client)
            if not self.may_write(engineering):
                needs = "engineering" if self.may_write() else "write"
                raise Refused(f"{client.address or client.name} has no {needs} access")
        if needs_ok:
            self._monitor.require_ok()

    async def put(self, control: Control[Any], value: object) -> None:
        """Writes one signal. A refusal keeps the old value, and is explained in the messages."""
        try:
            self.admit(f"put {control.name} = {value!r:.200}", engineering=control.engineering)
            if control.refused:
                control.refused = False
                control.post(control.value, control.alarm)
            await control.put(value)
        except Exception as error:
            bug = not isinstance(error, REFUSALS)  # which the front end logs
            self.explain(control, Refused(f"internal error: {error!r}") if bug else error)
            raise
        self._monitor.notices.review()
        self._note_deferred(control)

    async def configure(self, changes: Sequence[Change], *, needs_ok: bool = False) -> None:
        """Changes all of these settings, in order, or none."""
        listed = ", ".join(f"{setting.name} = {value!r:.200}" for setting, value in changes)
        engineering = any(setting.engineering for setting, _ in changes)
        self.admit(f"configure {listed}", engineering=engineering, needs_ok=needs_ok)
        await put_all(changes)
        self._monitor.notices.review()
        for setting, _ in changes:
            self._note_deferred(setting)

    async def set_biases(
        self, volts: Mapping[Array, Mapping[str, float]], *, needs_ok: bool = False
    ) -> None:
        """As `configure`, but an array's voltages move at once, as a rule may tie them together."""
        listed = ", ".join(f"{array.name} {dict(own)}" for array, own in volts.items())
        engineering = any(a.biases.settings[n].engineering for a in volts for n in volts[a])
        self.admit(f"set biases {listed}", engineering=engineering, needs_ok=needs_ok)
        async with AsyncExitStack() as undo:
            for array, own in volts.items():
                old = {name: array.biases.volts[name] for name in own}
                await array.biases.change(own)
                undo.push_async_callback(array.biases.change, old)
            undo.pop_all()

    def acquire(self, single_to: str | None = None, label: str = "") -> Acquisition:
        """Starts a series on the arrays together, or refuses having changed nothing."""
        self.admit("acquire")
        with starting(self._arrays):
            return Acquisition(self._arrays, single_to, label).begin()

    @property
    def series(self) -> Acquisition | None:
        """The series under way, if it has all of the arrays."""
        operation = self._arrays[0].occupancy.operation
        if isinstance(operation, Acquisition) and set(self._arrays) <= set(operation.arrays):
            return operation
        return None

    async def wait(self) -> str:
        """Waits for what was last asked for, and gives its own file, if it has one.

        It refuses if that was refused, cut short or failed, until a Recover or other work.
        """
        results = []
        for array in self._arrays:
            if operation := array.occupancy.operation:
                await operation.ended()
                if isinstance(operation, Acquisition) and operation.problem:
                    raise Refused(operation.problem)
                if isinstance(operation, Acquisition):
                    results.append(operation.results[array])
                    continue
            if not array.occupancy.operation and array.path.link.up:
                await array.path.drain()
            results.append(array.files.result)
        self._monitor.require_ok()
        latest = max(results, key=lambda result: result.when)
        if latest.problem:
            raise Refused(latest.problem)
        return latest.file

    def stop(self) -> None:
        """Asks for an end at the next point where nothing is lost."""
        self.admit("stop")
        for array in self._arrays:
            if array.occupancy.operation:
                array.occupancy.operation.stop()

    async def read_now(self) -> None:
        """Ends the exposure under way as soon as it can be read, and its series. It is kept."""
        self.admit("read now")
        for series in self._all_series():
            await series.read_now()

    async def pause(self, paused: bool) -> None:
        """Closes the shutter and holds the timer, or goes on again."""
        self.admit("pause" if paused else "resume")
        if paused or any(array.camera.paused.value for array in self._arrays):
            await self._steer(Steer(Action.PAUSE if paused else Action.RESUME))

    async def retime(self, total_s: float) -> float:
        """Gives the exposure under way another total time. It says what that really comes to."""
        self.admit(f"change the time to {total_s:g} s")
        actuals = await self._steer(Steer(Action.RETIME, round(SECONDS.check(total_s) * 1e9)))
        totals_s = {array: each.time_ns * each.coadds / 1e9 for array, each in actuals.items()}
        if not totals_s:
            raise Refused("the exposure is being read out")
        for array, seconds in totals_s.items():
            array.camera.new_time.post(seconds)
            array.camera.say(f"Acquiring, now for {seconds:.9g} s")
        return totals_s.get(self._arrays[0], max(totals_s.values()))

    async def relabel(self) -> None:
        """Gives the exposure under way the present Object, Observer, Title and ObsId."""
        self.admit("relabel")
        for series in self._all_series():
            (await series.helm()).relabel()
            for array in series.arrays:
                array.camera.say("Acquiring, with the new labels")

    async def _steer(self, steer: Steer) -> dict[Array, Actual]:
        actuals: dict[Array, Actual] = {}
        for series in self._all_series():
            actuals |= await (await series.helm()).steer(steer)
        return actuals

    def _all_series(self) -> list[Acquisition]:
        """Those that any of the arrays are in. It refuses if there is none."""
        operations = dict.fromkeys(array.occupancy.operation for array in self._arrays)
        if found := [each for each in operations if isinstance(each, Acquisition)]:
            return found
        raise Refused("no exposure is under way")

    def _note_deferred(self, setting: Control[Any]) -> None:
        """Says so, if a setting has come too late for the exposure under way."""
        if not isinstance(setting, Setting) or setting.live:
            return
        name, group, *_ = *setting.name.split(":"), ""
        for array in self._arrays:
            if array.name == name and group in _FROZEN_GROUPS and array.camera.is_exposing:
                text = f"{setting.name.partition(':')[2]} applies to the next exposure"
                if setting in array.files.texts.values():
                    text += ": put fits1:Relabel for this one"
                array.camera.say(text)

    async def halt(self) -> None:
        """Ends a series at once, with no error, and waits for the images that were read."""
        self.admit("halt")
        operations = (array.occupancy.operation for array in self._arrays)
        halted = [series for series in operations if isinstance(series, Acquisition)]
        for series in halted:
            series.halt("Ended by Acquire=0")
        for series in halted:
            await series.ended()
            for array in series.arrays:
                await array.path.ready()
        await self._arrays[0].ledger.night_log.written()

    def drop(self, why: str) -> None:
        """Ends any operation at once, even a manual one, with no error and no wait."""
        self.admit("drop")
        for array in self._arrays:
            array.occupancy.halt(why)

    async def abort(self) -> None:
        """Ends any operation at once, and leaves the instrument in error until `recover`."""
        self.admit("abort")
        for array in self._arrays:
            self._monitor.fail(f"{array.name}: aborted")
            if not array.occupancy.halt("Aborted"):
                array.path.reset()
            await array.controller.stop_script()
        for array in self._arrays:
            if operation := array.occupancy.operation:
                await operation.ended()
        await self._arrays[0].ledger.night_log.written()

    async def recover(self) -> None:
        """Clears the whole instrument's error, and restarts what died."""
        self.admit("recover")
        await self._monitor.recover.put(1)

    async def load_program(self, pattern: str) -> None:
        """Gives the first array a program: its text, source or compiled, or its file's name."""
        self.admit("load a program", engineering=True, needs_ok=True)
        controller = self._arrays[0].controller
        await controller.require(controller.offers.programs, "sequencer").load(pattern)

    def raw_clock(self) -> raw.Clock:
        """Admits one CLOCK command for the first array."""
        self.admit("a CLOCK command", engineering=True, needs_ok=True)
        return raw.Clock(self._arrays[0])

    def raw_pipeline(self, *, engineering: bool) -> raw.Pipeline:
        """Admits one command for the first array's router or destinations."""
        self.admit("a pipeline command", engineering=engineering, needs_ok=True)
        return raw.Pipeline(self._arrays[0])

    async def empty(self) -> str:
        """Drops all that raw commands have left on the first array, and says what that was."""
        self.admit("empty")
        return await raw.empty(self._arrays[0])

    def explain(self, control: Control[Any], error: Exception) -> None:
        """Shows that a put was refused, until its cause ends, or else until the next one."""
        control.refused = True
        control.post(control.value, control.alarm)
        holds = still_refused(error) or (lambda: control.refused)
        self.announce_refusal(control.name, error, holds)

    def announce_refusal(self, name: str, error: Exception, holds: Holds | None = None) -> None:
        """Tells the log, and the status message of the array that the name is in, or of all."""
        log.warning("refused %s: %s", name, str(error).partition("\n")[0])
        first, _, rest = name.partition(":")
        own = [array for array in self._arrays if array.name == first]
        for array in own or self._arrays:
            text = f"{rest if own else name} refused: {error}"
            array.camera.say(text.partition("\n")[0], Alarm.MINOR, holds)
            if own and rest.startswith("seq1:") and (runs := array.controller.offers.runs):
                detail = str(error) if "\n" in text else text
                self._monitor.notices.post(runs.message, detail, Alarm.MAJOR, holds)
