"""Every kind of stage, by its name on the wire."""

from functools import cache
from typing import Any

from pydantic import TypeAdapter

from pixelserver.refusal import Refusal

from .coadd import Coadd
from .correct import Correct, Keep
from .linearize import Linearize
from .ramp import Ramp
from .reads import KeepReads
from .stage import Stage

STAGES = {kind.__name__: kind for kind in (KeepReads, Linearize, Coadd, Ramp, Correct, Keep)}


def parse(sent: Any) -> Stage:
    """From its fields on the wire, among which `stage` is its name."""
    fields = dict(sent)
    return _checker(fields.pop("stage")).validate_python(fields)


@cache
def _checker(name: str) -> TypeAdapter[Stage]:
    if name not in STAGES:
        raise Refusal(f"this pixel server lacks the stage {name}")
    return TypeAdapter(STAGES[name])
