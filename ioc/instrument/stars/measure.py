"""Measures one star of an image. Plain arrays in, figures out."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from pixelserver.arrays import Pixels

from . import moffat
from .moffat import LOG_FWHM, STARS, Patch
from .search import despiked, peaks, spread

_LEAST_SIDE = 5
_LEAST_FWHM = 1.1  # pixels of the image: anything sharper is a hot pixel or a cosmic ray
_MOST_FWHM = 80
_LEAST_SIGNIFICANCE = 8  # of the height, in standard errors
_MOST_MISFIT = 0.12  # of the height: the core's rms residual, beyond its noise
_NEARLY_FULL = 0.9  # of the saturation level: a Fowler pixel that saturates falls back below it
_MOST_FITS = 8
_MOST_PIXELS = 6000  # in one fit, which takes every second or third pixel of a wider window
_MOST_NEIGHBOURS = 5
_MOST_RIVALS = 3
_RIVAL = 0.7  # a peak so high, against the first star's, may yet prove to be the brighter


class Star(NamedTuple):
    """`x` and `y` are the image's column and row, with 0 at the centre of the first pixel.

    `fwhm` is in unbinned pixels. `peak` is what a pixel centred on the star would hold, and `flux`
    is all its light, both less the sky.
    """

    x: float
    y: float
    fwhm: float
    peak: float
    flux: float


class NoStar(Enum):
    NONE = "No star"
    SATURATED = "The star is saturated"
    MISSHAPEN = "The source is saturated, or is not shaped like a star"


def measure(
    image: Pixels,
    near: tuple[float, float] | None = None,
    saturation: float = math.inf,
    binning: tuple[int, int] = (1, 1),
) -> Star | NoStar:
    """The star nearest a column and row, or else the brightest unsaturated one.

    Pixels that are not finite are left out. `binning` is along x, then y.
    """
    if min(image.shape) < _LEAST_SIDE:
        return NoStar.NONE
    image = np.asarray(image, np.float32)
    x, y, height = peaks(image)
    rank = -height
    if near:
        rank = np.hypot((x - near[0]) * binning[0], (y - near[1]) * binning[1])
    waiting = np.argsort(rank, kind="stable")
    stars: list[Star] = []
    failure, failures = NoStar.NONE, 0
    while waiting.size and failures < _MOST_FITS and len(stars) < _MOST_RIVALS:
        first = waiting[0]
        place = _survey(image, int(x[first]), int(y[first]))
        result = _measured(image, place, saturation, binning)
        apart = np.hypot(x[waiting] - x[first], y[waiting] - y[first])
        waiting = waiting[apart > max(2, place.fwhm)]
        if near and result is not NoStar.NONE:
            return result
        if isinstance(result, Star):
            stars.append(result)
            waiting = waiting[height[waiting] > _RIVAL * height[first]]
            continue
        if result is not NoStar.NONE:
            failure = result
        if result is not NoStar.SATURATED:
            failures += 1
    return max(stars, key=lambda star: star.flux) if stars else failure


class _Place(NamedTuple):
    """A first guess at a star, in pixels of the image."""

    x: int
    y: int
    fwhm: float
    height: float


def _window(image: Pixels, x: int, y: int, reach: int) -> tuple[Pixels, Pixels, Pixels]:
    """The pixels about a place, with their columns and rows counted from it."""
    top, left = max(0, y - reach), max(0, x - reach)
    values = image[top : y + reach + 1, left : x + reach + 1].astype(np.float64)
    rows, columns = np.mgrid[: values.shape[0], : values.shape[1]]
    return values, columns + (left - x), rows + (top - y)


def _survey(image: Pixels, x: int, y: int) -> _Place:
    """Finds where the rings about a peak fall to half its height, in ever wider windows.

    A peak that stands out in none of them has no height.
    """
    for reach in (6, 12, 24, 48, 96):
        values, dx, dy = _window(image, x, y, reach)
        known = np.isfinite(values)
        if not known.any():
            break
        rings, values = np.rint(np.hypot(dx, dy)).astype(int)[known], values[known]
        counts = np.bincount(rings)
        radii = np.flatnonzero(counts)
        middles = (np.cumsum(counts) - (counts + 1) // 2)[radii]
        medians = values[np.lexsort((values, rings))][middles]
        medians -= medians[radii <= max(reach, radii[0])].min()
        top = int(medians[: reach // 2].argmax())
        if top == 0 and reach > 6 and len(medians) > 1:
            top = 1  # a wide star's first ring is as high as its centre, and less noisy
        height = float(medians[top])
        fallen = radii[top:][medians[top:] <= height / 2]
        fwhm = max(1.5, 2.0 * fallen[0] - 1) if fallen.size else float(reach)
        noise = spread(np.diff(values)) / math.sqrt(2)
        if fwhm < 0.7 * reach and height > 3 * noise / math.sqrt(reach / 6):
            return _Place(x, y, fwhm, height)
    return _Place(x, y, fwhm=0, height=0)


def _measured(
    image: Pixels, place: _Place, saturation: float, binning: tuple[int, int]
) -> Star | NoStar:
    if place.height <= 0 or place.fwhm > _MOST_FWHM:
        return NoStar.NONE
    values, dx, dy = _window(image, place.x, place.y, math.ceil(2 * place.fwhm) + 4)
    known = np.isfinite(values)
    if np.count_nonzero(known) < _LEAST_SIDE**2:
        return NoStar.NONE
    sky = float(np.percentile(values[known], 25))
    noise = max(spread(np.diff(values)[known[:, 1:] & known[:, :-1]]) / 2**0.5, place.height / 1e3)
    excess = np.where(known, values - sky, 0)
    usable = known & (excess < 5 * np.maximum(despiked(excess), 0) + 6 * noise)
    full = usable & (values >= _NEARLY_FULL * saturation)
    if full[np.hypot(dx, dy) <= max(1.5, 0.75 * place.fwhm)].any():
        return NoStar.SATURATED
    stride = math.ceil(math.sqrt(values.size / _MOST_PIXELS))
    usable &= ~full & (dx % stride == 0) & (dy % stride == 0)
    if np.count_nonzero(usable) < _LEAST_SIDE**2:
        return NoStar.NONE
    across, down = binning
    patch = Patch(
        dx[usable] * across, dy[usable] * down, values[usable], noise, binning, saturation
    )
    fwhm = place.fwhm * math.sqrt(across * down)
    start = np.array([math.log(fwhm), moffat.USUAL_WINGS, sky, 0, 0, place.height, 0, 0])
    parameters, errors = patch.fit(start)
    if parameters[STARS] < _LEAST_SIGNIFICANCE / 2 * errors[STARS]:
        return NoStar.NONE
    parameters, errors = _with_neighbours(patch, parameters, errors)
    if not _is_source(patch, parameters, errors, fwhm, stride):
        return NoStar.NONE
    if not _has_its_shape(patch, parameters):
        return NoStar.MISSHAPEN
    x, y = parameters[STARS + 1 : STARS + 3]
    column, row = place.x + float(x) / across, place.y + float(y) / down
    if not (-0.5 <= column <= image.shape[1] - 0.5 and -0.5 <= row <= image.shape[0] - 0.5):
        return NoStar.NONE
    centred = Patch(np.array([x]), np.array([y]), np.zeros(1), noise, binning)
    peak = float(centred.model(parameters[: STARS + 3])[1][0])
    return Star(
        x=column,
        y=row,
        fwhm=math.exp(parameters[LOG_FWHM]),
        peak=peak,
        flux=moffat.flux(parameters) / (across * down),
    )


def _with_neighbours(patch: Patch, parameters: Pixels, errors: Pixels) -> tuple[Pixels, Pixels]:
    """Adds a star wherever the fit leaves light over, since that would widen the first one."""
    for _ in range(_MOST_NEIGHBOURS):
        sky, light, _ = patch.model(parameters)
        fwhm = math.exp(parameters[LOG_FWHM])
        if not _LEAST_FWHM / 2 < fwhm < np.ptp(patch.x) + np.ptp(patch.y):
            break
        residuals = patch.values - sky - light
        side = max(fwhm / 2, 2 * max(patch.binning))
        columns = ((patch.x - patch.x.min()) // side).astype(int)
        cells = ((patch.y - patch.y.min()) // side).astype(int) * (columns.max() + 1) + columns
        deviations = (residuals / patch.errors(light)).clip(-6, 6)
        x, y = parameters[STARS + 1 : STARS + 3]
        deviations[np.hypot(patch.x - x, patch.y - y) < 0.6 * fwhm] = 0
        scores = np.bincount(cells, deviations) / np.sqrt(np.bincount(cells).clip(1))
        if scores.max() < 5:
            break
        cell = cells == scores.argmax()
        height = max(np.median(residuals[cell]), patch.noise)
        neighbour = [height, patch.x[cell].mean(), patch.y[cell].mean()]
        parameters, errors = patch.fit(np.concatenate((parameters, neighbour)))
    return parameters, errors


def _is_source(
    patch: Patch, parameters: Pixels, errors: Pixels, guessed_fwhm: float, stride: int
) -> bool:
    """Whether the fit is significant, is as wide as a star, and lies on the peak's pixels."""
    height, x, y = parameters[STARS : STARS + 3]
    fwhm, pixel = math.exp(parameters[LOG_FWHM]), max(patch.binning)
    distance = np.hypot(patch.x - x, patch.y - y)
    return bool(
        _LEAST_FWHM * min(patch.binning) <= fwhm <= min(2 * guessed_fwhm, distance.max())
        and height > _LEAST_SIGNIFICANCE * errors[STARS]
        and math.hypot(x, y) <= max(1.5 * pixel, 0.75 * fwhm)
        and distance.min() <= 1.2 * pixel * stride
    )


def _has_its_shape(patch: Patch, parameters: Pixels) -> bool:
    """A flat top or a crater betrays a saturated star where no level is known."""
    height, x, y = parameters[STARS : STARS + 3]
    core = max(1.5 * max(patch.binning), 0.75 * math.exp(parameters[LOG_FWHM]))
    sky, light, _ = patch.model(parameters)
    misfit = (patch.values - sky - light)[np.hypot(patch.x - x, patch.y - y) <= core]
    return bool(np.mean(misfit**2) <= (_MOST_MISFIT * height) ** 2 + 3 * patch.noise**2)
