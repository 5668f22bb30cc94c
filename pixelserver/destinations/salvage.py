"""Finds what a dead pixel server left on the disk, and saves what a dying one holds."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from astropy.io import fits

from pixelserver import storage
from pixelserver.fits import cube
from pixelserver.fits.file import Product, write
from pixelserver.messages import ID_KEYWORD

log = logging.getLogger(__name__)
_MARK_PATTERN = ".arrayioc-*.streaming"
_CLOCKS_DIFFER_S = 3600  # at most, between the IOC and the host of the disk


@contextmanager
def marked(root: Path) -> Iterator[None]:
    """Leaves a mark in the data folder while a cube is unfinished somewhere below it."""
    with ExitStack() as stack:
        mark = None
        with suppress(OSError):  # only the folders below it need be writable
            mark = stack.enter_context(storage.part_file(str(root), _MARK_PATTERN))
            os.write(mark.fileno(), b"\n")
        yield
        if mark:
            storage.remove(mark)


def cubes(root: Path, folder: Path, warn: Callable[[str], None]) -> Iterator[cube.Finished]:
    """Finishes those in the folder. The whole data folder may be large: only a mark leads there."""
    yield from _finished(root, folder, storage.PART_PATTERN, warn)
    for mark in storage.abandoned_parts(str(root), _MARK_PATTERN):
        yield from _finished(root, root, f"**/{storage.PART_PATTERN}", warn)
        if not any(root.glob("**/.arrayioc-*.journal")):
            storage.remove(mark)


def _finished(
    root: Path, folder: Path, pattern: str, warn: Callable[[str], None]
) -> Iterator[cube.Finished]:
    for part in storage.abandoned_parts(str(folder), pattern):
        try:
            with closing(cube.Recording(part)) as recording:
                if finished := recording.finish(root):
                    yield finished
        except (OSError, ValueError) as error:
            warn(f"{part.name} is an interrupted file that cannot be finished yet: {error}")


def files_of(exposure: str, folders: Iterable[Path], since_s: float) -> Iterator[Path]:
    """Those whose primary header has the exposure's id."""
    for path in (path for folder in folders for path in sorted(folder.glob("[!.]*"))):
        with suppress(OSError, ValueError, EOFError), path.open("rb") as file:
            is_recent = path.stat().st_mtime > since_s - _CLOCKS_DIFFER_S
            if is_recent and file.read(6) == b"SIMPLE":
                file.seek(0)
                if fits.Header.fromfile(file).get(ID_KEYWORD) == exposure:
                    yield path


def rescue(product: Product, root: Path) -> Path | None:
    """Writes a kept image wherever it can, and logs where."""
    name = product.exposure or "image"
    try:
        path, _ = storage.rescue(lambda file, _: write(product.hdus(), file), name, root)
    except Exception:
        log.exception("the kept image %s is lost", name)
        return None
    log.warning("the kept image %s is saved as %s", name, path)
    return path
