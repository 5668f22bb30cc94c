"""Serves an IOC before command set 4, which spells out an exposure in verbs."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .destinations.destination import Destination
from .messages import Command, Failure, Message, PipelineError, Saved, Sent, Shown, Unsaved
from .router.linearity import Curve
from .router.ramp import RampFit
from .router.router import Router
from .stages.linearize import Linearity

ImageVerbs = dict[str, Callable[..., Iterator[None] | None]]


class EarlierScript:
    """The curve and the ramp that one script's commands share."""

    _curve: Curve
    _ramp: RampFit

    def verbs(self) -> ImageVerbs:
        return {
            "CLEAR": lambda router, number: router.buffers[number].clear(),
            "TAKE": _take,
            "NARROW": _narrow,
            "KEEP": lambda router, name: router.keep(name, router.image),
            "FETCH": _fetch,
            "FLAG": _flag,
            "CURVE": lambda router, *terms: self._choose(router, "linearity", terms or None),
            "MAPS": self._choose,
            "LINEARIZE": self._linearize,
            "RAMP": self._begin_ramp,
            "SAMPLE": lambda router: self._ramp.add(router.image),
            "FIT": self._fit,
        }

    def _choose(self, router: Router, maps: str, terms: tuple[float, ...] | None = None) -> None:
        self._curve = Linearity(coefficients=terms, maps=maps).curve(router)

    def _linearize(self, router: Router) -> None:
        router.image = self._curve.corrected(router.image)

    def _begin_ramp(
        self, _: Router, gain: float, noise: float, full: float, linearize: bool | None = None
    ) -> None:
        curve = None if linearize is None else self._curve
        self._ramp = RampFit(gain, noise, full, curve, uncorrected=not linearize)

    def _fit(self, router: Router, spacing_s: float, *numbers: int) -> Iterator[None]:
        slopes, variances, flags = (router.buffers[number] for number in numbers)
        yield from self._ramp.close()
        slope, variance, found = self._ramp.result(spacing_s)
        del self._ramp  # and the reads that it holds
        slopes.accumulate(slope, 1, router.history.coadd)
        variances.accumulate(variance, 1)
        found |= flags.read(found).astype(np.uint8)
        flags.clear()
        flags.accumulate(found, 1)


def _take(router: Router, number: int, divisor: float = 1) -> None:
    router.history.span = router.buffers[number].span or router.history.span
    router.image = router.buffers[number].divided(divisor, router.pixels)


def _narrow(router: Router, dtype: str = "") -> None:
    router.image = router.image.astype(dtype) if dtype else router.narrowed()


def _fetch(router: Router, name: str) -> None:
    router.image = router.fetch(name)


def _flag(router: Router, name: str) -> None:
    router.image = router.image.astype(np.uint8) | router.fetch(name).astype(np.uint8)


def execute(destination: Destination, command: Command) -> None:
    draft = destination.draft
    match command.verb, command.args:
        case "PRIMARY", [bool(split_date), bool(compress)]:
            destination.do_configure()
            draft.cards = list(command.cards)
            draft.split_date = split_date
            draft.compress = compress
        case "EXTENSION", []:
            draft.frames[-1][1].append(list(command.cards))
        case "PROGRAM", [int(version), str(text)]:
            draft.programs[version] = text
        case "JOIN", []:
            destination.do_new(joined=True)
        case "HOLD", []:
            destination.hold_file()
        case "CUBE" | "LIVE", [int(frames)]:
            destination.take_stream(frames, command.cards)
        case _:
            raise PipelineError(f"there is no such {command.verb} command")


def lowered(event: Message) -> Message | None:
    """Without what such an IOC would refuse."""
    match event:
        case Failure():
            return Failure(event.text)
        case Unsaved():
            return Unsaved(event.count)
        case Saved() | Shown():
            return replace(event, exposure=None)
        case Sent():
            return None
    return event
