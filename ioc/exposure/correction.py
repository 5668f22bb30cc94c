"""The stages that correct an image with a dark and a flat, or keep it as one of them."""

import math
from collections.abc import Sequence
from dataclasses import replace

from pixelserver.stages.correct import Correct, Keep, Names
from pixelserver.stages.stage import Stage

from .calibration import Calibration, stored_as
from .plan import Levels, Output
from .settings import Settings

_NO_UNIT = "1"  # astropy takes a blank BUNIT for a missing one, and will not read the image
_EXTENSIONS = "SCI", "VAR", "DQ"


def stages(settings: Settings, beams: Sequence[str]) -> tuple[Stage, ...]:
    if kind := settings.kept_as:
        names = {b: {e: stored_as(kind, settings.serial, b, e) for e in _EXTENSIONS} for b in beams}
        return (Keep(names),)
    if not settings.dark:
        return ()
    flat = _names(settings.flat, beams) if settings.flat else None
    return (Correct(dark=_names(settings.dark, beams), flat=flat),)


def _names(calibration: Calibration, beams: Sequence[str]) -> Names:
    extensions = _EXTENSIONS if calibration.errors else ("SCI",)
    return {beam: {name: calibration.name(beam, name) for name in extensions} for beam in beams}


def corrected(output: Output, settings: Settings) -> Output:
    """No one level saturates once a dark is taken off, and flat-fielded pixels have no unit."""
    if settings.kept_as or not settings.dark or output.name == "DQ":
        return output
    if settings.flat:
        return replace(output, unit=_NO_UNIT, levels=None)
    if not output.levels:
        return output
    dark = settings.dark.header(output.beam)
    own_e = output.levels.noise_e
    noise_e = None
    if "LAYOUT" in dark and isinstance(added_e := dark.get("RDNOISE"), int | float) and own_e:
        noise_e = math.hypot(own_e, added_e)
    return replace(output, levels=Levels(noise_e, None))
