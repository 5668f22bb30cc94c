"""What both devices make of an acquisition."""

import time
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import Any
from uuid import uuid4

SPEC = "FITS"


class ExposureFailed(RuntimeError):
    """Its text is the IOC's message."""


def check(state: str, message: str, done: int, wanted: int, files: Sequence[str]) -> None:
    """A series that was refused, aborted, halted or stopped early fails the plan."""
    if state == "Error" or done != wanted:
        raise ExposureFailed(f"{message} ({done} of {wanted} images were taken)")
    if not files:
        raise ExposureFailed("no file was written: see fits1:AutoSave and cam1:Destinations")


class Taken:
    """What the last trigger took, as the keys of an event and the documents that it refers to.

    With `pixels`, the event also has a key for the images in the files.
    """

    def __init__(self, pixels: bool) -> None:
        self._pixels = pixels
        self.files: list[str] = []
        self.interrupted = False
        self._shape = 0, 0
        self._datum_id = ""
        self._assets: list[tuple[str, Any]] = []

    def begin(self) -> None:
        """A plan that was rewound triggers again, and the earlier files are in no event."""
        self.files = []
        self.interrupted = False
        self._assets = []

    def finish(self, shape: tuple[int, int]) -> None:
        """Each file gets a Resource. An event's key has only one Datum, so that lists them all."""
        self._shape = shape
        resources = [_resource(file) for file in self.files]
        self._assets = [("resource", resource) for resource in resources]
        if self._pixels:
            first = resources[0]["uid"]
            self._datum_id = f"{first}/0"
            paths = {"paths": list(self.files)}
            datum = {"resource": first, "datum_id": self._datum_id, "datum_kwargs": paths}
            self._assets.append(("datum", datum))

    def pop_assets(self) -> list[tuple[str, Any]]:
        assets, self._assets = self._assets, []
        return assets

    def read(self, name: str) -> dict[str, Any]:
        if self.interrupted:
            raise ExposureFailed("a pause ended the exposure, and the plan did not trigger again")
        values: dict[str, Any] = {f"{name}_files": list(self.files)}
        if self._pixels:
            values[f"{name}_pixels"] = self._datum_id
        return {key: {"value": value, "timestamp": time.time()} for key, value in values.items()}

    def describe(self, name: str, source: str) -> dict[str, Any]:
        count = len(self.files)
        array = {"source": source, "dtype": "array"}
        keys = {f"{name}_files": array | {"dtype_numpy": "<U1024", "shape": [count]}}
        if self._pixels:
            keys[f"{name}_pixels"] = array | {
                "dtype_numpy": "<f4",
                "shape": [count, *self._shape],
                "external": "FILESTORE:",
            }
        return keys


def _resource(file: str) -> dict[str, Any]:
    return {
        "uid": str(uuid4()),
        "spec": SPEC,
        "root": "/",
        "resource_path": str(PurePosixPath(file).relative_to("/")),
        "resource_kwargs": {},
        "path_semantics": "posix",
    }
