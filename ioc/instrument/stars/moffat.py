"""Fits Moffat profiles of one shape, on a sloping sky, to a patch of pixels."""

import math
from dataclasses import dataclass

import numpy as np

from pixelserver.arrays import Pixels

# The parameters: the shape, the sky's level and slopes, then a height, x and y for each star.
LOG_FWHM, WINGS, SKY, STARS = 0, 1, 2, 5
USUAL_WINGS = 1 / 3  # 1 / beta, where 0 would be a Gaussian
_WINGS_SPREAD = 0.05  # about the usual value, which decides only if the pixels cannot
_MODEL_ERROR = 0.03  # of a star's light in a pixel: shot noise, and uneven response
_CURVATURE = 0.4  # the same for a full pixel, whose response may not be linear
_OUTLIER = 4  # standard deviations, at which a pixel's weight is halved
_MOST_SAMPLES = 4
_MOST_STEPS = 25


def core2(parameters: Pixels) -> float:
    """The core radius a, squared, where FWHM = 2 a sqrt(2^(1/beta) - 1)."""
    return math.exp(2 * parameters[LOG_FWHM]) / 4 / (2 ** float(parameters[WINGS]) - 1)


def flux(parameters: Pixels) -> float:
    """The first star's integral, which is pi a^2 height / (beta - 1)."""
    return math.pi * core2(parameters) * float(parameters[STARS] / (1 / parameters[WINGS] - 1))


@dataclass
class Patch:
    """Pixels, and their centres in unbinned pixels. `noise` is the sky's, in one pixel."""

    x: Pixels
    y: Pixels
    values: Pixels
    noise: float
    binning: tuple[int, int]
    saturation: float = math.inf

    def model(self, parameters: Pixels) -> tuple[Pixels, Pixels, Pixels]:
        """The sky, the stars' light, and their sum's derivative by each parameter.

        A star is height (1 + r^2 / a^2)^-beta. A binned pixel is the mean of its parts.
        """
        slopes = np.zeros((len(parameters), len(self.x)))
        slopes[SKY:STARS] = np.ones_like(self.x), self.x, self.y
        light = np.zeros(len(self.x))
        wings, a2 = parameters[WINGS], core2(parameters)
        narrowing = math.log(2) / (1 - 2**-wings)  # -d ln(a^2) / d wings
        across, down = (_parts(size) for size in self.binning)
        for index in range(STARS, len(parameters), 3):
            height, x, y = parameters[index : index + 3]
            dx = self.x + (np.tile(across, len(down)) - x)[:, None]
            dy = self.y + (np.repeat(down, len(across)) - y)[:, None]
            u = (dx * dx + dy * dy) / a2
            log = np.log1p(u)
            profile = np.exp(log / -wings) / len(u)
            fall = profile / (1 + u) * (height / wings)  # -d light / du
            widening = (fall * u).sum(axis=0)
            slopes[LOG_FWHM] += 2 * widening
            slopes[WINGS] += (profile * log).sum(axis=0) * height / wings**2 - narrowing * widening
            slopes[index] = profile.sum(axis=0)
            slopes[index + 1] = (fall * dx).sum(axis=0) * 2 / a2
            slopes[index + 2] = (fall * dy).sum(axis=0) * 2 / a2
            light += height * slopes[index]
        return parameters[SKY:STARS] @ slopes[SKY:STARS], light, slopes

    def errors(self, light: Pixels) -> Pixels:
        share = np.hypot(_MODEL_ERROR, _CURVATURE * (self.values / self.saturation) ** 2)
        errors: Pixels = np.hypot(self.noise, share * light)
        return errors

    def fit(self, start: Pixels) -> tuple[Pixels, Pixels]:
        """The parameters and their standard errors, by Gauss-Newton steps of limited length.

        Cauchy weights, which tighten as the fit closes in, keep a bad pixel from pulling it.
        """
        parameters = start.copy()
        for count in range(_MOST_STEPS):
            sky, light, slopes = self.model(parameters)
            residuals = self.values - sky - light
            errors = self.errors(light * (1 + 20 * 0.3**count))
            weights = 1 / (errors**2 + (residuals / _OUTLIER) ** 2)
            weighted = slopes * weights
            normal, gradient = weighted @ slopes.T, weighted @ residuals
            normal[WINGS, WINGS] += _WINGS_SPREAD**-2
            gradient[WINGS] += (USUAL_WINGS - parameters[WINGS]) * _WINGS_SPREAD**-2
            scale = np.sqrt(normal.diagonal()) + 1e-100
            scales = np.outer(scale, scale)
            covariance = np.linalg.inv(normal / scales + 1e-8 * np.eye(len(scale))) / scales
            step = covariance @ gradient
            uncertainty = np.sqrt(np.abs(covariance.diagonal()))
            parameters = _stepped(parameters, step)
            if count >= 3 and (np.abs(step) < 0.1 * uncertainty)[: STARS + 3].all():
                break
        return parameters, uncertainty


def _parts(binning: int) -> Pixels:
    """Evenly spaced points in a binned pixel, from its centre."""
    count = min(binning, _MOST_SAMPLES)
    return (np.arange(count) - (count - 1) / 2) * binning / count


def _stepped(parameters: Pixels, step: Pixels) -> Pixels:
    limits = np.full(len(step), math.exp(parameters[LOG_FWHM]) / 3)
    limits[:STARS] = 0.3, 0.1, np.inf, np.inf, np.inf
    limits[STARS::3] = 0.7 * np.abs(parameters[STARS::3])  # so that a height stays positive
    moved: Pixels = parameters + step.clip(-limits, limits)
    moved[WINGS] = min(max(moved[WINGS], 0.01), 0.65)
    return moved
