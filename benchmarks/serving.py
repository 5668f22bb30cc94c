"""Channel Access, against EPICS base's IOC."""

import json
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from tests.support import network

from .measure import Row, beside, calmest, helper, instrument, within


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


Times = dict[str, list[float]]


def _probes(prefix: str) -> list[Times]:
    names = [f"{prefix}{array}:image1:ArrayData" for array in ("A1", "A2")]

    def probe() -> Times:
        with helper("prober", f"{prefix}A1:cam1:AcquirePeriod", 500) as prober:
            return dict(json.loads(prober.stdout.readline()))

    with helper("viewer", 600, *names):
        return calmest(probe, 4)


def latency() -> Iterator[Row]:
    """Both arrays stream full frames to disk in real time, while another client takes them."""
    ours, theirs = [], []
    for _ in range(3):
        with instrument("nici", fast=False) as ioc:
            for group in (":A1:cam1", ":A2:cam1"):
                ioc.set(group, SampleMode="Single", AcquireTime=0.001)
                ioc.set(group, Streaming=1, ImageMode="Continuous")
            ioc.start(":Acquire")
            ioc.wait("cam1:NumImagesCounter_RBV", 2)
            ours += _probes(ioc.prefix)
            period_s = ioc.get("cam1:FrameTime_RBV")
            assert ioc.get("cam1:Acquire_RBV") == "Acquiring"
        with _server("c_ioc", period_s, 2):
            theirs += _probes("BENCH:")
    for kind in ours[0]:
        for name, percent in (("median", 50), ("p99", 99)):
            a, b = (np.percentile([run[kind] for run in runs], percent) for runs in (ours, theirs))
            what = f"Scalar {kind} while two arrays stream, {name}"
            yield (
                within(what, a, "C IOC", b, 3) if name == "median" else beside(what, a, "C IOC", b)
            )
