"""Nine CCDs into one file."""

import os
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from astropy.io import fits

from pixelserver import storage
from pixelserver.fits.file import Plane, Product, write
from tests.support import verify_fits
from tests.support.live import Ioc

from .measure import (
    Row,
    beside,
    calmest,
    duration,
    instrument,
    medians,
    memory_mb,
    timed_peak,
    within,
)

_SERIES = 20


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


def raft_series() -> Iterator[Row]:
    """Each file is checked and deleted as it comes, as the series would fill 14 GB."""
    with instrument("lsst-raft", fast=False) as ioc:
        ioc.set(NumImages=_SERIES)
        first, memory, lags, whole = ioc.get("fits1:FileNumber"), [], [], 0
        done, began = ioc.start(":Acquire"), time.perf_counter()
        for number in range(first, first + _SERIES):
            ioc.wait("fits1:FileNumber", lambda now, number=number: now > number)
            memory.append(memory_mb(ioc))
            lags.append(max(ioc.get(f":A{n}:sim1:Lag_RBV") for n in range(1, 10)))
            (path,) = ioc.data.glob(f"*_{number:04d}.fits")
            with fits.open(path) as hdus:
                whole += sum(hdu.name.startswith("Segment") for hdu in hdus) == 144
            if number < first + _SERIES - 1:
                path.unlink()
        done()
        period_s = (time.perf_counter() - began) / _SERIES
        clocked_s = ioc.get("cam1:AcquireTime_RBV") + ioc.get("cam1:FrameTime_RBV")
        verify_fits(_last_file(ioc))
    early, late = statistics.median(memory[1:6]), statistics.median(memory[-5:])
    yield Row(
        f"Raft in real time, {_SERIES} images",
        f"{_SERIES - whole} lost, {late:.0f} MB, lag up to {duration(max(lags))}",
        f"at first: {early:.0f} MB",
        f"{late / early:.2f}x",
        "none lost, flat memory",
        whole == _SERIES and late < 1.05 * early,
    )
    yield beside("The same: from one file to the next", period_s, "exposure and readout", clocked_s)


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
