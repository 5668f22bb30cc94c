"""Reads the images that users supply: scenes and calibrations."""

import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits

from pixelserver.arrays import Pixels
from pixelserver.refusal import Refusal


def read_image(
    path: Path, shape: tuple[int, ...], version: int = 1, names: tuple[str, ...] = ()
) -> Pixels:
    """An image of exactly `shape`; for a 3-D shape, that many images, stacked.

    They are the extensions `names`, if any are given. Of several SCI extensions, the one with
    EXTVER `version` is preferred. Raises Refusal, before reading any pixels if the size is wrong.
    """
    if not path.is_file():
        raise Refusal(f"there is no file {path}")
    count = shape[0] if len(shape) == 3 else 1
    try:
        with warnings.catch_warnings(action="ignore"), fits.open(path, memmap=False) as hdus:
            images = [hdu for hdu in hdus if hdu.is_image and hdu.shape]
            if names:
                images = [hdu for name in names for hdu in images if hdu.name == name]
            elif count == 1:
                images.sort(key=lambda hdu: (hdu.name, hdu.ver) != ("SCI", version))
            found = [tuple(hdu.shape) for hdu in images[:count]]
            if found == [shape[-2:]] * count:
                return np.array([hdu.data for hdu in images[:count]], np.float32).reshape(shape)
    except Exception as error:  # astropy raises many kinds for a damaged file
        raise Refusal(f"{path.name} is not a readable FITS file: {error}") from None
    held = f"{len(images)} of {'x'.join(map(str, found[0][::-1]))}" if found else "none"
    wanted = f"the images {', '.join(names)}" if names else f"{count} image"
    raise Refusal(f"{path.name} must hold {wanted} of {shape[-1]}x{shape[-2]}; it has {held}")
