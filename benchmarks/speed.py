"""`python -m benchmarks.speed [NAME...]` prints the table of docs/performance.md."""

import sys
from collections.abc import Iterable

from . import archon, exposures, overlap, pixels, raft, ramps, serving, tools
from .measure import with_steal

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        *(serving.images, serving.latency, pixels.router, pixels.link),
        *(ramps.ramp, ramps.faulty_ramps),
        *(exposures.fowler, exposures.ccd, exposures.stream, exposures.real_time),
        *(tools.compiler, tools.start, exposures.growth, exposures.arrays),
        *(archon.archon, raft.raft, raft.rice, pixels.large_ramp),
        *(overlap.ramp_series, overlap.cds_series, overlap.archon_series, overlap.raft_series),
    )
}


def print_rows(names: Iterable[str]) -> None:
    print("| What | Ours | Baseline | Ratio | Target | |\n|---|---|---|---|---|---|")
    for name in names:
        for row in BENCHMARKS[name]():
            print(row, flush=True)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"no benchmark {unknown.pop()}; choose from {', '.join(BENCHMARKS)}")
    share, _ = with_steal(lambda: print_rows(sys.argv[1:] or BENCHMARKS))
    print(f"\nOther virtual machines took {share:.1%} of the cores' time during this run.")
