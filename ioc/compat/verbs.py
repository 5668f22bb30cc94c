"""An exposure as scripts of verbs, which are all that pixel servers before command set 4 know."""

from collections.abc import Iterator
from itertools import chain

from ioc.exposure.routing import QUICKLOOK
from ioc.exposure.sampling import coadds_of
from ioc.signals.refused import Refused
from pixelserver.destinations.description import File
from pixelserver.link.messages import Deliver, Submit
from pixelserver.messages import PEER, Command, Repeat, Script, do, wire_count
from pixelserver.stages.coadd import Coadd
from pixelserver.stages.correct import Correct, Keep
from pixelserver.stages.linearize import Linearity, Linearize
from pixelserver.stages.ramp import Ramp
from pixelserver.stages.reduction import Reduction, Route

# The router's buffers. Each beam has one of the first eight, and a ramp's two more above them.
_VARIANCES, _FLAGS = 8, 16
_ADDED_VARIANCE, _FACTOR, _PICTURE, _DARK, _INVERSE_FLAT = range(27, 32)


def lowered(message: Deliver) -> Submit:
    """Images go to the IOC, unless they are a stream's. It refuses a stage that has no verbs."""
    destinations = tuple(message.streams) or (PEER,)
    image = chain.from_iterable(_reduction(each, destinations) for each in message.reductions)
    return Submit(tuple(image), {name: file(name, each) for name, each in message.streams.items()})


def file(destination: str, described: File) -> Script:
    """It takes each image, but for a stream's, from a Joined."""
    return tuple(_file(destination, described))


def _reduction(reduction: Reduction, destinations: tuple[str, ...]) -> Script:
    setup: Script = (do("USE", reduction.slot),)
    reading: Script = (do("NEW"),)
    each_read = reading
    curve: Script = ()
    for stage in reduction.stages:
        match stage:
            case Linearize():
                curve = _curve(stage.linearity)
                each_read += (do("LINEARIZE"),)
            case Coadd():
                reading = _coadds(reduction, [*_sums(stage, reduction, each_read)])
            case Ramp():
                curve = _curve(stage.linearity)
                reading = _coadds(reduction, [*_fits(stage, reduction, each_read)])
            case Correct():
                setup += _load(stage, reduction.beams[0])
            case Keep():
                pass
            case _:
                raise Refused(f"this array's pixel server is too old for {type(stage).__name__}")
    send = do("SENDTO", *destinations)
    sending = chain.from_iterable((*_result(reduction, route), send) for route in reduction.routes)
    return *setup, Repeat(wire_count(reduction.frames), (*curve, *reading, *sending))


def _curve(linearity: Linearity | None) -> Script:
    if linearity is None:
        return ()
    if linearity.coefficients is None:
        return (do("MAPS", linearity.maps),)
    return (do("CURVE", *linearity.coefficients),)


def _coadds(reduction: Reduction, by_beam: list[Script]) -> Script:
    turns = [by_beam[reduction.beams.index(beam)] for beam in reduction.pattern]
    rounds, rest = divmod(reduction.coadds, len(turns))
    beams = range(len(by_beam))
    clearing = (do("CLEAR", first + beam) for first in (0, _VARIANCES, _FLAGS) for beam in beams)
    return *clearing, Repeat(rounds, tuple(chain(*turns))), *chain(*turns[:rest])


def _sums(stage: Coadd, reduction: Reduction, each_read: Script) -> Iterator[Script]:
    verbs = ("SUBTRACTFROM", "ADDTO") if stage.fowler else ("ADDTO",)
    for buffer in range(len(reduction.beams)):
        yield tuple(Repeat(stage.reads, (*each_read, do(verb, buffer))) for verb in verbs)


def _fits(stage: Ramp, reduction: Reduction, each_read: Script) -> Iterator[Script]:
    detector = stage.gain, stage.read_noise_adu, stage.saturation_adu
    for buffer in range(len(reduction.beams)):
        yield (
            do("RAMP", *detector, stage.linearize) if stage.linearity else do("RAMP", *detector),
            Repeat(reduction.scans, (*each_read, do("SAMPLE"))),
            do("FIT", stage.spacing_s, buffer, buffer + _VARIANCES, buffer + _FLAGS),
        )


def _result(reduction: Reduction, route: Route) -> Script:
    buffer = reduction.beams.index(route.beam)
    script: Script = ()
    for stage in reduction.stages:
        match stage:
            case Coadd():
                script = (do("TAKE", buffer, stage.reads),)
            case Ramp():
                coadds = coadds_of(route.beam, reduction.pattern, reduction.coadds)
                script = {
                    "SCI": (do("TAKE", buffer, coadds),),
                    "VAR": (do("TAKE", buffer + _VARIANCES, coadds**2),),
                    "DQ": (do("TAKE", buffer + _FLAGS), do("NARROW", "u1")),
                }[route.name]
            case Correct():
                if buffer and route.name == "SCI":
                    script = _load(stage, route.beam) + script
                script = tuple(_corrected(stage, route, script))
            case Keep():
                script += (do("KEEP", stage.names[route.beam][route.name]),)
    if reduction.decode:
        script += do("NARROW"), do("DECODE")
    return script


def _load(stage: Correct, beam: str) -> Script:
    """Puts one beam's D and 1 / (F - D) in their buffers."""
    script: Script = do("FETCH", stage.dark[beam]["SCI"]), do("SET", _DARK)
    if stage.flat:
        script += do("FETCH", stage.flat[beam]["SCI"]), do("SUBTRACT", _DARK)
        script += do("SET", _INVERSE_FLAT), do("INVERSE", _INVERSE_FLAT)
    return script


def _corrected(stage: Correct, route: Route, taking: Script) -> Iterator[Command | Repeat]:
    dark = stage.dark[route.beam]
    flat = stage.flat[route.beam] if stage.flat else {}
    if route.name == "SCI":
        yield from (*taking, do("SUBTRACT", _DARK))
        if flat:
            yield from (do("MULTIPLYBY", _INVERSE_FLAT), do("SET", _PICTURE))
    elif route.name == "DQ":
        yield from (*taking, *(do("FLAG", names["DQ"]) for names in (dark, flat) if "DQ" in names))
    else:
        yield do("CLEAR", _ADDED_VARIANCE)
        if "VAR" in dark and flat:
            yield from (do("NEW", 1), do("SUBTRACT", _PICTURE), do("SET", _FACTOR))
        for names, factor in (dark, _FACTOR), (flat, _PICTURE):
            if "VAR" in names:
                yield do("FETCH", names["VAR"])
                if flat:
                    yield Repeat(2, (do("MULTIPLYBY", factor),))
                yield do("ADDTO", _ADDED_VARIANCE)
        yield from (*taking, do("ADD", _ADDED_VARIANCE))
        if flat:
            yield Repeat(2, (do("MULTIPLYBY", _INVERSE_FLAT),))


def _file(destination: str, file: File) -> Iterator[Command]:
    yield file.opening
    yield do("PRIMARY", file.split_date, file.compress, cards=file.cards)
    yield from (do("ITEM", *card) for card in file.items)
    yield from (do("PROGRAM", *program) for program in file.programs.items())
    if file.streamed and destination == QUICKLOOK:
        yield do("LIVE", wire_count(file.frames))
    elif file.streamed:
        yield do("CUBE", wire_count(file.frames), cards=file.images[0].headers[0])
    else:
        for image in file.images:
            yield do("JOIN")
            if destination == QUICKLOOK:
                yield do("DECODE")
            yield from (do("EXTENSION", cards=cards) for cards in image.headers)
        if file.with_map:
            yield do("MAP")
        yield do("CONVERT", file.conversion)
        yield do("HOLD" if file.held else "OUT")
    yield do("CLOSE")
