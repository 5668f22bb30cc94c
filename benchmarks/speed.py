"""`python -m benchmarks.speed [NAME...]` prints the table of docs/performance.md."""

import sys

from . import exposures, pixels, serving, tools

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        *(serving.images, serving.latency, pixels.router, pixels.link, pixels.ramp),
        *(exposures.fowler, exposures.ccd, exposures.stream, exposures.real_time),
        *(tools.compiler, tools.start, exposures.growth, exposures.arrays),
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"no benchmark {unknown.pop()}; choose from {', '.join(BENCHMARKS)}")
    print("| What | Ours | Baseline | Ratio | Target | |\n|---|---|---|---|---|---|")
    for name in sys.argv[1:] or BENCHMARKS:
        for row in BENCHMARKS[name]():
            print(row, flush=True)
