"""Turns a detector's recipe into the mains that a REB runs, and their times."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from ioc.config.schema import RecipeStep
from ioc.exposure.recipes import Integration, Reads, ReadTimes, Schedule
from ioc.exposure.settings import SampleMode
from ioc.exposure.steps import INTEGRATING, READOUT, ExposeAtRest, ExposeInMain, Loop, RunMain, Step
from ioc.signals.refused import Refused
from sequencer.detectors.layout import Layout, ScanFormat

# The group whose last read starts the readout: for Fowler, that is the first signal read.
_TIMED_GROUP = {SampleMode.SINGLE: 0, SampleMode.FOWLER: 2, SampleMode.RAMP: 1}
Nanoseconds = Callable[[int], int]
"""Gives the length of so many cycles."""
Mains = Sequence[tuple[RecipeStep, Layout | None]]
"""Each step of a configured recipe, with the main that it runs."""


def of_reads(recipe: Reads, reset: Layout, read: Layout, ns: Nanoseconds) -> Schedule:
    """A reset, a first read `lead_ns` after its start, and the later reads."""
    (scan,) = read.scans
    frame_ns = ns(read.cycles)
    released_ns = ns(reset.reset_cycle or 0)
    mode = recipe.sampling.mode
    lead_ns = max(ns(reset.cycles), recipe.pedestal_delay_ns)
    if mode is SampleMode.SINGLE:
        lead_ns = released_ns + recipe.time_ns - ns(scan.first_cycle)
    intervals = recipe.sampling.intervals(recipe.time_ns, frame_ns)
    groups = [(1, RunMain(read.address, delay_ns=lead_ns, trigger="wait"))]
    for count, apart_ns in intervals:
        groups.append(
            (count, RunMain(read.address, delay_ns=apart_ns if apart_ns > frame_ns else 0))
        )
    steered = _steered(groups, mode, READOUT if recipe.announced else "")
    if recipe.announced:
        last = _TIMED_GROUP[mode]
        count, step = groups[last]
        groups[last : last + 1] = (count - 1, step), (1, replace(step, label=READOUT))
    label = INTEGRATING if recipe.announced else ""
    resetting = RunMain(reset.address, begins_ns=released_ns, label=label)
    first_ns = lead_ns - released_ns + ns(scan.first_cycle)
    return Schedule(
        steps=(resetting, *_steps(groups)),
        steered=(resetting, *steered),
        scans=(scan,),
        time_ns=recipe.time_ns,
        lead_ns=lead_ns,
        duration_ns=lead_ns + sum(count * apart for count, apart in intervals) + frame_ns,
        read_times=ReadTimes(first_ns / 1e9, frame_ns / 1e9),
    )


def _steps(groups: Sequence[tuple[int, RunMain]]) -> tuple[Step, ...]:
    return tuple(step if count == 1 else Loop(count, (step,)) for count, step in groups if count)


def _steered(
    groups: Sequence[tuple[int, RunMain]], mode: SampleMode, label: str
) -> tuple[Step, ...]:
    """The same reads, with the one marked at which the time is up."""
    place = _TIMED_GROUP[mode]
    timed = replace(groups[place][1], timed=True, label=label)
    return _steps([*groups[:place], (1, timed), *groups[place + 1 :]])


def of_integration(
    recipe: Integration, mains: Mains, ns: Nanoseconds, external_shutter: bool
) -> Schedule:
    """The shutter is the program's SHU line, and an outside one too if that is configured."""
    steps: list[Step] = []
    scans: list[ScanFormat] = []
    duration_ns = lead_ns = 0
    dark = recipe.dark or not recipe.time_ns
    for step, main in mains:
        if step.expose:
            steps.append(_exposing(main, recipe.time_ns, lit=external_shutter and not dark))
        elif main:
            steps.append(RunMain(main.address, label=READOUT if main.scans else ""))
        if main:
            if main.lit_cycles and recipe.dark:
                raise Refused(f"{step.run} raises SHU, and there is no main {step.run}Dark")
            if main.scans and not scans:
                lead_ns = duration_ns + (recipe.time_ns if step.expose else 0)
            scans += main.scans
            duration_ns += ns(main.cycles)
        if step.expose:
            duration_ns += recipe.time_ns
    opens = external_shutter or any(main and main.lit_cycles for _, main in mains)
    exposing = next((place for place, (step, _) in enumerate(mains) if step.expose), len(mains))
    is_read_after = len(scans) == 1 and not any(main and main.scans for _, main in mains[:exposing])
    return Schedule(
        steps=tuple(steps),
        steered=tuple(map(_timed, steps)) if is_read_after else (),
        scans=tuple(scans),
        time_ns=recipe.time_ns,
        lead_ns=lead_ns,
        duration_ns=duration_ns,
        lit=opens and not dark,
        warnings=() if dark or opens else ("the program never raises SHU, so no light falls",),
    )


def _timed(step: Step) -> Step:
    return replace(step, timed=True) if isinstance(step, ExposeAtRest | ExposeInMain) else step


def _exposing(main: Layout | None, time_ns: int, lit: bool) -> Step:
    if main is None:
        return ExposeAtRest(time_ns, lit, begins_ns=0, label=INTEGRATING)
    return ExposeInMain(main.address, time_ns, lit, begins_ns=0, label=INTEGRATING)
