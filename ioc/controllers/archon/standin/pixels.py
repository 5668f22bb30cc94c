"""A stand-in's frames: each tap's bias, noise, and a scene that grows with the light."""

import numpy as np

from pixelserver.arrays import Pixels
from sequencer.archon.taps import Geometry
from sequencer.detectors.noise import Noise

BIAS_ADU, NOISE_ADU, ELECTRONS_PER_ADU, SKY_ADU_PER_S = 1000, 5, 2, 100
_STARS, _BAND = 12, 64


def scene(lines: int, pixels: int, tap: int) -> Pixels:
    """In ADU per second, as the tap reads it. The sky brightens by a fifth along each line."""
    rate = np.tile(np.linspace(1, 1.2, pixels, dtype=np.float32) * SKY_ADU_PER_S, (lines, 1))
    for y, x, peak in np.random.default_rng(tap).random((_STARS, 3)) * (lines, pixels, 3000):
        rows, columns = (slice(max(0, int(at) - 8), int(at) + 9) for at in (y, x))
        down, across = np.arange(lines)[rows, None] - y, np.arange(pixels)[columns] - x
        rate[rows, columns] += peak * np.exp(-(down**2 + across**2) / 6)
    return rate


class Charge:
    """The shot noise that an infrared array has gathered since its reset, in ADU for each tap.

    A read leaves it in place, so it is part of every later read.
    """

    def __init__(self, geometry: Geometry) -> None:
        self.light_s = 0.0
        self.shot = np.zeros((len(geometry.taps), geometry.lines, geometry.pixels), np.float32)


def frame(geometry: Geometry, light_s: float, number: int, charge: Charge | None = None) -> Pixels:
    """A pixel is the video signal times its tap's gain, plus its offset.

    A file gives a gain the sign that suits the wiring of its video. The stand-in is taken to be
    wired to match, so only the gain's size counts. Frames that share a `charge` are made in order.
    """
    image, noise = np.empty(geometry.shape, f"<u{geometry.sample_bytes}"), Noise([number])
    top = min(float(np.iinfo(image.dtype).max), 4e9)
    for index, tap in enumerate(geometry.taps):
        tile = image[tap.y : tap.y + geometry.lines, tap.x : tap.x + geometry.pixels]
        tile = tile[:: -1 if tap.flip_y else 1, :: -1 if tap.flip_x else 1]
        rate = scene(geometry.lines, geometry.pixels, index)
        for start in range(0, geometry.lines, _BAND):
            lines = slice(start, start + _BAND)
            band = rate[lines] * np.float32(light_s)
            if charge:
                gathered = rate[lines] * np.float32(light_s - charge.light_s)
                shot = charge.shot[index, lines]
                shot += noise.normal(band.shape) * np.sqrt(gathered / ELECTRONS_PER_ADU)
                band += shot + noise.normal(band.shape) * NOISE_ADU
            else:
                band += noise.normal(band.shape) * np.sqrt(NOISE_ADU**2 + band / ELECTRONS_PER_ADU)
            band *= abs(tap.gain)
            band += BIAS_ADU * abs(tap.gain) + tap.offset_adu + 0.5
            tile[lines] = band.clip(0, top)
    if charge:
        charge.light_s = light_s
    return image
