"""What trials of a script say of its times. Plans are worked out from these, or are refused."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from weakref import WeakKeyDictionary

from ioc.config.archon import Profile, bundled_profiles
from ioc.signals.refused import REFUSALS, Refused
from sequencer.archon.machine import TICK_NS

from . import checks
from .rehearsal import Rehearsal, Trial
from .setup import MAX_LIVE_VALUE, Misfit, Setup

_SHORT, _LONG, _LONGEST = 10, 30, 100  # values of the time's parameter
_AGREE = 1e-4


@dataclass(frozen=True, kw_only=True)
class Timing:
    """A script's times. A time's parameter of n > 0 integrates for `offset_ns` + n `unit_ns`.

    That begins `before_ns` after the start, and ends `wait_ns` before the first pixel. With n = 0
    the first pixel comes after `bias_lead_ns`. An infrared array's reads are `spacing_ns` apart,
    plus that integration. If the script reads in two groups, that is between the groups only, and
    a group's reads are `grouped_ns` apart. The script may notice the start up to `poll_ns` earlier
    than all that assumes, or up to `slack_ns` later.

    If it `lights`, INT is high as it integrates, and if it `flashes`, then with n = 0 too. The
    controller stamps INT's last pulse only. `stamped` says that this is the whole integration, and
    `stamped_multiplied` says the same when the multiplier is used, as it may be if it `multiplies`.
    With `bias_is_dark`, the script waits so long before its readout that it cannot take a bias.
    """

    frame_ns: int
    unit_ns: int
    offset_ns: int
    bias_lead_ns: int
    poll_ns: int
    slack_ns: int
    multiplies: bool
    before_ns: int = 0
    wait_ns: int = 0
    spacing_ns: int = 0
    grouped_ns: int = 0
    lights: bool = False
    flashes: bool = False
    stamped: bool = False
    stamped_multiplied: bool = False
    bias_is_dark: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def bias_dark_ns(self) -> int:
        """How long a frame of no time gathers charge."""
        return max(0, self.bias_lead_ns - self.before_ns)

    @property
    def closest_ns(self) -> int:
        """The least time from one read to the next."""
        return self.grouped_ns or self.spacing_ns

    def units_for(self, time_ns: float) -> int:
        if time_ns < self.unit_ns / 2:
            return 0
        return max(1, round((time_ns - self.offset_ns) / self.unit_ns))

    def split(self, units: int) -> tuple[int, int]:
        """A time as the parameter's value and its multiplier."""
        multiplier = max(1, math.ceil(units / MAX_LIVE_VALUE))
        if multiplier > 1 and not self.multiplies:
            longest_s = MAX_LIVE_VALUE * self.unit_ns / 1e9
            raise Refused(f"this script's timer runs to {longest_s:g} s at most")
        return round(units / multiplier), multiplier

    def time_ns(self, units: int) -> int:
        return self.offset_ns + units * self.unit_ns if units else 0


_known: WeakKeyDictionary[Setup, Timing | str] = WeakKeyDictionary()


def timing_of(setup: Setup) -> Timing:
    """The first call for a setup takes some tenths of a second, so make that one in a thread."""
    if setup not in _known:
        try:
            _known[setup] = _measured(setup)
        except Misfit as misfit:
            _known[setup] = f"{misfit}. {_advice(setup)}"
        except REFUSALS as error:
            _known[setup] = str(error)
    if isinstance(timing := _known[setup], str):
        raise Refused(timing)
    return timing


def _advice(setup: Setup) -> str:
    advice = []
    for name, keys in bundled_profiles().items():
        with suppress(*REFUSALS):
            _measured(replace(setup, profile=Profile.model_validate(keys)))
            advice.append(f"The profile `{name}` fits.")
    if setup.acf.modes:
        advice.append(f"The file's modes are {', '.join(setup.acf.modes)}.")
    names = ", ".join(each.name for each in setup.declared.values())
    return " ".join([*advice, f"The script's parameters are {names or 'none'}"])


def _measured(setup: Setup) -> Timing:
    rehearsal = Rehearsal(setup)
    frames = 4 if setup.profile.nondestructive else 1
    trials = {n: rehearsal.expose(n, frames=frames) for n in (0, _SHORT, _LONG, _LONGEST)}
    for trial in trials.values():
        checks.count_frames(setup, trial, frames)
    warnings = [*setup.script.warnings, *checks.surplus(setup, trials[0])]
    doubled = rehearsal.expose(_LONG, multiplier=2, frames=frames)
    bias, short = trials[0], trials[_SHORT]
    if setup.profile.nondestructive:
        lights, length = False, _spacing
    elif _lit(trials[_LONG]) > _lit(short) > 0:
        lights, length = True, _lit
    else:
        lights, length = False, _lead
    unit = _unit({n: length(trial) for n, trial in trials.items()})
    gained = length(doubled) - length(trials[_LONG]) if len(doubled.frames) == frames else 0
    tail = (bias.rest or 0) - bias.frames[-1].end
    timing = Timing(
        frame_ns=(bias.frames[0].end - bias.frames[0].start) * TICK_NS,
        unit_ns=unit * TICK_NS,
        offset_ns=0,
        bias_lead_ns=max(0, _lead(bias)) * TICK_NS,
        poll_ns=rehearsal.poll * TICK_NS,
        slack_ns=(rehearsal.poll + max(rehearsal.warm_up, tail)) * TICK_NS,
        multiplies=math.isclose(gained, _LONG * unit, rel_tol=10 * _AGREE),
        warnings=tuple(warnings),
    )
    if setup.profile.nondestructive:
        offset = _spacing(short) - _SHORT * unit - _spacing(bias)
        return replace(
            timing,
            offset_ns=offset * TICK_NS,
            spacing_ns=_spacing(bias) * TICK_NS,
            grouped_ns=_grouped(bias, trials[_LONGEST]) * TICK_NS,
        )
    before = (short.rise or 0) if lights else short.timer
    integration = _lit(short) if lights else _SHORT * unit
    delays = list(checks.delay(setup, rehearsal))
    return replace(
        timing,
        offset_ns=(integration - _SHORT * unit) * TICK_NS,
        before_ns=max(0, before) * TICK_NS,
        wait_ns=max(0, _lead(short) - before - integration) * TICK_NS,
        lights=lights,
        flashes=bias.rise is not None,
        stamped=lights and _one_pulse(short),
        stamped_multiplied=lights and timing.multiplies and _one_pulse(doubled),
        bias_is_dark=bool(delays),
        warnings=(*warnings, *delays),
    )


def _unit(lengths: dict[int, int]) -> int:
    """The slope of the trials' lengths against the time's parameter."""
    unit = round((lengths[_LONG] - lengths[_SHORT]) / (_LONG - _SHORT))
    if unit <= 0:
        raise Misfit(
            "the script ignores the time: the profile must set its timer's parameter to `time`, "
            "before the trigger"
        )
    if not math.isclose(
        lengths[_LONGEST] - lengths[_LONG], (_LONGEST - _LONG) * unit, rel_tol=_AGREE
    ):
        raise Misfit(
            "the script's time is not in proportion to the parameter that is set to `time`"
        )
    return unit


def _lead(trial: Trial) -> int:
    return trial.frames[0].start


def _lit(trial: Trial) -> int:
    """From INT's first rise to its last fall, or 0 unless it is all but high throughout that."""
    frame = trial.frames[0]
    if trial.rise is None or frame.fall < frame.rise:
        return 0
    span = frame.fall - trial.rise
    return span if trial.lit > 0.999 * span else 0


def _one_pulse(trial: Trial) -> bool:
    return trial.rise == trial.frames[0].rise < trial.frames[0].fall


def _gaps(trial: Trial) -> list[int]:
    return [second.start - first.start for first, second in pairwise(trial.frames)]


def _spacing(trial: Trial) -> int:
    """Between the middle two of four reads, where every script's timer runs."""
    return _gaps(trial)[1]


def _grouped(short: Trial, long: Trial) -> int:
    """The spacing within a group, if the timer runs only between two groups, and otherwise 0."""
    first, middle, last = _gaps(long)
    if all(math.isclose(gap, middle, rel_tol=_AGREE) for gap in (first, last)):
        return 0
    if all(math.isclose(gap, _gaps(short)[0], rel_tol=_AGREE) for gap in (first, last)):
        return first
    apart = ", ".join(f"{gap * TICK_NS / 1e9:.6f}" for gap in (first, middle, last))
    raise Misfit(f"the script's reads are neither even nor in two groups: they are {apart} s apart")
