"""What both devices make of an acquisition."""

from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import Any
from uuid import uuid4


class ExposureFailed(RuntimeError):
    """Its text is the IOC's message."""


def check(state: str, message: str, done: int, wanted: int, files: Sequence[str]) -> None:
    """A series that was refused, aborted, halted or stopped early fails the plan."""
    if state == "Error" or done != wanted:
        raise ExposureFailed(f"{message} ({done} of {wanted} images were taken)")
    if not files:
        raise ExposureFailed("no file was written: see fits1:AutoSave and cam1:Destinations")


def resources(files: Sequence[str]) -> list[tuple[str, Any]]:
    """A Resource document for each file."""
    common = {"spec": "FITS", "root": "/", "resource_kwargs": {}, "path_semantics": "posix"}
    paths = (str(PurePosixPath(file).relative_to("/")) for file in files)
    return [("resource", common | {"uid": str(uuid4()), "resource_path": path}) for path in paths]


def files_key(source: str, count: int) -> dict[str, Any]:
    """Describes the list of paths that each event has."""
    return {"source": source, "dtype": "array", "dtype_numpy": "<U1024", "shape": [count]}
