"""A dark or a flat that a pixel server holds, and whether it suits an image."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ioc.signals.refused import Refused
from pixelserver.arrays import Pixels
from pixelserver.messages import Value

Header = Mapping[str, Value]


def stored_as(kind: str, serial: int, beam: str, extension: str = "SCI") -> str:
    """The router's name for one image of a calibration."""
    return f"{kind} {serial} {beam} {extension}"


@dataclass(frozen=True, eq=False)
class Calibration:
    """`kind` is dark or flat, and `headers` has each beam's cards.

    `read` marks the pixels that it covers, and `errors` says that it has a VAR and a DQ.
    """

    kind: str
    serial: int
    source: str
    headers: Mapping[str, Header]
    read: Pixels
    errors: bool = False

    def name(self, beam: str, extension: str = "SCI") -> str:
        return stored_as(self.kind, self.serial, self._own(beam), extension)

    def header(self, beam: str) -> Header:
        return self.headers[self._own(beam)]

    def _own(self, beam: str) -> str:
        """One that has a single beam serves all."""
        if beam in self.headers:
            return beam
        if len(self.headers) > 1:
            raise Refused(f"the {self} has the beams {' '.join(self.headers)}, and no {beam}")
        return next(iter(self.headers))

    def __str__(self) -> str:
        return f"{self.kind} ({self.source})"

    @property
    def doubt(self) -> str:
        """The warning that it deserves, if any."""
        if all({"SAMPMODE", "EXPTIME"} <= header.keys() for header in self.headers.values()):
            return ""
        return f"the {self} does not say how it was taken, so it may not match the images"

    def check(self, headers: Mapping[str, Header], read: Pixels) -> None:
        """Refuses an image with these headers, by beam, and these pixels, if it would be wrong."""
        if read.shape != self.read.shape:
            sizes = ("x".join(map(str, mask.shape[::-1])) for mask in (self.read, read))
            raise Refused("the {} is {}, and this image is {}".format(self, *sizes))
        if missing := int((read & ~self.read).sum()):
            raise Refused(f"the {self} does not cover {missing} of the pixels being read")
        for beam, header in headers.items():
            if differences := list(_differences(self.header(beam), header)):
                raise Refused(f"the {self} does not match this image: {'; '.join(differences)}")


def _differences(theirs: Header, ours: Header) -> Iterator[str]:
    """A ramp gives a rate, and only Single's level depends on the number of reads."""
    if theirs.get("CORRECT", "None") != "None":
        yield "it has itself been corrected"
    had, wanted = _facts(theirs), _facts(ours)
    if wanted["SampleMode"] == "Ramp":
        del wanted["AcquireTime"], wanted["coadds"]
    if wanted["SampleMode"] != "Single":
        del wanted["NumReads"]
    for name, value in wanted.items():
        if (other := had[name]) is not None and value is not None and not _same(other, value):
            shown = (f"{v:g}" if isinstance(v, float) else v for v in (other, value))
            yield "it has {} {}, not {}".format(name, *shown)


def _facts(header: Header) -> dict[str, Value | None]:
    coadds, total_s = header.get("NCOADDS", header.get("COADDS")), header.get("EXPTIME")
    each_s = None
    if isinstance(total_s, int | float):
        each_s = total_s / (coadds if coadds and isinstance(coadds, int) else 1)
    linearized = "Yes" if header.get("LINEARIZ") else "No"
    return {
        "SampleMode": header.get("SAMPMODE"),
        "AcquireTime": each_s,
        "coadds": coadds,
        "NumReads": next((value for key, value in header.items() if key.startswith("NDR")), None),
        "Linearize": linearized if "SAMPMODE" in header else None,
        "DETSEC": header.get("DETSEC"),
        "CCDSUM": header.get("CCDSUM"),
    }


def _same(one: Value, other: Value) -> bool:
    """A measured time differs a little from the one asked for."""
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-3, abs_tol=1e-4)
    return one == other
