"""The router's side of each sampling mode and correction, as IMAGE commands."""

from dataclasses import replace
from itertools import chain

from ioc.signals.refused import Refused
from pixelserver.messages import Command, Repeat, Script, do
from sequencer.detectors.layout import ScanFormat

from .plan import ImagePlan, Output, Response
from .settings import SampleMode, Settings

MAX_COADD_BUFFERS = 8
DARK_BUFFER, FLAT_BUFFER = 30, 31


def as_read(scan: ScanFormat, settings: Settings) -> ImagePlan:
    """One scan, which keeps its integer pixels unless it is corrected."""
    return ImagePlan(scan, (do("NEW"),), (_corrected(Output(()), settings),))


def coadded(scan: ScanFormat, settings: Settings, response: Response) -> ImagePlan:
    """Scans are summed as integers, and divided only once, when the image is taken."""
    letters = sorted(set(settings.pattern))
    order = [letters.index(letter) for letter in settings.pattern]
    rounds, rest = divmod(settings.coadds, len(order))
    clearing: list[Command] = []
    outputs: list[Output] = []
    for buffer, letter in enumerate(letters):
        coadds = rounds * order.count(buffer) + order[:rest].count(buffer)
        if not coadds:
            raise Refused(f"{settings.coadds} coadds leave buffer {letter} of CoaddPattern empty")
        used = _ramp_buffers(buffer) if settings.mode is SampleMode.RAMP else (buffer,)
        clearing += [do("CLEAR", number) for number in used]
        cards = ("BEAM", letter, "coadd buffer"), ("NCOADDS", coadds, "coadds in it")
        outputs += [replace(o, coadds=coadds, cards=cards) for o in _take(buffer, coadds, settings)]
    turns = [_coadd(buffer, settings, response) for buffer in order]
    coadding = Repeat(rounds, tuple(chain(*turns))), *chain(*turns[:rest])
    return ImagePlan(scan, (*clearing, *_curve(settings, response), *coadding), tuple(outputs))


def _ramp_buffers(buffer: int) -> tuple[int, int, int]:
    """For the slope, its variance and the flags."""
    return buffer, buffer + MAX_COADD_BUFFERS, buffer + 2 * MAX_COADD_BUFFERS


def _curve(settings: Settings, response: Response) -> Script:
    """A ramp needs it even if it is left uncorrected, to tell non-linearity from a jump."""
    if not settings.linearize and settings.mode is not SampleMode.RAMP:
        return ()
    if settings.linearity_file:
        return (do("CURVE"),)
    return (do("CURVE", *response.curve),) if response.curve else ()


def _coadd(buffer: int, settings: Settings, response: Response) -> Script:
    curve = _curve(settings, response)
    if settings.mode is SampleMode.RAMP:
        detector = response.gain, response.read_noise_e / response.gain, response.saturation_adu
        return (
            do("RAMP", *detector, settings.linearize) if curve else do("RAMP", *detector),
            Repeat(settings.reads, (do("NEW"), do("SAMPLE"))),
            do("FIT", settings.time_s / (settings.reads - 1), *_ramp_buffers(buffer)),
        )

    def each_read(command: Command) -> Repeat:
        read = (do("NEW"), do("LINEARIZE")) if curve else (do("NEW"),)
        return Repeat(settings.reads, (*read, command))

    if settings.mode is SampleMode.FOWLER:
        return each_read(do("SUBTRACTFROM", buffer)), each_read(do("ADDTO", buffer))
    return (each_read(do("ADDTO", buffer)),)


def _take(buffer: int, coadds: int, settings: Settings) -> list[Output]:
    """A ramp's slope is the mean of n coadds' slopes, whose variance is their sum's over n^2."""
    if settings.mode is not SampleMode.RAMP:
        return [_corrected(Output((do("TAKE", buffer, settings.reads),)), settings)]
    slopes, variances, flags = _ramp_buffers(buffer)
    variance = Output((do("TAKE", variances, coadds**2),), "VAR", "adu2/s2")
    if "flat" in settings.calibrations:
        by_flat = do("MULTIPLYBY", FLAT_BUFFER)
        variance = replace(variance, script=(*variance.script, by_flat, by_flat), unit="")
    return [
        _corrected(Output((do("TAKE", slopes, coadds),), "SCI", "adu/s"), settings),
        variance,
        Output((do("TAKE", flags), do("NARROW", "u1")), "DQ", "bit"),
    ]


def calibration_setup(settings: Settings) -> Script:
    """Puts D and 1 / (F - D) in their buffers, for P = (C - D) / (F - D)."""
    script: list[Command] = []
    if "dark" in settings.calibrations:
        script += do("FETCH", "dark"), do("SET", DARK_BUFFER)
    if "flat" in settings.calibrations:
        script += do("FETCH", "flat"), do("SUBTRACT", DARK_BUFFER)
        script += do("SET", FLAT_BUFFER), do("INVERSE", FLAT_BUFFER)
    return tuple(script)


def _corrected(output: Output, settings: Settings) -> Output:
    script, unit = output.script, output.unit
    if settings.kept_as:
        script += (do("KEEP", settings.kept_as),)
    if "dark" in settings.calibrations:
        script += (do("SUBTRACT", DARK_BUFFER),)
    if "flat" in settings.calibrations:
        script, unit = (*script, do("MULTIPLYBY", FLAT_BUFFER)), ""
    return replace(output, script=script, unit=unit)
