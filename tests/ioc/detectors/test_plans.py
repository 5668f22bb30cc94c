"""From settings to timed steps."""

import pytest

from ioc.exposure.settings import FrameType, SampleMode
from ioc.exposure.steps import ExposeInMain, Loop
from ioc.signals.refused import Refused
from tests.support import plans

INFRARED, CCD = plans.infrared(), plans.ccd()
CLOCKING = INFRARED.clocking
READ, RESET = CLOCKING.read(), CLOCKING.reset()
FRAME_NS = CLOCKING.ns(READ.cycles)


def flat(steps):
    for step in steps:
        yield from flat(step.body * step.count) if isinstance(step, Loop) else [step]


def timed(plan):
    """The starts of the reads, and the end, by the rule of docs/reference/links.md."""
    reads, start, end = [], 0, 0
    for step in flat(plan.steps):
        start = max(start + step.delay_ns, end)
        end = start + CLOCKING.ns((READ if step.address == READ.address else RESET).cycles)
        if step.address == READ.address:
            reads.append(start)
    return reads, end


def test_fowler_integrates_from_the_first_pedestal_read_to_the_first_signal_read():
    plan = INFRARED.plan(mode=SampleMode.FOWLER, time_s=2, reads=3, coadds=2, pedestal_delay_s=0.5)
    reads, end = timed(plan)
    one = [5 * 10**8 + group + n * FRAME_NS for group in (0, 2 * 10**9) for n in range(3)]
    assert reads == one + [start + end // 2 for start in one]
    assert (plan.lead_ns, plan.duration_ns) == (reads[0], end)


def test_a_ramps_reads_are_evenly_spaced():
    plan = INFRARED.plan(mode=SampleMode.RAMP, time_s=3, reads=4)
    reads, end = timed(plan)
    assert [start - reads[0] for start in reads] == [0, 10**9, 2 * 10**9, 3 * 10**9]
    assert [output.name for output in plan.images[0].outputs] == ["SCI", "VAR", "DQ"]
    assert plan.duration_ns == end


def test_single_integrates_from_the_reset_to_the_first_pixel():
    (first,), _ = timed(INFRARED.plan(time_s=1))
    assert first + CLOCKING.ns(READ.scans[0].first_cycle - RESET.reset_cycle) == 10**9


def test_a_pattern_shares_the_coadds_out():
    (image,) = INFRARED.plan(time_s=1, coadds=7, pattern=tuple("ABB")).images
    assert [output.coadds for output in image.outputs] == [3, 4]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"mode": SampleMode.FOWLER, "reads": 4, "time_s": 3.9 * FRAME_NS / 1e9}, "the minimum is"),
        ({"mode": SampleMode.RAMP, "time_s": 1}, "NumReads of 2 or more"),
        ({"time_s": 1, "pattern": ("A", "B")}, "leave buffer B of CoaddPattern empty"),
    ],
)
def test_what_cannot_be_done_is_refused(settings, cause):
    with pytest.raises(Refused, match=cause):
        INFRARED.plan(**settings)


@pytest.mark.parametrize("frame_type", FrameType)
def test_a_ccd_is_cleared_then_exposed_and_only_a_background_is_dark(frame_type):
    clear, exposing = flat(CCD.plan(time_s=2, frame_type=frame_type).steps)
    mains = CCD.clocking.program.mains
    assert (clear.address, exposing.address) == (
        mains["Clear"],
        mains["IntegrateRead" if exposing.lit else "IntegrateReadDark"],
    )
    assert isinstance(exposing, ExposeInMain) and exposing.duration_ns == 2 * 10**9
    assert exposing.lit == (frame_type != "Background")
