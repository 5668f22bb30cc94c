"""Every kind of stage. A file in this folder adds one by subclassing `Stage`."""

from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Any

from pydantic import TypeAdapter

from pixelserver.refusal import Refusal

from .stage import Stage


@cache
def stages() -> dict[str, TypeAdapter[Stage]]:
    """What checks each one's fields, by its name."""
    for module in iter_modules([str(Path(__file__).parent)]):
        import_module(f"{__package__}.{module.name}")
    return {kind.__name__: TypeAdapter(kind) for kind in Stage.__subclasses__()}


def parse(sent: Any) -> Stage:
    """From its fields on the wire, among which `stage` is its name."""
    fields = dict(sent)
    name = fields.pop("stage")
    if name not in stages():
        raise Refusal(f"this pixel server lacks the stage {name}")
    return stages()[name].validate_python(fields)
