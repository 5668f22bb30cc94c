"""Nine CCDs into one file."""

import os
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from astropy.io import fits

from pixelserver import storage
from pixelserver.fits.file import Plane, Product, write
from tests.support.live import Ioc

from .measure import Row, calmest, instrument, medians, timed_peak, within


def _last_file(ioc: Ioc) -> Path:
    assert ioc.get(":sm1:State_RBV") == "OK", ioc.get(":sm1:Message_RBV")
    return Path(ioc.get("fits1:FullFileName_RBV"))


def raft() -> Iterator[Row]:
    def once() -> tuple[float, float]:
        result = timed_peak(ioc, ":Acquire")
        _last_file(ioc).unlink()
        return result

    with instrument("lsst-raft") as ioc:
        warm_up, runs = once(), calmest(once, 7)
        readout_s = ioc.get("cam1:FrameTime_RBV")
    seconds, peak = statistics.median(s for s, _ in runs), max(mb for _, mb in (warm_up, *runs))
    yield within("Raft with all noise, `--fast`", seconds, "its readout", readout_s, 1)
    yield Row("Raft: peak memory", f"{peak:.0f} MB", target="under 4 GB", met=peak < 4000)


def rice() -> Iterator[Row]:
    """Both files have checksums and are synced."""
    with instrument("lsst-raft") as ioc:
        ioc.put(":Acquire")
        with fits.open(_last_file(ioc)) as hdus:
            arrays = [hdu.data.astype("i4") for hdu in hdus if hdu.name.startswith("Segment")]
    product = Product([], [Plane(data, []) for data in arrays], compress=True)
    with tempfile.TemporaryDirectory() as folder:

        def ours() -> None:
            storage.write(lambda file, _: write(product.hdus(), file), storage.Target(folder, "x"))

        def theirs() -> None:
            images = (fits.CompImageHDU(data, compression_type="RICE_1") for data in arrays)
            with Path(folder, "astropy.fits").open("wb") as file:
                fits.HDUList([fits.PrimaryHDU(), *images]).writeto(file, checksum=True)
                file.flush()
                os.fsync(file)

        ours_s, theirs_s = medians(ours, theirs, rounds=3)
    yield within("Rice-compressed raft to disk", ours_s, "astropy", theirs_s, 1)
