"""Streams frames into a FITS cube that can be finished from the disk alone.

Frames go to a part file, after room for the headers. A journal beside it holds a line of JSON
that describes the cube, then each frame's three times, and any other numbers, in 64 bits each.
"""

import errno
import json
import math
import os
import shutil
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from pixelserver import storage
from pixelserver.arrays import Pixels
from pixelserver.decode import PixelMap
from pixelserver.messages import Card, Frame

from . import checksum, file, wcs
from .times import frame_times, made_now, mjd, observation_times

_LATER_CARDS: list[Card] = [(f"SPARE{n}", 0, "") for n in range(72)]  # that `finish` has room for


@dataclass
class Cube:
    """`rows` and `columns` give the place on the detector of each of the cube's.

    One `of_reads` has an exposure's raw reads, each of which also has a coadd and a place in it.
    """

    target: storage.Target
    cards: list[Card]
    image_cards: list[Card]
    programs: dict[int, str]
    rows: list[int]
    columns: list[int]
    exposure: str | None = None
    dtype: str = ">f4"
    of_reads: bool = False

    @property
    def stamps(self) -> int:
        """The numbers that the journal has for each frame."""
        return 5 if self.of_reads else 3

    @property
    def frame_bytes(self) -> int:
        return len(self.rows) * len(self.columns) * np.dtype(self.dtype).itemsize

    def headers(
        self, frames: int, data_sum: int, times: tuple[int, int, int], later: list[Card]
    ) -> bytes:
        """They have one length, whatever the arguments, so that room can be left for them."""
        spare = _LATER_CARDS if self.of_reads else []
        room = len(checksum.sealed(self._primary((1, 1, 1), spare), 0))
        image_cards = wcs.completed(self.image_cards, 3) + frame_times(*times)
        image = file.image(file.Plane(np.zeros((1, 1, 1), self.dtype), image_cards)).header
        image.update(NAXIS1=len(self.columns), NAXIS2=len(self.rows), NAXIS3=frames)
        primary = checksum.sealed(self._primary(times, later), 0, room)
        return primary + checksum.sealed(image, data_sum)

    def _primary(self, times: tuple[int, int, int], later: list[Card]) -> Any:
        stamps = [*observation_times(times[0], times[2], split_date=True), made_now()]
        given = {card[0] for card in self.cards}
        own = [card for card in stamps if card[0] not in given]
        return file.primary(self.cards + own + later).header

    def blank_headers(self) -> bytes:
        """Their times must count as known, or they would lack some cards."""
        return self.headers(1, 0, (1, 1, 1), [])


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
        self.begin(cube)
        for frames in batches:
            for frame in frames:
                stamps = frame.exposure_ns, frame.start_ns, frame.end_ns
                self.add(pixel_map.decode(frame.data), stamps)

    def begin(self, cube: Cube) -> None:
        self._dtype = np.dtype(cube.dtype)
        _append(self._journal, json.dumps(asdict(cube)).encode() + b"\n")
        _append(self._part, cube.blank_headers())

    def add(self, image: Pixels, stamps: tuple[int, ...]) -> None:
        if self._dtype.kind == "u":  # which FITS stores less half their range
            image = image ^ (1 << 8 * self._dtype.itemsize - 1)
        _append(self._part, image.astype(self._dtype).tobytes())
        _append(self._journal, np.array(stamps, ">i8").tobytes())

    def sync(self) -> None:
        for each in self._part, self._journal:
            os.fsync(each.fileno())

    def finish(self, root: Path, cards: Iterable[Card] = ()) -> Finished | None:
        """Publishes the whole frames, with a few more cards. Without any, the files are removed."""
        self._journal.seek(0)
        line, whole, stamps = self._journal.read().partition(b"\n")
        finished = None
        if whole:
            fields = json.loads(line)
            fields["programs"] = {int(key): text for key, text in fields["programs"].items()}
            cube = Cube(**fields | {"target": storage.Target(**fields["target"])})
            count = len(stamps) // 8 // cube.stamps * cube.stamps
            times = np.frombuffer(stamps, ">i8", count).reshape(-1, cube.stamps)
            if frames := self._complete_what_fits(cube, times, list(cards)):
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

    def _complete_what_fits(self, cube: Cube, times: np.ndarray, cards: list[Card]) -> int:
        """Gives the count of frames. On a full disk, the last give their room to the tables."""
        start = len(cube.blank_headers())
        frame_bytes = cube.frame_bytes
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
            data_sum = checksum.datasum(self._part.fileno(), start, frames * frame_bytes)
            span = int(times[0, 0]), int(times[0, 1]), int(times[frames - 1, 2])
            os.pwrite(self._part.fileno(), cube.headers(frames, data_sum, span, cards), 0)
            break
        return frames


def _append(to: BinaryIO, data: bytes) -> None:
    os.lseek(to.fileno(), 0, os.SEEK_END)
    unwritten = memoryview(data)
    while unwritten:
        unwritten = unwritten[os.write(to.fileno(), unwritten) :]


def _tables(cube: Cube, times: np.ndarray) -> bytes:
    columns = {key: (times[:, n], "ns") for n, key in enumerate(("BEGIN", "SCAN", "END"))}
    if cube.of_reads:
        columns["COADD"] = times[:, 3].astype(np.int32), ""
        columns["READ"] = times[:, 4].astype(np.int32), ""
        columns["TIME"] = (times[:, 1] - times[:, 0]) / 1e9, "s"
        tables = [file.table("TIMES", columns | {"MJD": (mjd(times[:, 1]), "d")})]
    else:
        tables = [
            file.table("FRAMES", columns | {"MJD": (mjd(times[:, 0]), "d")}),
            file.table("ROWS", {"Y": (np.array(cube.rows, np.int32), "pixel")}),
            file.table("COLUMNS", {"X": (np.array(cube.columns, np.int32), "pixel")}),
        ]
    tables += file.program_tables(cube.programs)
    return bytes(file.serialised([file.primary([]), *tables])[file.BLOCK :])
