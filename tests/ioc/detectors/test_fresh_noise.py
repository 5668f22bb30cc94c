"""Noise that is drawn in blocks, on several threads, must never come round again."""

import numpy as np

from tests.support.lab import Ccd, Infrared


def worst_correlation(values):
    """The largest autocorrelation at any lag but 0, in standard errors."""
    values = np.ravel(values).astype(float)
    values = np.clip((values - np.median(values)) / np.percentile(np.abs(values), 68), -5, 5)
    power = np.abs(np.fft.rfft(values - values.mean())) ** 2
    correlation = np.fft.irfft(power)
    return np.abs(correlation[1:]).max() / correlation[0] * np.sqrt(values.size)


def test_the_measure_finds_a_block_that_is_used_twice():
    values = np.random.default_rng(0).normal(size=1 << 20)
    assert worst_correlation(values) < 7
    values[-30_000:] = values[1000:31_000]
    assert worst_correlation(values) > 20


def test_an_infrared_arrays_reads():
    bench = Infrared(size=512)
    assert worst_correlation([bench.read() - bench.read() for _ in range(4)]) < 7


def test_a_ccds_lines():
    bench = Ccd(rows=512, columns=128)
    assert worst_correlation(bench.read() - bench.read()) < 7
