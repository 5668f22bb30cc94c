"""Passes an image's reads through its stages, and sends on what they make."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import count
from typing import Annotated

from pydantic import PlainValidator

from pixelserver.decode import Decoder
from pixelserver.messages import Frame, Message, PipelineError
from pixelserver.router.router import Router, Task

from .registry import parse
from .stage import Bench, Read, Result, Stage, Work


class Route(Message):
    """One result that is wanted."""

    beam: str
    name: str


class Reduction(Message):
    """What becomes of one image's scans, whose map is in `slot`. `routes` are in their order.

    Each coadd has `scans`, and goes to the next beam of `pattern`. A stream does it all for each
    of its `frames`, which are None if it is endless.
    """

    slot: int
    stages: tuple[Annotated[Stage, PlainValidator(parse)], ...]
    routes: tuple[Route, ...]
    scans: int = 1
    coadds: int = 1
    pattern: tuple[str, ...] = ("A",)
    decode: bool = True
    frames: int | None = 1

    @property
    def beams(self) -> tuple[str, ...]:
        return tuple(sorted(set(self.pattern)))

    def run(
        self, router: Router, decoder: Decoder, exposure: str, send: Callable[[Frame], None]
    ) -> Task:
        """`decoder` is what its slot held when it was queued: a later exposure may refill that."""
        router.decode_with(decoder)
        bench = Bench(router, self.beams, exposure)
        with ExitStack() as stack:
            works = [stack.enter_context(closing(stage.start(bench))) for stage in self.stages]
            for _ in count() if self.frames is None else range(self.frames):
                last, altered = yield from self._read(router, works, exposure)
                results = iter([Result(last.beam, "SCI", last.words)])
                for work in works:
                    if not (altered and work.as_planned):
                        results = work.finish(results)
                yield from self._send(router, results, send)

    def _read(
        self, router: Router, works: Sequence[Work], exposure: str
    ) -> Generator[None, None, tuple[Read, bool]]:
        """Gives the last read, which is the image unless a stage combines the reads.

        It also says whether the observer has altered the exposure.
        """
        for work in works:
            work.begin()
        coadd = index = 0
        read = None
        while True:
            scan = yield from router.next_scan()
            if scan.exposure not in (None, exposure):
                raise PipelineError(f"stray scan: it is of {scan.exposure}, not of {exposure}")
            if not scan.words.size:
                if not (read and coadd):
                    raise PipelineError("the exposure ended with no whole coadd")
                return read, True
            planned_end = bool(scan.last) or index == self.scans - 1
            read = Read(
                scan=scan,
                words=router.image,
                beam=self.pattern[coadd % len(self.pattern)],
                coadd=coadd,
                index=index,
                ends_coadd=planned_end if scan.ends_coadd is None else scan.ends_coadd,
            )
            for work in works:
                yield from work.take(read)
            coadd, index = (coadd + 1, 0) if read.ends_coadd else (coadd, index + 1)
            if scan.last or (scan.ends_coadd is None and coadd == self.coadds):
                return read, bool(scan.altered)

    def _send(
        self, router: Router, results: Iterator[Result], send: Callable[[Frame], None]
    ) -> Iterator[None]:
        for route in self.routes:
            result = next(r for r in results if (r.beam, r.name) == (route.beam, route.name))
            router.history.span = result.span or router.history.span
            router.image = result.data
            yield
            if self.decode:
                router.image = router.narrowed()  # first, as that makes decoding quicker
                router.decode()
            send(router.frame())
            yield
