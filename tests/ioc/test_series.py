"""A series: how many images it takes, when, with which settings, and how it ends."""

import time

import numpy as np
import pytest

from ioc.signals.refused import Refused
from tests.support import small
from tests.support.live import read_fits
from tests.support.rig import Rig, rigged


@pytest.fixture
def timed(tmp_path):
    """One small array in real time."""
    with rigged(tmp_path, Rig) as rig:
        yield rig.serve(small.one_array(tmp_path), fast=False)


@pytest.fixture(params=["reb", "archon"])
def either(request, tmp_path):
    """One array in emulated time."""
    if request.param == "archon":
        yield request.getfixturevalue("rig").write().start(load=True).on()
    else:
        with rigged(tmp_path, Rig) as rig:
            yield rig.serve(small.one_array(tmp_path))


def cards(rig, keyword):
    """Its value in each file, in their order."""
    files = [read_fits(path) for path in sorted(rig.folder.rglob("*.fits"))]
    return [file[1].header.get(keyword, file[0].header.get(keyword)) for file in files]


def start(rig, **settings):
    """Returns once the first exposure is under way."""
    rig.set(**settings)
    series = rig.begin("cam1:Acquire")
    rig.wait("cam1:Acquire_RBV", "Acquiring")
    rig.wait("cam1:Preparing_RBV", 0)
    return series


def test_the_image_mode_decides_the_count(either):
    total = 0
    for mode, images in ("Multiple", 3), ("Single", 1):
        either.set(AcquireTime=0.1, NumImages=3, ImageMode=mode)
        either.put("cam1:Acquire")
        total += images
        assert either.get("cam1:NumImagesCounter_RBV") == images
        assert either.get("cam1:ArrayCounter_RBV") == len(cards(either, "EXPTIME")) == total


@pytest.mark.parametrize("endless", [{"ImageMode": "Continuous"}, {"NumImages": 0}])
def test_an_endless_series_has_a_file_for_each_image_when_stopped(either, endless):
    series = start(either, AcquireTime=0.1, **endless)
    either.wait("cam1:NumImagesCounter_RBV", lambda done: done >= 3)
    either.put("cam1:Stop")
    series.result(10)
    assert either.get("cam1:NumImagesCounter_RBV") == len(cards(either, "EXPTIME")) >= 3
    assert (either.message, either.get("cam1:DetectorState_RBV")) == ("Stopped", "Idle")


def test_images_start_a_period_apart(tmp_path):
    with rigged(tmp_path, Rig) as rig:
        rig.serve(small.one_array(tmp_path))
        rig.set(AcquireTime=1, NumImages=3, AcquirePeriod=100)
        rig.put("cam1:Acquire")
        assert np.diff(cards(rig, "MJD-OBS")) * 86400 == pytest.approx([100, 100], abs=0.002)


def test_a_change_reaches_the_next_image_and_not_the_one_under_way(timed):
    series = start(timed, AcquireTime=1, NumImages=2)
    timed.put("cam1:AcquireTime", 0.25)
    timed.put("fits1:Object", "M31")
    series.result(20)
    assert cards(timed, "EXPTIME") == pytest.approx([1, 0.25])
    assert [name == "M31" for name in cards(timed, "OBJECT")] == [False, True]


def test_a_new_period_applies_to_the_series_under_way(timed):
    series = start(timed, AcquireTime=1, NumImages=2, AcquirePeriod=600)
    timed.put("cam1:AcquirePeriod", 0)
    series.result(20)
    assert len(cards(timed, "EXPTIME")) == 2


def test_a_change_that_cannot_be_planned_ends_the_series_with_the_reason(timed):
    series = start(timed, AcquireTime=1, NumImages=3)
    timed.put("cam1:AcquireTime", 0)
    series.result(20)
    assert cards(timed, "EXPTIME") == pytest.approx([1])
    assert "minimum" in timed.message and timed.get("cam1:DetectorState_RBV") == "Error"


def test_a_second_start_joins_the_series(timed):
    first = start(timed, AcquireTime=0.5, NumImages=2)
    timed.put("cam1:Acquire")
    first.result(1)
    assert len(cards(timed, "EXPTIME")) == 2


def test_a_stop_between_images_does_not_wait_for_the_period(timed):
    start(timed, AcquireTime=0.1, NumImages=2, AcquirePeriod=600)
    timed.wait("cam1:DetectorState_RBV", "Waiting")
    began = time.monotonic()
    timed.put("cam1:Stop")
    assert time.monotonic() - began < 10 and len(cards(timed, "EXPTIME")) == 1


def test_a_halt_keeps_earlier_images_drops_the_present_one_and_leaves_the_array_ready(timed):
    series = start(timed, AcquireTime=1, NumImages=3)
    timed.put("cam1:AcquireTime", 600)
    timed.wait("cam1:TimeRemaining_RBV", lambda seconds: seconds > 500)
    timed.put("cam1:Acquire", 0)
    series.result(10)
    assert (timed.get("cam1:DetectorState_RBV"), timed.error) == ("Idle", "")
    timed.set(NumImages=1)
    timed.expose(0.25)
    assert cards(timed, "EXPTIME") == pytest.approx([1, 0.25])


def test_a_refused_start_takes_nothing_but_still_rises_and_falls(timed):
    seen = []
    busy = timed.signal("cam1:Acquire_RBV")
    busy.watch(lambda: seen.append(busy.value))
    timed.put("cam1:AcquireTime", 0)
    with pytest.raises(Refused, match="minimum"):
        timed.put("cam1:Acquire")
    assert (seen, timed.get("cam1:Acquire"), timed.error) == (["Acquiring", "Done"], "Done", "")
    assert cards(timed, "EXPTIME") == []
