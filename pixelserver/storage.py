"""Puts files on disk so that a final name always means a whole file, and never overwrites."""

import errno
import fcntl
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import BinaryIO

from .refusal import Refusal

PART_PATTERN = ".arrayioc-*.part"
RESCUED = "rescued"
"""The folder, within the data folder, for images that have lost their own."""
_SPARE_BYTES = 1 << 20


def inside(root: Path, name: str) -> Path:
    """The path `name`, taken from `root`. Raises Refusal if it leads out of it."""
    try:
        path = (root / name).resolve()
    except (OSError, RuntimeError, ValueError) as error:
        raise Refusal(f"{name!r} is not a usable path: {error}") from None
    if not path.is_relative_to(root):
        raise Refusal(f"{name} lies outside the data folder {root}")
    return path


def check_folder(folder: Path, size: int) -> None:
    """Raises Refusal if `size` bytes could not be written there."""
    if not os.path.isdir(folder):
        raise Refusal(f"the folder {folder} does not exist")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise Refusal(f"the folder {folder} is not writable")
    free = shutil.disk_usage(folder).free
    if size and free < size + _SPARE_BYTES:
        needed = (size + _SPARE_BYTES) / 1e6
        raise Refusal(
            f"the disk is full: {folder} has {free / 1e6:.1f} MB free of {needed:.1f} needed"
        )


def make_folder(folder: Path, depth: int) -> None:
    """A negative `depth` is the most folders to make; a positive one, how many must exist."""
    missing = sum(not path.exists() for path in (folder, *folder.parents))
    allowed = -depth if depth <= 0 else len(folder.parents) - depth
    if missing > max(0, allowed):
        raise Refusal(f"{folder} needs {missing} new folders, more than CreateDirectory allows")
    folder.mkdir(parents=True, exist_ok=True)


@dataclass(frozen=True)
class Target:
    """`stem_NNNN.fits` from `number` up; with a number of -1, `stem.fits` is tried first.

    `counter` is the format of the `_NNNN`.
    """

    folder: str
    stem: str
    number: int = -1
    suffix: str = ".fits"
    counter: str = "_%04d"

    def names(self) -> Iterator[tuple[Path, int]]:
        if self.number < 0:
            yield Path(self.folder, self.stem + self.suffix), -1
        for number in count(1 if self.number < 0 else self.number):
            path = Path(self.folder, self.stem + self.counter % number + self.suffix)
            yield path, -1 if self.number < 0 else number


@contextmanager
def part_file(folder: str, pattern: str = PART_PATTERN) -> Iterator[BinaryIO]:
    """A hidden file, locked for as long as its writer lives."""
    path = Path(folder, pattern.replace("*", uuid.uuid4().hex))
    with path.open("w+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield file


def place_of(part: BinaryIO) -> Path | None:
    """Where an open file now is, as its folder may have been renamed. None if it was removed."""
    if not os.fstat(part.fileno()).st_nlink:
        return None
    link = Path(f"/proc/self/fd/{part.fileno()}")
    return link.readlink() if link.is_symlink() else Path(part.name)


def remove(file: BinaryIO) -> None:
    if path := place_of(file):
        path.unlink(missing_ok=True)


def abandoned_parts(folder: str, pattern: str = PART_PATTERN) -> Iterator[BinaryIO]:
    """The part files whose writers have died."""
    for path in sorted(Path(folder).glob(pattern)):
        try:
            with path.open("r+b") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if os.fstat(file.fileno()).st_nlink > 1:
                    path.unlink()  # it already has its final name too
                elif os.fstat(file.fileno()).st_size:
                    yield file
        except (BlockingIOError, FileNotFoundError):
            continue


def is_being_written(folder: Path) -> bool:
    """Whether a living writer has a part file there."""
    for path in folder.glob(PART_PATTERN):
        try:
            with suppress(FileNotFoundError), path.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def publish(part: BinaryIO, target: Target) -> tuple[Path, int]:
    """Gives a part file, which is in the target's folder, the first free name."""
    return next(name for name in target.names() if _publish_as(part, name[0]))


def _publish_as(part: BinaryIO, path: Path) -> bool:
    part.flush()
    os.fsync(part.fileno())
    hidden = path.with_name(Path(part.name).name)
    if not _claim(hidden, path):
        return False
    hidden.unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
    return True


def _claim(part: Path, path: Path) -> bool:
    try:
        os.link(part, path)
    except FileExistsError:
        return False
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.ENOTSUP):
            raise
        if os.path.lexists(path):  # a file system without hard links
            return False
        os.rename(part, path)
    return True


def write(fill: Callable[[BinaryIO, int], object], target: Target) -> tuple[Path, int]:
    """`fill` is given the file and its number, and again if another writer takes that first."""
    names = (name for name in target.names() if not os.path.lexists(name[0]))
    while True:
        path, number = next(names)
        with part_file(target.folder) as part:
            try:
                fill(part, number)
                if _publish_as(part, path):
                    return path, number
            except BaseException:
                remove(part)
                raise
            remove(part)


def rescue(fill: Callable[[BinaryIO, int], object], stem: str, root: Path) -> tuple[Path, int]:
    """Writes a file whose own folder is lost: in RESCUED, or else in the temporary folder."""
    try:
        (root / RESCUED).mkdir(parents=True, exist_ok=True)
        return write(fill, Target(str(root / RESCUED), stem))
    except OSError:
        return write(fill, Target(tempfile.mkdtemp(prefix="arrayioc-rescued-"), stem))
