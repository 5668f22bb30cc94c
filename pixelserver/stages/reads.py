"""Passes a copy of each raw read to the writer of the exposure's file of reads."""

from collections.abc import Iterable

from pixelserver.messages import READS, RawRead

from .stage import Bench, Read, Stage, Work


class KeepReads(Stage):
    """It comes first, so that the reads are as they were converted."""

    def start(self, bench: Bench) -> Work:
        return _Keeping(bench)


class _Keeping(Work):
    def __init__(self, bench: Bench) -> None:
        self._router = bench.router
        self._exposure = bench.exposure

    def take(self, read: Read) -> Iterable[None]:
        scan = read.scan
        raw = RawRead(
            data=self._router.decoding.decode(read.words),
            exposure_ns=scan.exposure_ns,
            start_ns=scan.start_ns,
            end_ns=scan.end_ns,
            exposure=self._exposure,
            coadd=read.coadd,
            index=read.index,
        )
        self._router.forward(READS, raw)
        return ()
