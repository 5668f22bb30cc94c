"""The rules for changing an exposure under way. Times are in plain numbers, for nanoseconds."""

import pytest

from ioc.exposure.steering import Action, Actual, Course, Steer, Steering
from ioc.signals.refused import Refused

READ_NOW, PAUSE, RESUME = map(Steer, (Action.READ_NOW, Action.PAUSE, Action.RESUME))


def running(**course):
    steering = Steering(Course(**{"time_ns": 1000} | course))
    steering.start_timer(0)
    return steering


@pytest.mark.parametrize(
    ("course", "now", "time"),
    [
        ({}, 333, 333),
        ({"least_ns": 400}, 333, 400),
        ({"spacing_ns": 250, "least_ns": 250}, 333, 500),
        ({"spacing_ns": 250, "least_ns": 250}, 999, 1000),
        ({"coadds": 3}, 333, 333),
    ],
)
def test_read_now_ends_the_first_coadd_as_soon_as_its_reads_allow(course, now, time):
    steering = running(**course)
    steering.apply(READ_NOW, now)
    assert (steering.actual, steering.due_ns) == (Actual(time, 1), time)


@pytest.mark.parametrize(("is_read", "coadds"), [(False, 1), (True, 2)])
def test_read_now_drops_a_later_coadd_unless_its_time_is_up(is_read, coadds):
    steering = running(coadds=5)
    steering.end_timer()
    assert steering.mark() == (True, False, False)
    steering.start_timer(2000)
    if is_read:
        steering.end_timer()
    steering.apply(READ_NOW, 2500)
    assert (steering.actual, steering.wants_coadd) == (Actual(1000, coadds), is_read)


def test_pauses_hold_the_timer():
    steering = running()
    for steer, now in (PAUSE, 100), (PAUSE, 150), (RESUME, 400), (PAUSE, 500):
        steering.apply(steer, now)
    assert steering.due_ns is None
    steering.apply(READ_NOW, 900)
    assert (steering.actual, steering.due_ns) == (Actual(200, 1, 2, 700), 900)


@pytest.mark.parametrize(
    ("course", "total", "actual"),
    [
        ({}, 5000, Actual(5000, 1)),
        ({"spacing_ns": 250}, 1400, Actual(1500, 1)),
        ({"coadds": 2}, 4800, Actual(1000, 5)),
    ],
)
def test_a_new_total_comes_in_whole_reads_or_coadds(course, total, actual):
    steering = running(**course)
    steering.apply(Steer(Action.RETIME, total), 300)
    assert steering.actual == actual


@pytest.mark.parametrize(
    ("course", "total", "cause"),
    [({}, 200, "have passed"), ({"least_ns": 600}, 500, "at least"), ({"coadds": 2}, 1, "so far")],
)
def test_a_total_that_cannot_be_had_changes_nothing(course, total, cause):
    steering = running(**course)
    with pytest.raises(Refused, match=cause):
        steering.apply(Steer(Action.RETIME, total), 300)
    assert not steering.is_altered
