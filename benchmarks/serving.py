"""Channel Access, against EPICS base's IOC."""

import json
import statistics
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from tests.support import network

from .measure import Row, duration, helper, instrument, within


def _server(name: str, pause_s: float, arrays: int) -> AbstractContextManager[Any]:
    port = str(network.CA_PORTS[-1])
    return helper(
        name, "BENCH:", pause_s, arrays, EPICS_CA_SERVER_PORT=port, EPICS_CAS_SERVER_PORT=port
    )


def _rate(server: str, pause_s: float) -> float:
    with _server(server, pause_s, 1), helper("viewer", 2, "BENCH:A1:image1:ArrayData") as viewer:
        return float(viewer.stdout.readline())


def images() -> Iterator[Row]:
    """Each server gets the pace of posting that suits it best."""
    pauses = (0.0005, 0.002, 0.004)
    rates = [
        [[_rate(s, pause) for s in ("our_server", "c_ioc")] for pause in pauses] for _ in range(3)
    ]
    ours, theirs = np.median(rates, axis=0).max(axis=0)
    what = "1024x1024 images to a libca monitor"
    yield Row(
        what,
        f"{ours:.0f}/s",
        f"C IOC: {theirs:.0f}/s",
        f"{ours / theirs:.2f}x",
        "1.0x or better",
        ours >= theirs,
    )


def _probe(prefix: str) -> dict[str, list[float]]:
    names = [f"{prefix}{array}:image1:ArrayData" for array in ("A1", "A2")]
    with (
        helper("viewer", 600, *names),
        helper("prober", f"{prefix}A1:cam1:AcquirePeriod", 2000) as prober,
    ):
        return dict(json.loads(prober.stdout.readline()))


def latency() -> Iterator[Row]:
    """Both arrays stream full frames to disk in real time, while another client takes them."""
    ours, theirs, beside = [], [], []
    for _ in range(3):
        with instrument("nici", fast=False) as ioc:
            for array in ("A1", "A2"):
                ioc.set(
                    f":{array}:cam1",
                    SampleMode="Single",
                    AcquireTime=0.001,
                    Streaming=1,
                    ImageMode="Continuous",
                )
            ioc.start(":Acquire")
            ioc.wait("cam1:NumImagesCounter_RBV", 2)
            ours.append(_probe(ioc.prefix))
            period_s = ioc.get("cam1:FrameTime_RBV")
            with _server("c_ioc", period_s, 2):
                beside.append(_probe("BENCH:"))
        with _server("c_ioc", period_s, 2):
            theirs.append(_probe("BENCH:"))
    for kind in ours[0]:
        for name, percent in (("median", 50), ("p99", 99)):
            a, b, c = (
                statistics.median(np.percentile(run[kind], percent) for run in runs)
                for runs in (ours, theirs, beside)
            )
            row = within(f"Scalar {kind} while two arrays stream, {name}", a, "C IOC", b, 2)
            yield row._replace(baseline=f"{row.baseline} (beside the emulators: {duration(c)})")
