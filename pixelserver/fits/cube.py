"""Streams frames into a FITS cube that can be finished from the disk alone.

Frames go to a part file, after room for the headers. A journal beside it holds a line of JSON
that describes the cube, then three 64-bit times for each frame.
"""

import errno
import json
import math
import os
import shutil
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from pixelserver import storage
from pixelserver.arrays import Pixels
from pixelserver.decode import PixelMap
from pixelserver.messages import Card, Frame

from . import file, wcs
from .times import frame_times, made_now, mjd, observation_times

_DTYPE = np.dtype(">f4")
_STAMPS_BYTES = 3 * 8


@dataclass
class Cube:
    """`rows` and `columns` give the place on the detector of each of the cube's."""

    target: storage.Target
    cards: list[Card]
    image_cards: list[Card]
    programs: dict[int, str]
    rows: list[int]
    columns: list[int]
    exposure: str | None = None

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


class Finished(NamedTuple):
    path: Path
    number: int
    cube: Cube
    frames: int


class Recording:
    """A part file and its journal. They are written through their descriptors, with no buffer.

    So a full disk leaves nothing unflushed, and a folder that is renamed or removed loses nothing.
    """

    def __init__(self, part: BinaryIO) -> None:
        self._part = part
        self._journal = Path(part.name).with_suffix(".journal").open("a+b", buffering=0)

    def close(self) -> None:
        self._journal.close()

    def record(self, cube: Cube, pixel_map: PixelMap, batches: Iterable[list[Frame]]) -> None:
        _append(self._journal, json.dumps(asdict(cube)).encode() + b"\n")
        _append(self._part, cube.blank_headers())
        for frames in batches:
            for frame in frames:
                _append(self._part, pixel_map.decode(frame.data).astype(_DTYPE).tobytes())
                stamps = frame.exposure_ns, frame.start_ns, frame.end_ns
                _append(self._journal, np.array(stamps, ">i8").tobytes())

    def finish(self, root: Path) -> Finished | None:
        """Publishes the whole frames. Without any, the files are only removed."""
        self._journal.seek(0)
        line, _, stamps = self._journal.read().partition(b"\n")
        count = len(stamps) // _STAMPS_BYTES
        finished = None
        if count:
            fields = json.loads(line)
            fields["programs"] = {int(key): text for key, text in fields["programs"].items()}
            cube = Cube(**fields | {"target": storage.Target(**fields["target"])})
            times = np.frombuffer(stamps, ">i8", 3 * count).reshape(-1, 3)
            if frames := self._complete_what_fits(cube, times):
                finished = Finished(*self._publish(cube.target, root), cube, frames)
        if not finished:
            storage.remove(self._part)
        storage.remove(self._journal)
        return finished

    def _publish(self, target: storage.Target, root: Path) -> tuple[Path, int]:
        if place := storage.place_of(self._part):
            return storage.publish(self._part, replace(target, folder=str(place.parent)))

        def copy(file: BinaryIO, _: int) -> None:
            self._part.seek(0)
            shutil.copyfileobj(self._part, file)

        return storage.rescue(copy, next(target.names())[0].stem, root)

    def _complete_what_fits(self, cube: Cube, times: np.ndarray) -> int:
        """Gives the count of frames. On a full disk, the last give their room to the tables."""
        start = len(cube.blank_headers())
        frame_bytes = len(cube.rows) * len(cube.columns) * _DTYPE.itemsize
        written = max(0, os.fstat(self._part.fileno()).st_size - start) // frame_bytes
        frames = min(written, len(times))
        while frames:
            tables = _tables(cube, times[:frames])
            os.ftruncate(self._part.fileno(), start + frames * frame_bytes)
            try:
                _append(self._part, bytes(-frames * frame_bytes % file.BLOCK) + tables)
            except OSError as error:
                needed = math.ceil(len(tables) / frame_bytes)
                if error.errno not in (errno.ENOSPC, errno.EDQUOT) or needed >= frames:
                    os.ftruncate(self._part.fileno(), start + frames * frame_bytes)
                    raise
                frames -= needed
                continue
            shape = frames, len(cube.rows), len(cube.columns)
            data = np.memmap(self._part, _DTYPE, "r", start, shape)
            span = int(times[0, 0]), int(times[0, 1]), int(times[frames - 1, 2])
            os.pwrite(self._part.fileno(), cube.headers(data, span), 0)
            break
        return frames


def _append(to: BinaryIO, data: bytes) -> None:
    os.lseek(to.fileno(), 0, os.SEEK_END)
    unwritten = memoryview(data)
    while unwritten:
        unwritten = unwritten[os.write(to.fileno(), unwritten) :]


def _tables(cube: Cube, times: np.ndarray) -> bytes:
    columns = {key: (times[:, n], "ns") for n, key in enumerate(("BEGIN", "SCAN", "END"))}
    tables = [
        file.table("FRAMES", columns | {"MJD": (mjd(times[:, 0]), "d")}),
        file.table("ROWS", {"Y": (np.array(cube.rows, np.int32), "pixel")}),
        file.table("COLUMNS", {"X": (np.array(cube.columns, np.int32), "pixel")}),
        *file.program_tables(cube.programs),
    ]
    return bytes(file.serialised([file.primary([]), *tables])[file.BLOCK :])
