"""Each stage, and the passing of reads through a list of them, against values worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pixelserver.decode import PixelMap
from pixelserver.messages import PipelineError, Scan
from pixelserver.router.ramp import NO_FIT, SATURATED
from pixelserver.router.router import Router
from pixelserver.stages.coadd import Coadd
from pixelserver.stages.correct import Correct, Keep
from pixelserver.stages.linearize import Linearity, Linearize
from pixelserver.stages.ramp import Ramp
from pixelserver.stages.reduction import Reduction, Route
from pixelserver.stages.stage import Stage, Work

SINGLE, CDS = Coadd(reads=1, fowler=False), Coadd(reads=1, fowler=True)
RAMP = Ramp(
    spacing_s=2, gain=1, read_noise_adu=5, saturation_adu=1000, linearity=None, linearize=False
)
ERRORS = ["A SCI", "A VAR", "A DQ"]


class Bench:
    """A router whose scans have two words, for the right pixel and then the left."""

    def __init__(self):
        self.frames = []
        self.router = Router(32, 2, print, print, int)
        self.router.decoders[0] = PixelMap(np.array([1, 0]), (1, 2))

    def reduce(self, stages, reads, results=("A SCI",), ends_early=False, **counts):
        """The images that are sent, undecoded. Scan n lasts from 10 n to 10 n + 5."""
        routes = tuple(Route(*result.split()) for result in results)
        reduction = Reduction(0, tuple(stages), routes, **{"decode": False, **counts})
        self.frames.clear()
        self.router.submit(
            reduction.run(self.router, self.router.decoders[0], "", self.frames.append)
        )
        for n, words in enumerate(np.array(reads, np.uint16)):
            last = ends_early and n == len(reads) - 1
            began = n - n % reduction.scans
            self.router.receive(Scan(0, n, 10 * began, 10 * n, 10 * n + 5, words, last=last))
            while self.router.runnable:
                self.router.step()
        return [frame.data.tolist() for frame in self.frames]

    def hold(self, kind, **images):
        for name, words in images.items():
            self.router.calibrations[f"{kind} {name}"] = np.array([words[::-1]], float)
        return {"A": {name: f"{kind} {name}" for name in images}}


@pytest.fixture
def bench():
    return Bench()


def test_with_no_stage_the_read_is_the_image(bench):
    assert bench.reduce([], [[1, 2]], decode=True) == [[[2, 1]]]
    assert bench.frames[0].data.dtype.kind in "iu"


def test_fowler_sums_each_coadds_difference_of_means(bench):
    reads = [[10, 0], [12, 0], [20, 65535], [23, 65535], [5, 9], [5, 9], [6, 1], [6, 1]]
    images = bench.reduce([Coadd(reads=2, fowler=True)], reads, scans=4, coadds=2)
    assert images == [[10.5 + 1, 65535 - 8]]


def test_a_pattern_gives_each_beam_its_coadds_and_their_times(bench):
    reads = [[1, 0], [10, 0], [100, 0], [1000, 0], [10000, 0]]
    images = bench.reduce([SINGLE], reads, ["A SCI", "B SCI"], coadds=5, pattern=tuple("ABBA"))
    assert images == [[11001, 0], [110, 0]]
    assert [(frame.start_ns, frame.end_ns) for frame in bench.frames] == [(0, 45), (10, 25)]


@pytest.mark.parametrize("frames", [2, None])
def test_each_frame_of_a_stream_starts_afresh(bench, frames):
    images = bench.reduce([CDS], [[1, 1], [3, 4], [1, 1], [6, 8]], scans=2, frames=frames)
    assert images == [[2, 3], [5, 7]]
    assert bool(list(bench.router.leftovers(buffers=False))) == (frames is None)


def test_reads_are_linearized_before_they_are_subtracted(bench):
    """Above the zero of 100, x becomes x + x^2 / 1000 in the first word alone."""
    bench.router.calibrations["maps"] = np.array([[[100, 100]], [[0, 1e-3]], [[0, 0]]], "f4")
    stages = Linearize(Linearity(maps="maps")), CDS
    assert_allclose(bench.reduce(stages, [[200, 200], [400, 400]], scans=2), [[390 - 110, 200]])


def test_a_ramp_averages_its_coadds_slopes_and_joins_their_flags(bench):
    """Two reads give a variance of (2 read variances + the signal / gain) / spacing^2."""
    reads = [[100, 100], [140, 1000], [100, 100], [180, 120]]
    slope, variance, flags = bench.reduce([RAMP], reads, ERRORS, scans=2, coadds=2)
    assert_allclose(slope, [(20 + 40) / 2, np.nan], rtol=1e-5)
    assert variance[0] == pytest.approx(((50 + 40) / 4 + (50 + 80) / 4) / 2**2, rel=0.01)
    assert flags == [0, SATURATED | NO_FIT]


def test_a_ramp_that_ends_early_is_fitted_from_the_reads_so_far(bench):
    reads = [[100, 100], [120, 106], [140, 112]]
    images = bench.reduce([RAMP], reads, scans=50, coadds=3, ends_early=True)
    assert_allclose(images, [[10, 3]], rtol=1e-5)
    assert bench.frames[0].end_ns == 25
    assert not list(bench.router.leftovers(buffers=False))


def test_coadds_that_end_early_leave_a_beam_without_any_blank(bench):
    counts = {"scans": 2, "coadds": 4, "pattern": ("A", "B")}
    images = bench.reduce([CDS], [[1, 1], [3, 4]], ["A SCI", "B SCI"], ends_early=True, **counts)
    assert_allclose(images, [[2, 3], [np.nan, np.nan]])


def test_a_fowler_coadd_without_its_signal_reads_is_no_image(bench):
    with pytest.raises(PipelineError, match="coadd 1 ended before it had all its reads"):
        bench.reduce([CDS], [[1, 1]], scans=2, ends_early=True)
    assert not bench.frames


def test_kept_images_correct_a_later_one(bench):
    dark, flat = {"A": {"SCI": "dark"}}, {"A": {"SCI": "flat"}}
    assert bench.reduce([Keep(dark)], [[10, 20]]) == [[10, 20]]
    bench.reduce([Keep(flat)], [[50, 20]])
    assert bench.router.calibrations["dark"].tolist() == [[20, 10]]
    assert bench.reduce([Correct(dark)], [[20, 5]]) == [[10, -15]]
    assert bench.reduce([Correct(dark, flat)], [[20, 5]]) == [[0.25, 0]]


def test_a_correction_carries_the_calibrations_errors(bench):
    """P = (30 - 10) / (90 - 10), and its variance is (Vc + (1 - P)^2 Vd + P^2 Vf) / 80^2."""
    reads = [[100, 100], [160, 160]]
    own = bench.reduce([RAMP], reads, ERRORS, scans=2)[1][0]
    dark = bench.hold("dark", SCI=[10, 10], VAR=[16, 16], DQ=[1, 0])
    flat = bench.hold("flat", SCI=[90, 90], VAR=[32, 32], DQ=[0, 8])
    picture, variance, flags = bench.reduce([RAMP, Correct(dark, flat)], reads, ERRORS, scans=2)
    assert_allclose(picture, 0.25, rtol=1e-5)
    assert_allclose(variance, (own + 9 + 2) / 6400, rtol=1e-5)
    assert flags == [1, 8]


def test_a_missing_calibration_is_named(bench):
    with pytest.raises(PipelineError, match="there is no dark 3 calibration"):
        bench.reduce([Correct({"A": {"SCI": "dark 3"}})], [[1, 2]])


def test_a_new_stage_sees_each_read_and_is_closed_by_an_abort(bench):
    seen = []

    class Referencing(Work):
        def take(self, read):
            seen.append((read.coadd, read.index, read.ends_coadd))
            read.words = read.words - read.words[1]
            return ()

        def close(self):
            seen.append("closed")

    class Reference(Stage):
        def start(self, bench):
            return Referencing()

    reads = [[15, 5], [37, 7], [1, 0]]
    assert bench.reduce([Reference(), CDS], reads, scans=2, frames=None) == [[20, 0]]
    bench.router.reset()
    assert seen == [(0, 0, False), (0, 1, True), (0, 0, False), "closed"]


def test_a_ramp_corrects_its_slope_only_on_request(bench):
    curved = replace(RAMP, linearity=Linearity(coefficients=(100, 1e-3, 0)))
    for linearize, slope in (False, 100), (True, (390 - 110) / 2):
        stage = replace(curved, linearize=linearize)
        assert_allclose(bench.reduce([stage], [[200] * 2, [400] * 2], scans=2), slope, rtol=1e-5)
