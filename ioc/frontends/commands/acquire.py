"""The Acquire object. Without a number, it drives all arrays together."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

from ioc.instrument import NICI_MODES, Array
from ioc.signals.kinds import Real
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Change, Setting, Signal

from . import words
from .request import Request

_MILLISECONDS = Real(0, 86_400_000, "ms")


class _Option(NamedTuple):
    path: str
    parse: Callable[[str], Any] = str
    show: Callable[[Any], str] = str
    readback: str = ""

    def of(self, array: Array) -> Signal[Any]:
        signal: Signal[Any] = attrgetter(self.path)(array)
        return signal

    def shown(self, array: Array) -> str:
        return self.show(attrgetter(self.readback or self.path)(array).shown)


def _time(path: str) -> _Option:
    return _Option(
        path, lambda ms: _MILLISECONDS.check(ms) / 1000, lambda seconds: f"{seconds * 1000:.12g}"
    )


def _show_mode(mode: str) -> str:
    return next((nici for nici, ours in NICI_MODES.items() if ours == mode), mode.lower())


def _show_subarrays(text: str) -> str:
    return text if text == "full" else " ".join(f"{{{one}}}" for one in text.split(", "))


OPTIONS = {
    "subarray": _Option(
        "camera.window.subarrays", show=_show_subarrays, readback="camera.window.read"
    ),
    "mode": _Option("camera.mode", lambda mode: NICI_MODES.get(mode.lower(), mode), _show_mode),
    "ndr": _Option("camera.reads"),
    "averages": _Option("camera.window.averages", readback="camera.window.averaged"),
    "rtime": _time("camera.pedestal_delay"),
    "integrate": _time("camera.time"),
    "exposures": _Option("camera.images"),
    "sequence": _Option("camera.sequence"),
    "destination": _Option("camera.destinations"),
    "coadds": _Option("camera.coadds"),
    "pattern": _Option("camera.pattern"),
    "period": _time("camera.period"),
    "imagemode": _Option("camera.image_mode"),
    "stream": _Option("camera.streaming"),
    "raw": _Option("camera.raw"),
    "frametype": _Option("camera.frame_type"),
    "savereads": _Option("camera.save_reads"),
    "object": _Option("files.object"),
    "correction": _Option("calibration.correction"),
    "state": _Option("camera.state"),
    "frametime": _time("camera.frame_time"),
    "minimum": _time("camera.minimum"),
    "remaining": _time("camera.remaining"),
    "count": _Option("camera.counter_readback"),
    "integrating": _Option("camera.integrating"),
    "file": _Option("files.last"),
}


async def configure(request: Request) -> str:
    """All or nothing. With no arguments, it lists every option."""
    if not request.words:
        shown = ((name, o.shown(request.array)) for name, o in OPTIONS.items())
        return " ".join(f"-{name} {words.quote(value)}" for name, value in shown)
    changes: list[Change] = []
    for name, text in words.pairs(request.words):
        option = words.choose("option", name, OPTIONS)
        for array in request.arrays:
            setting = option.of(array)
            if not isinstance(setting, Setting):
                raise Refused(f"-{name} can only be read")
            try:
                changes.append((setting, setting.kind.check(option.parse(text))))
            except REFUSALS as error:
                raise Refused(f"-{name}: {error}") from None
            if name == "exposures":
                changes.append((array.camera.image_mode, "Multiple"))
    await request.api.configure(changes, needs_ok=True)
    return ""


async def cget(request: Request) -> str:
    (name,) = words.arguments("Acquire cget -option", request.words, words.option)
    option = words.choose("option", name, OPTIONS)
    return option.shown(request.array)


async def go(request: Request) -> str:
    """Answers once the exposure has started."""
    words.arguments("Acquire go", request.words)
    await request.api.acquire().started()
    return ""


async def stop(request: Request) -> str:
    words.arguments("Acquire stop", request.words)
    request.api.stop()
    return ""


async def abort(request: Request) -> str:
    words.arguments("Acquire abort", request.words)
    await request.api.abort()
    return ""


async def halt(request: Request) -> str:
    words.arguments("Acquire halt", request.words)
    await request.api.halt()
    return ""


async def read_now(request: Request) -> str:
    words.arguments("Acquire readnow", request.words)
    await request.api.read_now()
    return ""


async def pause(request: Request) -> str:
    words.arguments("Acquire pause", request.words)
    await request.api.pause(True)
    return ""


async def resume(request: Request) -> str:
    words.arguments("Acquire resume", request.words)
    await request.api.pause(False)
    return ""


async def change_time(request: Request) -> str:
    """Answers with the total that the exposure will really have."""
    (ms,) = words.arguments("Acquire changetime ms", request.words, _MILLISECONDS.check)
    return f"{await request.api.retime(ms / 1000) * 1000:.12g}"


async def relabel(request: Request) -> str:
    words.arguments("Acquire relabel", request.words)
    await request.api.relabel()
    return ""


async def wait(request: Request) -> str:
    words.arguments("Acquire wait", request.words)
    return await request.api.wait()


VERBS = {
    "configure": configure,
    "cget": cget,
    "go": go,
    "stop": stop,
    "abort": abort,
    "halt": halt,
    "wait": wait,
    "readnow": read_now,
    "pause": pause,
    "resume": resume,
    "relabel": relabel,
    "changetime": change_time,
}
USAGE = [
    f"configure [-option value]..., with {' '.join(f'-{name}' for name in OPTIONS)}",
    "cget -option",
    *list(VERBS)[2:-1],
    "changetime ms",
]
