"""Steps as the Play and Loop of docs/reference/links.md."""

import pytest

from ioc.controllers.reb import format1
from ioc.controllers.reb import messages as m
from ioc.exposure.steps import BlankScan, ExposeAtRest, ExposeInMain, Job, Loop, RunMain


@pytest.mark.parametrize(
    ("step", "play"),
    [
        (RunMain(8, delay_ns=5, gap_ns=6, trigger="wait"), m.Play(8, 5, 6, trigger="wait")),
        (ExposeInMain(8, 0, True, begins_ns=0), m.Play(8, expose_ns=0, lit=True, begins_ns=0)),
        (ExposeAtRest(9, False, label="x"), m.Play(None, expose_ns=9, label="x")),
        (Loop(3, (BlankScan(1, 64),)), m.Loop(3, (m.Play(None, blank=(1, 64)),))),
    ],
)
def test_each_step_has_its_form_on_the_wire(step, play):
    job, sent = Job((step,), 7, exact=True, manual=True), m.Job((play,), 7, exact=True, manual=True)
    assert (format1.to_wire(job), format1.from_wire(sent)) == (sent, job)


def test_an_endless_loop_goes_as_a_count_that_is_never_reached():
    assert format1.to_wire(Job((Loop(None, ()),))).steps[0].count > 10**18
