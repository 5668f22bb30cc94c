"""Jobs on the wire. Format 1 has one message, Play, for every kind of step but a loop."""

from dataclasses import fields
from typing import Any

from ioc.exposure.steps import (
    BlankScan,
    ExposeAtRest,
    ExposeInMain,
    Job,
    Loop,
    RunMain,
    Step,
    Timed,
)
from ioc.signals.refused import Refused
from pixelserver.messages import wire_count

from . import messages as m


def to_wire(job: Job) -> m.Job:
    return m.Job(
        steps=tuple(map(_play, job.coadd if job.course else job.steps)),
        course=job.course,
        at_ns=job.at_ns,
        exact=job.exact,
        optional=job.optional,
        manual=job.manual,
        stream=job.stream,
        exposure=job.exposure,
    )


def from_wire(job: m.Job) -> Job:
    steps = tuple(map(_step, job.steps))
    return Job(
        steps=steps,
        course=job.course,
        coadd=steps if job.course else (),
        at_ns=job.at_ns,
        exact=job.exact,
        optional=job.optional,
        manual=job.manual,
        stream=job.stream,
        exposure=job.exposure,
    )


def _timing(step: Timed | m.Play) -> dict[str, Any]:
    """On the wire, `timed` is left out unless it is set."""
    timing = {field.name: getattr(step, field.name) for field in fields(Timed)}
    return {name: value for name, value in timing.items() if value or name != "timed"}


def _play(step: Step) -> m.Play | m.Loop:
    match step:
        case Loop():
            return m.Loop(wire_count(step.count), tuple(map(_play, step.body)))
        case BlankScan():
            return m.Play(None, blank=(step.value, step.words))
        case RunMain():
            return m.Play(step.address, **_timing(step))
        case ExposeInMain():
            return m.Play(step.address, expose_ns=step.duration_ns, lit=step.lit, **_timing(step))
        case ExposeAtRest():
            return m.Play(None, expose_ns=step.duration_ns, lit=step.lit, **_timing(step))
    raise Refused(f"a REB has no such step as {type(step).__name__}")


def _step(play: m.Play | m.Loop) -> Step:
    if isinstance(play, m.Loop):
        return Loop(play.count, tuple(map(_step, play.body)))
    if play.blank:
        return BlankScan(*play.blank)
    if play.address is None:
        return ExposeAtRest(play.expose_ns or 0, play.lit, **_timing(play))
    if play.expose_ns is None:
        return RunMain(play.address, **_timing(play))
    return ExposeInMain(play.address, play.expose_ns, play.lit, **_timing(play))
