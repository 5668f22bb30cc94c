"""The router's side of dark and flat correction: P = (C - D) / (F - D), with its VAR and DQ."""

import math
from dataclasses import replace

from pixelserver.messages import Command, Repeat, Script, do

from .calibration import stored_as
from .plan import Levels, Output
from .settings import Settings

# The router's buffers above those that coadds use.
_ADDED_VARIANCE, _FACTOR, _PICTURE, _DARK, _INVERSE_FLAT = range(27, 32)
_NO_UNIT = "1"  # astropy takes a blank BUNIT for a missing one, and will not read the image


def setup(settings: Settings, beam: str) -> Script:
    """Puts one beam's D and 1 / (F - D) in their buffers."""
    script: list[Command] = []
    if settings.dark:
        script += do("FETCH", settings.dark.name(beam)), do("SET", _DARK)
    if settings.flat:
        script += do("FETCH", settings.flat.name(beam)), do("SUBTRACT", _DARK)
        script += do("SET", _INVERSE_FLAT), do("INVERSE", _INVERSE_FLAT)
    return tuple(script)


def corrected(output: Output, settings: Settings) -> Output:
    """Or kept as a calibration, if the frame's type says so."""
    if kind := settings.kept_as:
        keep = do("KEEP", stored_as(kind, settings.serial, output.beam, output.name))
        return replace(output, script=(*output.script, keep))
    if not settings.dark:
        return output
    return {"SCI": _picture, "VAR": _variance, "DQ": _flags}[output.name](output, settings)


def _picture(output: Output, settings: Settings) -> Output:
    """No one level saturates once a dark is taken off, and flat-fielded pixels have no unit."""
    script = *output.script, do("SUBTRACT", _DARK)
    if settings.flat:
        script += do("MULTIPLYBY", _INVERSE_FLAT), do("SET", _PICTURE)
        return replace(output, script=script, unit=_NO_UNIT, levels=None)
    assert settings.dark and output.levels
    dark, own_e, noise_e = settings.dark.header(output.beam), output.levels.noise_e, None
    if "LAYOUT" in dark and isinstance(added_e := dark.get("RDNOISE"), int | float) and own_e:
        noise_e = math.hypot(own_e, added_e)
    return replace(output, script=script, levels=Levels(noise_e, None))


def _variance(output: Output, settings: Settings) -> Output:
    """Vc + Vd; with a flat, (Vc + (1 - P)^2 Vd + P^2 Vf) / (F - D)^2."""
    dark, flat = settings.dark, settings.flat
    script: list[Command | Repeat] = [do("CLEAR", _ADDED_VARIANCE)]
    if dark and dark.errors:
        if flat:
            script += do("NEW", 1), do("SUBTRACT", _PICTURE), do("SET", _FACTOR)
        script.append(do("FETCH", dark.name(output.beam, "VAR")))
        if flat:
            script += _times_square_of(_FACTOR)
        script.append(do("ADDTO", _ADDED_VARIANCE))
    if flat and flat.errors:
        script += do("FETCH", flat.name(output.beam, "VAR")), *_times_square_of(_PICTURE)
        script.append(do("ADDTO", _ADDED_VARIANCE))
    script += *output.script, do("ADD", _ADDED_VARIANCE)
    if flat:
        return replace(output, script=(*script, *_times_square_of(_INVERSE_FLAT)), unit=_NO_UNIT)
    return replace(output, script=tuple(script))


def _times_square_of(buffer: int) -> list[Command]:
    return [do("MULTIPLYBY", buffer)] * 2


def _flags(output: Output, settings: Settings) -> Output:
    flags = (do("FLAG", c.name(output.beam, "DQ")) for c in settings.calibrations if c.errors)
    return replace(output, script=(*output.script, *flags))
