"""The infrared array's physics."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sequencer.detectors.noise import Noise
from tests.support import experiments
from tests.support.lab import Infrared

QUIET = {
    "read_noise_e": 0,
    "reset_noise_e": 0,
    "dark_e_per_s": 0,
    "hot_pixel_share": 0,
    "cosmic_rays_per_s": 0,
}


@pytest.mark.parametrize("mean", [0.01, 0.7, 9.9, 10, 37, 5000])
def test_shot_noise_follows_poissons_law(mean):
    counts = Noise([3]).poisson(np.full(1_000_000, mean, np.float32))
    law = np.exp(
        [k * math.log(mean) - mean - math.lgamma(k + 1) for k in range(int(counts.max()) + 1)]
    )
    assert np.abs(np.cumsum(np.bincount(counts.astype(int))) / 1e6 - np.cumsum(law)).max() < 0.002


@pytest.mark.parametrize("mean", [0, 0.5, 4, 18, 100, 5000])
def test_shot_and_read_noise_drawn_together_match_drawing_them_apart(mean):
    rng, size = np.random.default_rng(1), 2_000_000
    apart = np.sort(rng.poisson(mean, size) + rng.normal(0, 3, size))
    joint = Noise([3]).poisson_and_normal(np.full(size, mean, np.float32), np.float32(9))
    assert np.abs(np.searchsorted(apart, np.sort(joint)) - np.arange(size)).max() / size < 0.0025


def test_read_noise_is_gaussian_and_uncorrelated():
    values = Noise([4]).normal((2, 1_000_000))
    for sigmas in (0, 1, 2, 3, 4):
        expected = 1e6 * math.erfc(sigmas / math.sqrt(2))
        assert abs((values > sigmas).sum() - expected) < 4 * math.sqrt(expected)
    assert abs(np.corrcoef(values)[0, 1]) < 0.004 > abs(np.corrcoef(values**2)[0, 1])


def test_the_photon_transfer_curve_gives_the_gain():
    points, spec = experiments.photon_transfer("aladdin", np.linspace(0, 30_000, 12))
    assert experiments.gain_from(*points) == pytest.approx(spec.gain_e_per_adu, rel=0.02)


def test_fowler_noise_falls_as_the_root_of_the_reads():
    reads = np.array([1, 4, 16])
    noise, spec = experiments.fowler_noise(reads)
    assert_allclose(noise, spec.read_noise_e * np.sqrt(2 / reads), rtol=0.03)


def test_reset_noise_is_in_single_reads_but_not_in_cds():
    bench, singles = Infrared(size=128, **QUIET | {"reset_noise_e": 100}), []
    for _ in range(2):
        bench.run("Reset")
        singles.append(bench.read())
    assert np.std(singles[0] - singles[1]) * 4 == pytest.approx(100 * math.sqrt(2), rel=0.03)
    assert not bench.fowler(1).any()


def test_each_output_has_its_own_offset():
    bench = Infrared(size=256, **QUIET)
    bench.run("Reset")
    by_output = bench.run("Read")[0].reshape(-1, 32).astype(float)
    assert by_output.mean(axis=0).std() == pytest.approx(150, rel=0.35)
    assert by_output.std(axis=0).mean() == pytest.approx(40 * math.sqrt(2), rel=0.1)


def test_shot_noise_accumulates_along_a_ramp():
    bench, reads = Infrared(4000, size=128, response_spread=0, **QUIET), []
    bench.run("Reset")
    for _ in range(3):
        reads.append(bench.read())
        bench.wait(1)
    first, second = reads[1] - reads[0], reads[2] - reads[1]
    assert (first + second).var() == pytest.approx(first.var() + second.var(), rel=0.03)
    assert first.var() == pytest.approx(4000 / 16, rel=0.05)


def test_dark_current_hot_pixels_and_cosmic_rays():
    bench = Infrared(size=256, cosmic_rays_per_s=0, read_noise_e=0)
    first, second = bench.fowler(1000) * 4, bench.fowler(1000) * 4
    assert np.median(first) == pytest.approx(200, abs=4)
    assert 15 < (first > 1000).sum() == ((first > 1000) & (second > 800)).sum() < 55
    bench = Infrared(size=256, **QUIET | {"cosmic_rays_per_s": 0.5})
    first, second = bench.fowler(1000) * 4, bench.fowler(1000) * 4
    assert (first > 0).sum() == pytest.approx(500, abs=80) and (first * second > 0).sum() < 15
    assert first[first > 0].mean() == pytest.approx(3000, rel=0.12)


def test_response_and_non_linearity():
    bench = Infrared(1000, size=256, odd_row_response=1.07, **QUIET)
    measured = bench.fowler(100) * 4
    true = measured * (1 + 2.47e-7 * measured + 3.07e-12 * measured**2)
    assert true.mean() == pytest.approx(100_000, rel=0.001) and measured.mean() < 96_000
    assert true[1::2].mean() / true[::2].mean() == pytest.approx(1.07, rel=0.002)
    assert true[::2].std() / true[::2].mean() == pytest.approx(math.hypot(0.01, 0.0032), rel=0.05)
