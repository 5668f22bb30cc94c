"""An exposure gives the same file, whether it goes as stages or as an earlier release's verbs."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ioc.compat import verbs
from ioc.exposure import delivery
from ioc.exposure.routing import Routing, parse_destinations
from ioc.exposure.settings import Labels, SampleMode
from ioc.signals.refused import Refused
from pixelserver.decode import PixelMap
from pixelserver.destinations.destination import Naming
from pixelserver.link import wire
from pixelserver.link.messages import Deliver
from pixelserver.messages import Failure, Frame, Options, Saved, Scan
from pixelserver.pipeline import Pipeline
from pixelserver.stages.correct import Correct
from pixelserver.stages.stage import Stage
from tests.support import eventually, plans
from tests.support.live import read_fits
from tests.support.small import SIZE

PLANNER = plans.infrared()
FOWLER = {"mode": SampleMode.FOWLER, "reads": 2}
RAMP = {"mode": SampleMode.RAMP, "reads": 4}
BEAMS = {"coadds": 5, "pattern": tuple("ABBA")}
MAPS = {"linearize": True, "linearity_file": "maps.fits", "linearity_serial": 3}
EXTENSIONS = "SCI", "VAR", "DQ"


def planned(settings, calibrations=(), **options):
    part = PLANNER.part(time_s=2, **settings)
    routing = Routing(parse_destinations("FF"), Naming(".", "img", 1, ""), **options)
    message = delivery.opening(part, routing)
    file = replace(delivery.files([part], routing)[0], opening=routing.opening("FF"))
    (reduction,) = message.reductions
    if calibrations:
        names = [{b: {e: f"{c} {b} {e}" for e in EXTENSIONS} for b in "AB"} for c in calibrations]
        reduction = replace(reduction, stages=(*reduction.stages, Correct(*names)))
    return replace(message, reductions=(reduction,)), file, part.record.plan.images[0].scan


def file_of(message, file, scan, scans, folder):
    folder.mkdir()
    events = []
    pipeline = Pipeline(Options(SIZE**2, (SIZE, SIZE)), folder, events.append)
    pipeline.define(0, PixelMap(scan.pixels, (SIZE, SIZE)))
    random = np.random.default_rng(1)
    held = pipeline.router.calibrations
    for name in (f"{c} {b} {e}" for c in ("dark", "flat") for b in "AB" for e in EXTENSIONS):
        held[name] = random.integers(0, 30, (SIZE, SIZE)).astype(float)
    held["linearity 3"] = random.uniform(size=(3, SIZE, SIZE)) * [[[900]], [[1e-5]], [[0]]]
    message, _ = wire.decode(wire.encode(message))
    if isinstance(message, Deliver):
        pipeline.deliver(message.exposure, message.reductions, message.streams)
    else:
        pipeline.submit(message.image, message.outputs)
    for n in range(scans):
        words = random.normal(2000 + 300 * n, 10, SIZE**2).astype(np.uint16)
        pipeline.receive(Scan(0, n, 10**18, 10**18 + n * 10**9, 10**18 + (n + 1) * 10**9, words))
        pipeline.run(10)
    if file and isinstance(message, Deliver):
        pipeline.make(message.exposure, "FF", file, print)
    elif file:
        pipeline.submit((), {"FF": verbs.file("FF", file)})
        for frame in [event for event in events if isinstance(event, Frame)]:
            pipeline.destinations["FF"].deliver(frame, joined=True)
    outcome, *_ = eventually(lambda: [e for e in events if isinstance(e, Saved | Failure)])
    pipeline.close()
    assert isinstance(outcome, Saved), outcome
    return read_fits(outcome.path)


def cards(hdu):
    return {k: v for k, v in hdu.header.items() if k not in ("DATE", "CHECKSUM", "DATASUM")}


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({"mode": SampleMode.SINGLE}, {"raw": True}),
        (FOWLER, {"conversion": "INT16"}),
        (FOWLER | BEAMS | MAPS, {"calibrations": ["dark", "flat"]}),
        (FOWLER | {"streaming": True, "labels": Labels(images=3)}, {"calibrations": ["dark"]}),
        (RAMP | MAPS, {"calibrations": ["dark"]}),
        (RAMP | BEAMS, {"calibrations": ["dark", "flat"]}),
    ],
)
def test_verbs_make_the_file_that_stages_do(tmp_path, settings, options):
    message, file, scan = planned(settings, **options)
    file = None if message.streams else file
    (reduction,) = message.reductions
    scans = reduction.scans * reduction.coadds * reduction.frames
    by_stages = file_of(message, file, scan, scans, tmp_path / "stages")
    by_verbs = file_of(verbs.lowered(message), file, scan, scans, tmp_path / "verbs")
    assert np.nanstd(by_stages[1].data) > 0
    for one, other in zip(by_stages, by_verbs, strict=True):
        assert cards(one) == cards(other)
        if one.is_image and one.data is not None:
            assert_allclose(one.data, other.data, rtol=1e-6)


def test_a_stage_that_has_no_verbs_is_refused():
    class Despeckle(Stage):
        pass

    message, *_ = planned(FOWLER)
    message = replace(message, reductions=(replace(message.reductions[0], stages=(Despeckle(),)),))
    with pytest.raises(Refused, match="too old for Despeckle"):
        verbs.lowered(message)
