"""The noise and the saturation level of pixels as a sampling mode stores them."""

import math

import numpy as np

from pixelserver.arrays import Pixels
from pixelserver.router.linearity import Curve

from .plan import Levels, Response
from .recipes import ReadTimes
from .settings import SampleMode, Settings


def levels(settings: Settings, response: Response, coadds: int, times: ReadTimes | None) -> Levels:
    """Pixels are read at different times, so the lowest of their saturation levels is given."""
    noise_e = _noise_e(settings, response, coadds)
    if settings.linearize and settings.linearity_file:
        return Levels(noise_e, None)  # each pixel has a curve of its own
    if times is None and settings.mode is not SampleMode.SINGLE:
        return Levels(noise_e, None)  # a difference has lost the first read's unknown level
    times = times or ReadTimes()
    firsts_s = times.first_s, times.first_s + times.frame_s
    level = min(_saturation(settings, response, times._replace(first_s=s)) for s in firsts_s)
    return Levels(noise_e, level if settings.mode is SampleMode.RAMP else level * coadds)


def _noise_e(settings: Settings, response: Response, coadds: int) -> float:
    """A least-squares slope through n reads, dt apart, has a variance of 12 / (n^3 - n) / dt^2."""
    n, variance = settings.reads, response.read_noise_e**2
    if settings.mode is SampleMode.RAMP:
        return math.sqrt(variance * 12 / (n**3 - n) / coadds) * (n - 1) / settings.time_s
    if settings.mode is SampleMode.FOWLER:
        return math.sqrt(coadds * 2 * variance / n)
    return math.sqrt(coadds * (variance / n + response.reset_noise_e**2))


def _saturation(settings: Settings, response: Response, times: ReadTimes) -> float:
    """What one coadd stores of the steady light that brings its last read to the limit."""
    group_s = times.first_s + times.frame_s * np.arange(settings.reads)
    if settings.mode is SampleMode.SINGLE:
        return float(_reads(group_s, settings, response).mean())
    if settings.mode is SampleMode.FOWLER:
        pedestal, signal = _reads(
            np.array([group_s, group_s + settings.time_s]), settings, response
        )
        return float(signal.mean() - pedestal.mean())
    first, last = _reads(times.first_s + np.array([0, settings.time_s]), settings, response)
    return float(last - first) / settings.time_s


def _reads(times_s: Pixels, settings: Settings, response: Response) -> Pixels:
    """The reads of such light, at these times after the reset."""
    curve = Curve(*map(np.array, response.curve or (0, 0, 0)))
    raw = np.linspace(curve.zero, response.saturation_adu, 100)
    true = curve.corrected(raw)
    linear: Pixels = curve.zero + (true[-1] - curve.zero) * times_s / times_s.max()
    return linear if settings.linearize else np.asarray(np.interp(linear, true, raw))
