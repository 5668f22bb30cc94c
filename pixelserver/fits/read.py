"""Reads the images that users supply."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from pixelserver.arrays import Pixels
from pixelserver.refusal import Refusal

_ANCILLARY = re.compile(
    r"(.*[_. -])?((I|INV)?VAR(IANCE)?|UNC(ERT(AIN(TY|TIES)?)?)?|ERR(OR)?|SIG(MA)?|STD(DEV|ERR)?"
    r"|RMS|NOISE|WEIGHT|WHT|.*MASK|.*DQ|QUAL(ITY)?|FLAG|BPM|BAD|(BAD|HOT|DEAD)_?PIX(EL)?|MAP|PSF"
    r"|EXPMAP|NCOMB(INE)?)S?(MAP|IMG|IMAGE)?([_. -].*|\d+)?"
)
"""The names of extensions that say something about an image, and are not one themselves."""


@contextmanager
def opened(path: Path) -> Iterator[tuple[Any, list[Any]]]:
    """The primary header, and the HDUs that hold images. A damaged file raises Refusal."""
    if not path.is_file():
        raise Refusal(f"there is no file {path}")
    try:
        with warnings.catch_warnings(action="ignore"), fits.open(path, memmap=False) as hdus:
            yield hdus[0].header, [hdu for hdu in hdus if hdu.is_image and hdu.shape]
    except Refusal:
        raise
    except Exception as error:  # astropy raises many kinds for a damaged file
        raise Refusal(f"{path.name} is not a readable FITS file: {error}") from None


def pictures(images: Sequence[Any], *names: str) -> list[Any]:
    """Those with the first of these names that any has; or else all that are not ancillary."""
    for name in (*names, "SCI", "PRIMARY", "IMAGE", "DATA"):
        if named := [hdu for hdu in images if hdu.name.upper() == name]:
            return named
    return [hdu for hdu in images if not _ANCILLARY.fullmatch(hdu.name.upper())]


def stacked(path: Path, images: Sequence[Any], shape: tuple[int, ...], wanted: str = "") -> Pixels:
    """The first image; for a 3-D shape, that many. The sizes are checked before any is read."""
    count = shape[0] if len(shape) == 3 else 1
    found = [tuple(hdu.shape) for hdu in images[:count]]
    if found != [shape[-2:]] * count:
        held = f"{len(images)} of {'x'.join(map(str, found[0][::-1]))}" if found else "none"
        wanted = wanted or f"{count} image"
        raise Refusal(f"{path.name} must hold {wanted} of {shape[-1]}x{shape[-2]}; it has {held}")
    return np.array([hdu.data for hdu in images[:count]], np.float32).reshape(shape)


def read_image(path: Path, shape: tuple[int, ...], version: int = 1) -> Pixels:
    """Of several, the one whose EXTVER is `version` is preferred."""
    with opened(path) as (_, images):
        return stacked(path, sorted(pictures(images), key=lambda hdu: hdu.ver != version), shape)
