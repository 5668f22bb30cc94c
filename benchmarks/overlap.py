"""Series in real time, in which each exposure starts while earlier images are being written."""

import statistics
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from astropy.io import fits

from tests.support import verify_fits
from tests.support.live import Ioc

from .archon import large_archon
from .measure import Row, duration, instrument, sampled_memory, within

_GAP_S = 0.1


class _Times(NamedTuple):
    """A file's times. Its cards give the first two, and the file system's clock the last."""

    began_s: float
    read_s: float
    written_s: float


def _times(path: Path) -> _Times:
    header = fits.getheader(path, 1)
    began_s, read_s = (
        datetime.fromisoformat(header[keyword]).replace(tzinfo=UTC).timestamp()
        for keyword in ("DATE-BEG", "DATE-END")
    )
    return _Times(began_s, read_s, path.stat().st_mtime)


def _files(ioc: Ioc, images: int, acquire: str = "cam1:Acquire") -> Iterator[Path]:
    """Takes a series, and gives each file once it is closed. Then it deletes that file."""
    ioc.set(NumImages=images)
    first = ioc.get("fits1:FileNumber")
    done = ioc.start(acquire)
    for number in range(first, first + images):
        ioc.wait("fits1:FileNumber", lambda now, number=number: now > number)
        (path,) = ioc.data.glob(f"*_{number:04d}.fits")
        yield path
        path.unlink()
    done()
    assert ioc.get(":sm1:State_RBV") == "OK", ioc.get(":sm1:Message_RBV")


def _gaps_s(series: Sequence[_Times]) -> list[float]:
    return [later.began_s - earlier.read_s for earlier, later in pairwise(series)]


def _period_s(series: Sequence[_Times]) -> float:
    """By the wall clock: the slope of the times at which the files were written."""
    written_s = [times.written_s for times in series]
    return statistics.linear_regression(range(len(series)), written_s).slope


def _gap_row(what: str, series: Sequence[_Times]) -> Row:
    """An emulator that lags could stamp its scans with no gap, but its files would come late."""
    gaps_s = _gaps_s(series)
    wall_s = _period_s(series) - statistics.mean(t.read_s - t.began_s for t in series)
    return Row(
        what,
        f"{duration(statistics.median(gaps_s))}, worst {duration(max(gaps_s))}",
        f"by the wall clock: {duration(wall_s)}",
        target=f"under {duration(_GAP_S)}",
        met=max(*gaps_s, wall_s) < _GAP_S,
    )


def ramp_series() -> Iterator[Row]:
    with instrument("gnirs", fast=False) as ioc:
        ioc.acquire(SampleMode="Ramp", NumReads=16, AcquireTime=4)
        series = [_times(path) for path in _files(ioc, 12)]
    yield _gap_row("`gnirs`, 4 s ramps of 16 reads: the gap", series)


def cds_series() -> Iterator[Row]:
    with instrument("gnirs", fast=False) as ioc:
        ioc.set("fits1", Compress="Yes")
        ioc.acquire(AcquireTime=1)
        with ioc.watch("fits1:Pending_RBV") as events:
            series = [_times(path) for path in _files(ioc, 40)]
    yield _gap_row("`gnirs`, 1 s CDS with `Compress`: the gap", series)
    pending = [count for _, count in events]
    early, late = max(pending[: len(pending) // 2]), max(pending[len(pending) // 2 :])
    yield Row(
        f"The same: most images pending, late in {len(series)}",
        str(late),
        f"at first: {early}",
        target="does not grow",
        met=late <= early,
    )


def archon_series() -> Iterator[Row]:
    """A fetch lies between the posting of FrameCount_RBV and the writing of its file."""
    images, asked_s = 5, []
    with large_archon(fast=False) as (ioc, _):
        ioc.set(AcquireTime=2, NumImages=images)
        done = ioc.start("cam1:Acquire")
        for _ in range(images):
            last = ioc.get("archon1:FrameCount_RBV")
            ioc.wait("archon1:FrameCount_RBV", lambda now, last=last: now != last)
            asked_s.append(ioc.metadata("archon1:FrameCount_RBV")["timestamp"])
        done()
        series = [_times(path) for path in sorted(ioc.data.glob("*.fits"))]
    shares = []
    for fetch_s, (own, following) in zip(asked_s, pairwise(series), strict=False):
        inside_s = min(own.written_s, following.read_s) - max(fetch_s, following.began_s)
        shares.append(max(0, inside_s) / (own.written_s - fetch_s))
    yield Row(
        "Archon, 96 MiB: share of fetch and write within the next exposure, least",
        f"{min(shares):.1%}",
        target="over 95%",
        met=min(shares) > 0.95,
    )
    yield _gap_row("The same: the gap", series)._replace(target="", met=None)


def raft_series() -> Iterator[Row]:
    images, whole = 20, 0
    series, peaks_mb, lags_s = [], [], []
    with instrument("lsst-raft", fast=False) as ioc, sampled_memory(ioc) as samples_mb:
        seen = 0
        for path in _files(ioc, images, ":Acquire"):
            series.append(_times(path))
            peaks_mb.append(max(samples_mb[seen - 1 :] if seen else samples_mb))
            seen = len(samples_mb)
            lags_s.append(max(ioc.get(f":A{n}:sim1:Lag_RBV") for n in range(1, 10)))
            with fits.open(path) as hdus:
                whole += sum(hdu.name.startswith("Segment") for hdu in hdus) == 144
            if len(series) == images:
                verify_fits(path)
        clocked_s = ioc.get("cam1:AcquireTime_RBV") + ioc.get("cam1:FrameTime_RBV")
    what = "Raft: from one file to the next"
    yield within(what, _period_s(series), "exposure and readout", clocked_s, 1.3)
    yield _gap_row("The same: the gap", series)._replace(target="", met=None)
    peak_mb = max(peaks_mb)
    yield Row("The same: peak memory", f"{peak_mb:.0f} MB", target="under 6 GB", met=peak_mb < 6000)
    early, late = statistics.median(peaks_mb[2:7]), statistics.median(peaks_mb[-6:-1])
    yield Row(
        f"The same: each image's peak, late in {images}",
        f"{late:.0f} MB, {images - whole} lost, lag up to {duration(max(lags_s))}",
        f"at first: {early:.0f} MB",
        f"{late / early:.2f}x",
        "none lost, flat memory",
        whole == images and late < 1.05 * early,
    )
