"""Timing, rows of results, and the processes that benchmarks need."""

import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import psutil

from tests.support.live import Ioc

T = TypeVar("T")
CALM_SHARE, _TRIES = 0.01, 4


class Row(NamedTuple):
    what: str
    ours: str
    baseline: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        verdict = {True: "met", False: "MISSED", None: ""}[self.met]
        return f"| {' | '.join((*self[:5], verdict))} |"


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def beside(what: str, ours_s: float, baseline: str, baseline_s: float) -> Row:
    """A row for a time and its baseline's, with no target."""
    ratio = f"{ours_s / baseline_s:.2f}x"
    return Row(what, duration(ours_s), f"{baseline}: {duration(baseline_s)}", ratio)


def within(what: str, ours_s: float, baseline: str, baseline_s: float, limit: float) -> Row:
    """A row for a time that may be `limit` times the baseline's."""
    row, ratio = beside(what, ours_s, baseline, baseline_s), ours_s / baseline_s
    target = f"within {limit:g}x" if limit >= 1 else f"{1 / limit:.3g}x faster"
    shown = row.ratio if limit >= 1 else f"{1 / ratio:.1f}x faster"
    return row._replace(ratio=shown, target=target, met=ratio <= limit)


def under(what: str, seconds: float, limit_s: float) -> Row:
    return Row(what, duration(seconds), target=f"under {duration(limit_s)}", met=seconds < limit_s)


def elapsed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def with_steal(work: Callable[[], T]) -> tuple[float, T]:
    """The share of the cores' time that a hypervisor gave to other machines, and the result."""
    before, start = psutil.cpu_times().steal, time.perf_counter()
    result = work()
    core_seconds = (time.perf_counter() - start) * psutil.cpu_count()
    return (psutil.cpu_times().steal - before) / core_seconds, result


def calmest(work: Callable[[], T], count: int) -> list[T]:
    """`count` results. Rounds that a hypervisor disturbed are made up for, within a limit."""
    rounds: list[tuple[float, T]] = []
    while sum(share < CALM_SHARE for share, _ in rounds) < count and len(rounds) < _TRIES * count:
        rounds.append(with_steal(work))
    return [result for _, result in sorted(rounds, key=lambda round: round[0])[:count]]


def medians(*works: Callable[[], object], rounds: int = 7) -> list[float]:
    """Each one's median time, taken in turns after a warm-up, so that drift affects all alike."""
    for work in works:
        work()
    times = calmest(lambda: [elapsed(work) for work in works], rounds)
    return [statistics.median(column) for column in zip(*times, strict=True)]


def memory_mb(ioc: Ioc) -> float:
    """The resident memory of the IOC and its children, with shared pages counted in each."""
    return (
        sum(p.memory_info().rss for p in (psutil.Process(ioc.process.pid), *ioc.children())) / 1e6
    )


@contextmanager
def sampled_memory(ioc: Ioc) -> Iterator[list[float]]:
    """A list that gains `memory_mb` ten times a second."""
    processes = psutil.Process(ioc.process.pid), *ioc.children()
    done, samples = threading.Event(), [memory_mb(ioc)]

    def sample() -> None:
        while not done.wait(0.1):
            samples.append(sum(process.memory_info().rss for process in processes) / 1e6)

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield samples
    finally:
        done.set()
        sampler.join()


def timed_peak(ioc: Ioc, name: str = "cam1:Acquire") -> tuple[float, float]:
    """The time of an acquisition, and the most memory in use during it."""
    with sampled_memory(ioc) as samples:
        seconds = elapsed(lambda: ioc.put(name))
    return seconds, max(samples)


def peak_mb(process: psutil.Process) -> float:
    """The most that has ever been resident in it."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


@contextmanager
def instrument(config: str, *options: Any, fast: bool = True) -> Iterator[Ioc]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Ioc(config, Path(folder), *options, fast=fast) as ioc,
    ):
        yield ioc


@contextmanager
def helper(*arguments: object, **environment: str) -> Iterator[subprocess.Popen[str]]:
    """Runs a function of peers.py, from when it says that it is ready."""
    command = [sys.executable, "-m", "benchmarks.peers", *map(str, arguments)]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    pipes["stderr"] = subprocess.DEVNULL if arguments[0] == "c_ioc" else None
    with subprocess.Popen(command, env=os.environ | environment, **pipes) as process:
        try:
            assert any("ready" in line for line in process.stdout or ())
            yield process
        finally:
            process.kill()
