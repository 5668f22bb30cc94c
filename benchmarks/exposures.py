"""Whole exposures, from a caput to its completion."""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml

from ioc.config.schema import BUNDLED
from tests.support import RUBIN
from tests.support.live import Ioc

from .measure import Row, duration, elapsed, instrument, medians, timed_peak, under, within


def _acquire_s(ioc: Ioc, rounds: int = 5) -> float:
    (seconds,) = medians(lambda: ioc.put("cam1:Acquire"), rounds=rounds)
    assert ioc.get("cam1:DetectorState_RBV") == "Idle"
    return seconds


def fowler() -> Iterator[Row]:
    with instrument("nici") as ioc:
        ioc.set(NumReads=32, AcquireTime=13)
        read_s = 64 * ioc.get("cam1:FrameTime_RBV")
        yield within(
            "Aladdin Fowler-32 with all noise, `--fast`",
            _acquire_s(ioc),
            "its reads",
            read_s,
            1 / 10,
        )


def ccd() -> Iterator[Row]:
    if not RUBIN.is_dir():
        yield Row("CCD frame from FP_E2V_3s_cp_v1.seq", "skipped: that file is not here")
        return
    with instrument("lsst-e2v", "--seq-dir", RUBIN) as ioc:
        ioc.put("seq1:File", "FP_E2V_3s_cp_v1.seq")
        what = "CCD frame from FP_E2V_3s_cp_v1.seq with all noise, `--fast`"
        yield within(what, _acquire_s(ioc, 9), "its readout", ioc.get("cam1:FrameTime_RBV"), 1 / 3)


def stream() -> Iterator[Row]:
    with instrument("nici", fast=False) as ioc:
        ioc.set(Subarrays="0 0 8 16", SampleMode="Single", Streaming=1, NumImages=100)
        ioc.acquire(AcquireTime=ioc.get("cam1:MinAcquireTime_RBV"))
        ioc.set(NumImages=10_000)
        seconds = elapsed(lambda: ioc.put("cam1:Acquire"))
        gaps = np.diff(ioc.file()["FRAMES"].data["BEGIN"])
        clocked, lost = 1e9 / gaps.min(), 9999 - int((gaps == gaps.min()).sum())
    ours, what = 10_000 / seconds, "Smallest subarray, streaming 10,000 frames to a closed file"
    met = not lost and ours > 0.98 * clocked
    yield Row(
        what,
        f"{ours:.0f}/s, {lost} lost",
        f"clocked: {clocked:.0f}/s",
        f"{ours / clocked:.3f}x",
        "keeps up",
        met,
    )


def real_time() -> Iterator[Row]:
    with instrument("nici", fast=False) as ioc:
        ioc.set("fits1", AutoSave="No")
        ioc.set(AcquireTime=0.4)
        clocked_s = 101e-6 + 0.4 + ioc.get("cam1:FrameTime_RBV")
        yield under(
            "Time that Acquire adds to a full-frame CDS, with no file",
            _acquire_s(ioc, 15) - clocked_s,
            0.05,
        )
        ioc.set(AcquireTime=600)
        blows = {
            "Abort of a ten-minute exposure, until Acquire completes": (
                lambda: ioc.put("cam1:Abort"),
                0.1,
            ),
            "From a board's freezing to the instrument error": (
                lambda: ioc.child("board").suspend(),
                2,
            ),
        }
        for what, (blow, limit_s) in blows.items():
            times = []
            for _ in range(5):
                done = ioc.start("cam1:Acquire")
                ioc.wait("seq1:State_RBV", "Running")
                times.append(elapsed(blow) + elapsed(done))
                ioc.put(":sm1:Recover")
            yield under(f"{what}, worst of 5", max(times), limit_s)


def growth() -> Iterator[Row]:
    with instrument("nici") as ioc:
        ioc.set(AcquireTime=70, NumImages=3)
        ioc.set("sim1", Scene="Flat", Flux=300)
        ioc.acquire()
        for name, usual in (("NumReads", 16), ("NumExposures", 16), ("NumImages", 10)):
            runs = []
            for count in (usual, 10 * usual):
                ioc.set(**{"NumImages": 1, "NumReads": 1, "NumExposures": 1, name: count})
                runs.append(timed_peak(ioc))
            (short_s, short_mb), (long_s, long_mb) = runs
            yield Row(
                f"{name} of {10 * usual}",
                f"{duration(long_s)}, {long_mb:.0f} MB",
                f"of {usual}: {duration(short_s)}, {short_mb:.0f} MB",
                f"{long_s / short_s:.1f}x, {long_mb / short_mb:.2f}x",
                "linear time, flat memory",
                long_s < 11 * short_s and long_mb < 1.05 * short_mb,
            )
        for array in ("A1", "A2"):
            ioc.set(f":{array}:cam1", SampleMode="Ramp", NumReads=16, AcquireTime=10, NumImages=3)
        peak = timed_peak(ioc, ":Acquire")[1]
        yield Row(
            "NICI's five processes, both arrays taking ramps",
            f"{peak:.0f} MB",
            target="under 1 GB",
            met=peak < 1000,
        )


def arrays() -> Iterator[Row]:
    """All arrays take a Fowler-8 image together, in emulated time."""
    config = yaml.safe_load((BUNDLED / "nici.yaml").read_text())
    for count in (1, 2, 8):
        with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
            names = [f"A{n + 1}" for n in range(count)]
            Path(file.name).write_text(
                yaml.safe_dump(config | {"arrays": dict.fromkeys(names, config["arrays"]["A1"])})
            )
            with instrument(file.name) as ioc:
                for name in names:
                    ioc.set(f":{name}:cam1", NumReads=8, AcquireTime=3.1)
                runs = [timed_peak(ioc, ":Acquire") for _ in range(4)][1:]
                seconds, clocked_s = (
                    statistics.median(s for s, _ in runs),
                    3.1 + 8 * ioc.get("cam1:FrameTime_RBV"),
                )
        ours = f"{duration(seconds)}, {max(mb for _, mb in runs):.0f} MB"
        yield Row(
            f"Fowler-8 on {count} together, `--fast`",
            ours,
            f"clocked: {duration(clocked_s)}",
            f"{clocked_s / seconds:.1f}x faster",
        )
