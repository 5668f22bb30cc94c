"""Streams frames into a FITS cube that can be finished from the disk alone.

Frames go to a part file, after room for the headers. A journal beside it holds a line of JSON
that describes the cube, then three 64-bit times for each frame.
"""

import json
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from pixelserver import storage
from pixelserver.arrays import Pixels
from pixelserver.decode import PixelMap
from pixelserver.messages import Card, Frame

from . import file, wcs
from .times import frame_times, made_now, mjd, observation_times

_DTYPE = np.dtype(">f4")


@dataclass
class Cube:
    """`rows` and `columns` give the place on the detector of each of the cube's."""

    target: storage.Target
    cards: list[Card]
    image_cards: list[Card]
    programs: dict[int, str]
    rows: list[int]
    columns: list[int]

    def headers(self, data: Pixels, times: tuple[int, int, int]) -> bytes:
        stamps = [*observation_times(times[0], times[2], split_date=True), made_now()]
        given = {card[0] for card in self.cards}
        hdus = [
            file.primary(self.cards + [card for card in stamps if card[0] not in given]),
            file.image(file.Plane(data, wcs.completed(self.image_cards, 3) + frame_times(*times))),
        ]
        for hdu in hdus:
            hdu.add_checksum()
        return "".join(hdu.header.tostring() for hdu in hdus).encode()

    def blank_headers(self) -> bytes:
        """They are as long as the true ones will be, so their times must count as known."""
        return self.headers(np.zeros((1, 1, 1), _DTYPE), (1, 1, 1))


def journal_of(part: BinaryIO) -> Path:
    return Path(part.name).with_suffix(".journal")


def record(part: BinaryIO, cube: Cube, pixel_map: PixelMap, batches: Iterable[list[Frame]]) -> None:
    with journal_of(part).open("xb") as journal:
        journal.write(json.dumps(asdict(cube)).encode() + b"\n")
        journal.flush()
        part.write(cube.blank_headers())
        for frames in batches:
            for frame in frames:
                part.write(pixel_map.decode(frame.data).astype(_DTYPE).data)
            part.flush()
            journal.write(
                np.array([(f.exposure_ns, f.start_ns, f.end_ns) for f in frames], ">i8").data
            )
            journal.flush()


def finish(part: BinaryIO) -> tuple[Path, int] | None:
    """Publishes the whole frames of a recorded cube. Without any, the files are removed."""
    journal = journal_of(part)
    line, _, stamps = journal.read_bytes().partition(b"\n") if journal.exists() else (b"", b"", b"")
    saved = None
    if len(stamps) >= 24:
        fields = json.loads(line)
        cube = Cube(**fields | {"programs": {int(k): v for k, v in fields["programs"].items()}})
        target = storage.Target(**fields["target"] | {"folder": str(journal.parent)})
        times = np.frombuffer(stamps[: len(stamps) // 24 * 24], ">i8").reshape(-1, 3)
        if _complete(part, cube, times):
            saved = storage.publish(part, target)
    Path(part.name).unlink(missing_ok=True)
    journal.unlink(missing_ok=True)
    return saved


def _complete(part: BinaryIO, cube: Cube, times: np.ndarray) -> bool:
    start = len(cube.blank_headers())
    frame_bytes = len(cube.rows) * len(cube.columns) * _DTYPE.itemsize
    times = times[: max(0, os.fstat(part.fileno()).st_size - start) // frame_bytes]
    if not len(times):
        return False
    size = len(times) * frame_bytes
    part.truncate(start + size)
    part.seek(start + size)
    part.write(bytes(-size % file.BLOCK))
    columns = {key: (times[:, n], "ns") for n, key in enumerate(("BEGIN", "SCAN", "END"))}
    tables = [
        file.table("FRAMES", columns | {"MJD": (mjd(times[:, 0]), "d")}),
        file.table("ROWS", {"Y": (np.array(cube.rows, np.int32), "pixel")}),
        file.table("COLUMNS", {"X": (np.array(cube.columns, np.int32), "pixel")}),
        *file.program_tables(cube.programs),
    ]
    part.write(file.serialised([file.primary([]), *tables])[file.BLOCK :])
    part.flush()
    data = np.memmap(part, _DTYPE, "r", start, (len(times), len(cube.rows), len(cube.columns)))
    headers = cube.headers(data, (int(times[0, 0]), int(times[0, 1]), int(times[-1, 2])))
    part.seek(0)
    part.write(headers)
    return True
