"""Single and Fowler sampling."""

from collections.abc import Iterable, Iterator

from pixelserver.messages import PipelineError

from .stage import Bench, Read, Result, Stage, Work


class Coadd(Stage):
    """Sums, over the coadds, the mean of `reads` reads, less that of as many before if `fowler`.

    Scans are summed as integers, and divided only once, when the image is finished.
    """

    reads: int
    fowler: bool

    def start(self, bench: Bench) -> Work:
        return _Coadding(self, bench)


class _Coadding(Work):
    def __init__(self, stage: Coadd, bench: Bench) -> None:
        self._reads = stage.reads
        self._pedestals = stage.reads if stage.fowler else 0
        self._router = bench.router
        self._sums = dict(zip(bench.beams, bench.router.buffers, strict=False))
        self._part = bench.router.buffers[-1]  # a coadd that counts only once it is whole

    def begin(self) -> None:
        self._router.flush()

    def take(self, read: Read) -> Iterable[None]:
        if read.ends_coadd and read.index + 1 != self._pedestals + self._reads:
            raise PipelineError(f"coadd {read.coadd + 1} ended before it had all its reads")
        sign = -1 if read.index < self._pedestals else 1
        total = self._sums[read.beam]
        (self._part if read.may_be_dropped else total).accumulate(
            read.words, sign, self._router.history.coadd
        )
        if read.ends_coadd:
            total.absorb(self._part)
        return ()

    def finish(self, results: Iterator[Result]) -> Iterator[Result]:
        for beam, total in self._sums.items():
            yield Result(beam, "SCI", total.divided(self._reads, self._router.pixels), total.span)
