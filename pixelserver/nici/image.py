"""The IMAGE verbs, by which a user does step by step what the stages do for an exposure."""

from collections.abc import Iterator

import numpy as np

from pixelserver.compat import EarlierScript, ImageVerbs
from pixelserver.messages import PipelineError, Script, unroll
from pixelserver.router.router import Router, Task


def _configure(router: Router, pixels: int) -> None:
    router.pixels = pixels


def _new(router: Router, dummy: int | None = None) -> Iterator[None]:
    if dummy is None:
        yield from router.next_scan()
    else:
        router.image = np.broadcast_to(np.uint16(dummy), router.pixels)


def _add_to(router: Router, number: int = 0) -> None:
    router.buffers[number].accumulate(router.image, 1, router.history.coadd)


def _subtract_from(router: Router, number: int = 0) -> None:
    router.buffers[number].accumulate(router.image, -1, router.history.coadd)


def _set(router: Router, number: int = 0) -> None:
    router.buffers[number].clear()
    _add_to(router, number)


def _pedestal(router: Router, number: int = 0) -> None:
    router.buffers[number].clear()
    _subtract_from(router, number)


def _add(router: Router, number: int = 0, average: bool = False) -> None:
    router.image = router.buffers[number].applied(np.add, router.image, average)


def _subtract(router: Router, number: int = 0, average: bool = False) -> None:
    router.image = router.buffers[number].applied(np.subtract, router.image, average)


def _multiply_by(router: Router, number: int = 0) -> None:
    router.image = router.buffers[number].applied(np.multiply, router.image)
    router.history.drop(("BUNIT", "GAIN"))


def _inverse(router: Router, number: int = 0, average: bool = False) -> None:
    router.buffers[number].invert(router.buffers[number].count if average else 1)


VERBS: ImageVerbs = {
    "CONFIGURE": _configure,
    "NEW": _new,
    "FLUSH": Router.flush,
    "SET": _set,
    "ADDTO": _add_to,
    "SUBTRACTFROM": _subtract_from,
    "PEDESTAL": _pedestal,
    "ADD": _add,
    "SUBTRACT": _subtract,
    "MULTIPLYBY": _multiply_by,
    "INVERSE": _inverse,
    "DECODE": lambda router, _buffer=0: router.decode(),
    "SENDTO": lambda router, *destinations: router.send(destinations),
    "REPORT": lambda router, text: router.report(text),
    # These are the IOC's own, which must keep their place among a user's.
    "USE": Router.use,
    "FORGET": Router.forget,
}


def run(router: Router, script: Script) -> Task:
    verbs = VERBS | EarlierScript().verbs()
    for command in unroll(script):
        if command.verb not in verbs:
            raise PipelineError(f"there is no IMAGE {command.verb} command")
        yield from verbs[command.verb](router, *command.args) or ()
        yield
