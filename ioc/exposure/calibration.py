"""A dark or a flat that a pixel server holds, and whether it suits an image."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import NamedTuple

from ioc.signals.refused import Refused
from pixelserver.arrays import Pixels
from pixelserver.messages import Value

Header = Mapping[str, Value]

_ADU = re.compile(r"(?:adu|dn|count|ct)s?(?:/pix(?:el)?)?(/(?:s|sec|second)|\.?s\^?-1)?")
_STEPS = (
    *("SUBBIAS", "SUBDARK", "SUBOSCAN", "FLATCOR", "GAINCOR"),  # ccdproc's
    *("BIASIM", "DARKIM", "FLATIM", "NORMLIZE"),  # DRAGONS's
    *("ZEROCOR", "DARKCOR"),  # IRAF's
)
"""The cards by which pipelines record that they have changed an image's level."""
_TYPES = "OBSTYPE", "IMGTYPE", "IMAGETYP"  # Gemini's, LSST's and IRAF's
_MISTAKEN = {"dark": ("FLAT",), "flat": ("DARK", "BIAS", "ZERO")}


def times_one_coadd(instrument: str) -> bool:
    """Whether this instrument's EXPTIME is one coadd's, as Gemini and DRAGONS have it."""
    return instrument.upper() in ("GNIRS", "NIRI")


def stored_as(kind: str, serial: int, beam: str, extension: str = "SCI") -> str:
    """The router's name for one image of a calibration."""
    return f"{kind} {serial} {beam} {extension}"


def maps_stored_as(serial: int) -> str:
    """The router's name for maps of non-linearity."""
    return f"linearity {serial}"


class Maps(NamedTuple):
    """Maps of non-linearity that a pixel server holds."""

    serial: int
    source: str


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
    def is_bias(self) -> bool:
        """Whether it is a dark of 0 s."""
        times_s = (_each_coadd_s(header) for header in self.headers.values())
        return self.kind == "dark" and all(s is not None and _same(s, 0.0) for s in times_s)

    @property
    def doubt(self) -> str:
        """The warning that it deserves, if any."""
        for header in self.headers.values():
            types = " ".join(str(header.get(keyword, "")) for keyword in _TYPES).upper()
            types = re.sub(r"FLAT.?DARK|DARK.?FLAT", "DARK", types)  # a dark as long as the flats
            if mistaken := [word for word in _MISTAKEN[self.kind] if word in types]:
                return f"the {self} was taken as a {mistaken[0]}"
            if clipped := header.get("NCLIPPED"):
                return f"the {self} had {clipped} pixels clipped when it was saved"
            if "SAMPMODE" not in header or _each_coadd_s(header) is None:
                return f"the {self} does not say how it was taken, so it may not match the images"
        return ""

    def check_unit(self) -> None:
        """Refuses one that could suit no image."""
        for header in self.headers.values():
            if (unit := _unit(header)) not in (None, "adu", "adu/s"):
                done = ": it has itself been corrected" if _corrected(header) else ""
                raise Refused(f"the {self} has BUNIT {unit!r:.40}, and must be in ADU{done}")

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
    if card := _corrected(theirs):
        yield f"it has itself been corrected, as its {card} says"
    had, wanted = _facts(theirs), _facts(ours)
    # The image's own BUNIT is that of its pixels once they are corrected.
    wanted["BUNIT"] = "adu/s" if wanted["SampleMode"] == "Ramp" else "adu"
    if wanted["SampleMode"] == "Ramp":
        del wanted["AcquireTime"], wanted["coadds"]
    if wanted["SampleMode"] != "Single":
        del wanted["NumReads"]
    for name, value in wanted.items():
        if (other := had[name]) is not None and value is not None and not _same(other, value):
            shown = (f"{v:g}" if isinstance(v, float) else v for v in (other, value))
            yield "it has {} {}, not {}".format(name, *shown)


def _facts(header: Header) -> dict[str, Value | None]:
    linearized = "Yes" if header.get("LINEARIZ") else "No"
    maps = PurePosixPath(str(header.get("LINFILE", ""))).name or "none"
    return {
        "SampleMode": header.get("SAMPMODE"),
        "AcquireTime": _each_coadd_s(header),
        "coadds": _coadds(header),
        "NumReads": next((value for key, value in header.items() if key.startswith("NDR")), None),
        "Linearize": linearized if "SAMPMODE" in header else None,
        "LinearityFile": maps if header.get("LINEARIZ") else None,
        "BUNIT": _unit(header),
        "DETSEC": header.get("DETSEC"),
        "CCDSUM": header.get("CCDSUM"),
    }


def _coadds(header: Header) -> Value | None:
    return header.get("NCOADDS", header.get("COADDS"))


def coadd_count(header: Header) -> float:
    """It is 1 unless the header has a number for it."""
    coadds = _coadds(header)
    return coadds if coadds and isinstance(coadds, int | float) else 1


def exptime_is_one_coadds(header: Header) -> bool:
    """It is always the total once DRAGONS has prepared a file."""
    return times_one_coadd(str(header.get("INSTRUME"))) and "PREPARE" not in header


def _each_coadd_s(header: Header) -> float | None:
    seconds = header.get("EXPTIME")
    if not isinstance(seconds, int | float):
        return None
    return seconds / (1 if exptime_is_one_coadds(header) else coadd_count(header))


def _unit(header: Header) -> str | None:
    """In our spelling, if it is one of ours."""
    unit = str(header.get("BUNIT", "")).strip()
    if match := _ADU.fullmatch(unit.lower().replace(" ", "")):
        return "adu/s" if match[1] else "adu"
    return unit or None


def _corrected(header: Header) -> str | None:
    """The keyword that says so."""
    if header.get("CORRECT", "None") != "None":
        return "CORRECT"
    undone = "", "FALSE", "F", "0", "NO", "NONE", "OMIT"
    return next((key for key in _STEPS if str(header.get(key, "")).upper() not in undone), None)


def _same(one: Value, other: Value) -> bool:
    """A measured time differs a little from the one asked for."""
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-3, abs_tol=1e-4)
    return one == other
