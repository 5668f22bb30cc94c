"""What falls on a detector, in electrons per second per pixel."""

import numpy as np

from .noise import Floats
from .spec import DetectorSpec

_SKY_SEED = 20070220
_FAINTEST = 60.0
_BRIGHTEST = 40_000.0
_SEEING = 1 / 256  # the stars' core radius, as a share of the detector's width
_FWHM_PER_CORE = 2 * (2 ** (1 / 3) - 1) ** 0.5  # of a Moffat profile with a beta of 3


def _usual_core(spec: DetectorSpec) -> float:
    return max(1.5, spec.shape[1] * _SEEING)


def usual_seeing(spec: DetectorSpec) -> float:
    """The stars' FWHM in pixels, unless another is asked for."""
    return round(_usual_core(spec) * _FWHM_PER_CORE, 3)


def stars(spec: DetectorSpec, seeing: float | None = None) -> Floats:
    """Moffat stars on a flat sky, with a FWHM of `seeing` pixels.

    A star's flux is pi peak core^2 / 2, so a wider one is lower by the square of its width.
    """
    height, width = spec.shape
    rng = np.random.default_rng(_SKY_SEED + spec.field)
    scene = np.full((height, width), spec.sky_e_per_s, np.float32)
    core = _usual_core(spec) if seeing is None else seeing / _FWHM_PER_CORE
    dimming = (_usual_core(spec) / core) ** 2
    reach = int(12 * core)
    for _ in range(max(5, round(spec.stars_per_megapixel * height * width / 1e6))):
        y, x = rng.random(2) * (height, width)
        peak = dimming * min(_BRIGHTEST, _FAINTEST * rng.random() ** -1.3)
        rows = np.arange(max(0, int(y) - reach), min(height, int(y) + reach), dtype=np.float32)
        columns = np.arange(max(0, int(x) - reach), min(width, int(x) + reach), dtype=np.float32)
        radius2 = ((rows[:, None] - float(y)) ** 2 + (columns - float(x)) ** 2) / core**2
        box = np.s_[int(rows[0]) : int(rows[-1]) + 1, int(columns[0]) : int(columns[-1]) + 1]
        scene[box] += peak / (1 + radius2) ** 3
    return scene
