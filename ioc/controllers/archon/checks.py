"""Compares a trial of a script with what its files would say: frames, their size, and delays."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

from ioc.signals.refused import REFUSALS, Refused
from sequencer.archon.machine import TICK_NS, Clocked

from .rehearsal import Rehearsal, Trial
from .setup import Misfit, Setup

LONGEST_BIAS_S = 1
_OF_THE_READOUT = re.compile("LINE|ROW|PIX|COL")  # in the names of parameters that skip or dump
_USUAL_SURPLUS = 2  # pixels: CCD scripts clock one or two more than are stored


def count_frames(setup: Setup, trial: Trial, wanted: int) -> None:
    """Refuses a script that does not make just so many whole frames."""
    if (made := len(trial.frames)) < wanted:
        found = f"{made} of the {wanted} frames that are asked for" if made else "no frame"
        raise Misfit(f"the script makes {found} with this profile and these parameters")
    for frame in trial.frames:
        if not frame.end:
            raise Refused(f"{_disagreement(setup, frame)}, so the frame would not be whole")
    if trial.extra_frames:
        raise Misfit("the script makes more frames than the profile's start asks for")


def surplus(setup: Setup, trial: Trial) -> Iterator[str]:
    """The controller drops what lies beyond its counts. A file may mean that, but no put does."""
    lines, pixels = _surplus(setup, trial)
    if lines <= 0 and pixels <= 0:
        return
    own_lines, own_pixels = lines, pixels
    if setup.live:
        own_lines, own_pixels = 0, _USUAL_SURPLUS
        with suppress(*REFUSALS):
            unchanged = Rehearsal(replace(setup, live={})).expose(0)
            if unchanged.frames and unchanged.frames[0].end:
                own_lines, own_pixels = _surplus(setup, unchanged)
    problem = _disagreement(setup, trial.frames[-1])
    if lines > own_lines or pixels > own_pixels:
        raise Refused(f"{problem}, so part of the readout would be lost")
    if lines > 0 or pixels > _USUAL_SURPLUS:
        yield f"{problem}, so the rest is not stored"


def _surplus(setup: Setup, trial: Trial) -> tuple[int, int]:
    """In lines and pixels. Without a rest, a frame's lines cannot be told from idle ones."""
    frame, geometry = trial.frames[-1], setup.geometry
    lines = frame.line + 1 - geometry.lines if trial.rest else 0
    return lines, max(frame.widths | {frame.column}) - geometry.pixels


def _disagreement(setup: Setup, frame: Clocked) -> str:
    widths, geometry = frame.widths | {frame.column}, setup.geometry
    pixels = " to ".join(map(str, sorted({min(widths), max(widths)})))
    return (
        f"the script and the frame's counts disagree: it clocks {frame.line + 1} lines of {pixels} "
        f"pixels, but LINECOUNT is {geometry.lines} and PIXELCOUNT is {geometry.pixels}"
    )


def delay(setup: Setup, rehearsal: Rehearsal) -> Iterator[str]:
    """A long wait between the timer and the readout gathers charge that nobody asked for."""
    if _delay_s(rehearsal, {}) < LONGEST_BIAS_S:
        return
    parameters = setup.parameters
    counts = {each.count for each in setup.script.instructions} - setup.driven
    skips = {
        name: 0
        for name in parameters
        if name in counts and _OF_THE_READOUT.search(name) and _whole_without(rehearsal, name)
    }
    if (delay_s := _delay_s(rehearsal, skips)) < LONGEST_BIAS_S:
        return
    left = {name: _delay_s(rehearsal, skips | {name: 0}) for name in parameters if name in counts}
    cause = min(left, key=lambda name: (round(left[name], 1), -parameters[name]), default="")
    problem = f"the script waits {delay_s:.4g} s more before every readout"
    if cause and left[cause] < delay_s / 2:
        problem += f", because {setup.declared[cause].name} is {parameters[cause]}"
    if delay_s > setup.profile.longest_delay_s and cause not in setup.live:
        raise Refused(f"{problem}: change that, or raise the profile's longest_delay_s")
    yield problem


def _whole_without(rehearsal: Rehearsal, parameter: str) -> bool:
    return any(frame.end for frame in rehearsal.expose(0, changes={parameter: 0}).frames)


def _delay_s(rehearsal: Rehearsal, changes: Mapping[str, int]) -> float:
    """From the timer to the first pixel, with no time set."""
    trial = rehearsal.expose(0, changes=changes)
    return _lead_s(trial) - trial.timer * TICK_NS / 1e9


def _lead_s(trial: Trial) -> float:
    return trial.frames[0].start * TICK_NS / 1e9 if trial.frames else math.inf


def leftovers(setup: Setup, file: Setup | None) -> dict[str, int]:
    """New values for the profile's `waits`, where another program has left a dark's time in one.

    That is a value above the file's, or any that makes a long wait. Each gets the file's value if
    that is a tolerable wait, and otherwise 0. They are judged in turn, as one may multiply another.
    """
    cleared: dict[str, int] = {}
    filed = file.stored if file else {}
    with suppress(*REFUSALS):
        for name in filter(setup.stored.get, map(str.upper, setup.profile.waits)):
            rehearsal, stored = Rehearsal(setup), setup.stored[name]
            in_file = filed.get(name, 0)
            none_s, stored_s, in_file_s = (
                _lead_s(rehearsal.expose(0, changes=cleared | {name: value}))
                for value in (0, stored, in_file)
            )
            if stored_s - none_s >= LONGEST_BIAS_S or stored > filed.get(name, stored):
                tolerable = in_file_s - none_s <= setup.profile.longest_delay_s
                cleared[name] = in_file if tolerable else 0
    return {name: value for name, value in cleared.items() if value != setup.stored[name]}
