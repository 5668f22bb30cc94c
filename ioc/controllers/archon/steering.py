"""Changes an Archon's exposure by its profile's steps, if trials of its script show they work."""

import asyncio
from collections.abc import Callable
from copy import copy
from weakref import WeakKeyDictionary

from ioc.config.archon import Steps, parts_of
from ioc.exposure.steering import Action, Actual, Course, Steer, Steering
from ioc.signals.refused import REFUSALS, Refused
from sequencer.archon.machine import TICK_NS

from .rehearsal import Rehearsal
from .setup import MAX_LIVE_VALUE, Setup
from .timing import timing_of
from .wire import Wire

_UNITS = 1000  # of a trial's time
_TOO_LATE_NS = 50_000_000  # before the timer ends, for a command to be sure of reaching it
_KEYS = {Action.READ_NOW: "read_now", Action.PAUSE: "pause", Action.RETIME: "retime"}
_known: WeakKeyDictionary[Setup, dict[Action, str]] = WeakKeyDictionary()


def cannot(setup: Setup) -> dict[Action, str]:
    """Why a coadd cannot take each action that it cannot. The first call is slow."""
    if setup not in _known:
        _known[setup] = {action: why for action in _KEYS if (why := _objection(setup, action))}
    return _known[setup]


def _objection(setup: Setup, action: Action) -> str:
    profile = setup.profile
    steps: Steps = getattr(profile, _KEYS[action])
    if not steps:
        return f"the Archon's profile has no `{_KEYS[action]}`"
    for step in (*steps, *(profile.resume if action is Action.PAUSE else ())):
        if (name := parts_of(step).name) and name not in setup.stored:
            return f"the Archon's script has no {step.partition('=')[0].rstrip('?')}"
    try:
        works = _works(setup, action)
    except REFUSALS as error:
        return str(error)
    return "" if works else f"the Archon's script ignores `{_KEYS[action]}`"


def _works(setup: Setup, action: Action) -> bool:
    """Each is tried a quarter of the way through, and must change the time as it should."""
    profile, rehearsal = setup.profile, Rehearsal(setup)
    timing = timing_of(setup)
    quarter = _UNITS * timing.unit_ns // TICK_NS // 4
    at = timing.before_ns // TICK_NS + quarter
    # The frame comes so many quarters later, and INT is high for so many more.
    if action is Action.READ_NOW:
        commands, later, more_lit = {at: setup.commands(profile.read_now)}, -3, -3
    elif action is Action.RETIME:
        commands, later, more_lit = {at: setup.commands(profile.retime, 2 * _UNITS)}, 5, 5
    else:
        pause, resume = setup.commands(profile.pause), setup.commands(profile.resume)
        commands, later, more_lit = {at: pause, at + 4 * quarter: resume}, 4, 0
    usual, changed = (rehearsal.interrupted(_UNITS, each) for each in ({}, commands))
    if usual is None or changed is None:
        return False
    is_on_time = abs(changed.start - usual.start - later * quarter) < quarter
    is_lit = abs(changed.lit - usual.lit - more_lit * quarter) < quarter / 10
    return is_on_time and (is_lit or not timing.lights)


class Helmsman:
    """Steers one job, once its first coadd is `started`. A frame is judged only in its `turn`.

    A CCD's time is changed by commands to its script. A ramp is ended by taking no more frames.
    """

    def __init__(self, wire: Wire, setup: Setup, course: Course, now_ns: Callable[[], int]) -> None:
        self._now_ns = now_ns
        self.has_paused = False
        self._wire = wire
        self._setup = setup
        self.steering = Steering(course)
        self._touched: set[str] = set()
        self._is_known = False
        self.started = asyncio.Event()
        self.turn = asyncio.Lock()

    def start(self, delay_ns: int) -> None:
        """A coadd's commands have been sent, and its timer starts after this delay."""
        self.steering.start_timer(self._now_ns() + delay_ns)
        self.has_paused = False
        self.started.set()

    def is_delayed(self) -> bool:
        """Whether the observer has put the frame off until later than now."""
        steering = self.steering
        if not (steering.is_timing and steering.is_altered):
            return False
        return steering.due_ns is None or steering.due_ns > self._now_ns()

    async def steer(self, steer: Steer) -> Actual:
        now_ns = self._now_ns
        if not self._is_known:
            self.steering.cannot = await asyncio.to_thread(self._objections)
            self._is_known = True
        await self.started.wait()
        async with self.turn:
            steering, trial = self.steering, copy(self.steering)
            if self._is_too_late(now_ns()):
                trial.end_timer()
            trial.apply(steer, now_ns())
            commands = self._commands(steer.action, trial, now_ns())
            if steer.trial:
                return trial.actual
            if self._is_too_late(now_ns()):
                steering.end_timer()
            asked_ns = now_ns()
            await self._wire.ask(commands, again=steer.action is not Action.RETIME)
            steering.apply(steer, (asked_ns + now_ns()) // 2 if commands else asked_ns)
            self.has_paused |= steer.action is Action.PAUSE
            return steering.actual

    def _objections(self) -> dict[Action, str]:
        if not self._setup.profile.nondestructive:
            return cannot(self._setup)
        if self.steering.course.spacing_ns:
            return {}
        why = "an Archon ends only a ramp early"
        return {Action.READ_NOW: why, Action.RETIME: why}

    def _is_too_late(self, now_ns: int) -> bool:
        """The script's own timer ends a CCD's time, whatever is on its way."""
        due_ns = self.steering.due_ns
        if self._setup.profile.nondestructive or due_ns is None or not self.steering.is_timing:
            return False
        return now_ns > due_ns - _TOO_LATE_NS

    def _commands(self, action: Action, wanted: Steering, now_ns: int) -> tuple[str, ...]:
        """Those that take the script from the present state to the one that is wanted."""
        setup, present = self._setup, self.steering
        profile = setup.profile
        if profile.nondestructive:
            if wanted.time_ns > present.course.time_ns:
                raise Refused("an Archon cannot lengthen a ramp")
            return ()
        steps: Steps = ()
        units = 0
        if wanted.time_ns != present.time_ns and action is Action.READ_NOW:
            steps = profile.read_now
        elif wanted.time_ns != present.time_ns:
            unit_ns = timing_of(setup).unit_ns
            units = round((wanted.time_ns - wanted.elapsed_ns(now_ns)) / unit_ns)
            if units > MAX_LIVE_VALUE:
                longest_s = MAX_LIVE_VALUE * unit_ns / 1e9
                raise Refused(f"this script's timer can be given {longest_s:g} s more at most")
            steps = profile.retime
        if (wanted.paused_at_ns is None) != (present.paused_at_ns is None):
            steps += profile.resume if wanted.paused_at_ns is None else profile.pause
        self._touched |= {s.name for s in map(parts_of, steps) if s.name and s.value != "TIME"}
        return setup.commands(steps, units)

    def undoing(self) -> list[str]:
        """A flag that came too late for the script to use would act on the next exposure."""
        idle = self._setup.idle
        return [self._setup.setting(name, idle.get(name, 0)) for name in sorted(self._touched)]
