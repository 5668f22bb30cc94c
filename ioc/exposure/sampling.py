"""The router's side of each sampling mode, as IMAGE commands."""

from dataclasses import replace
from itertools import chain

from ioc.signals.refused import Refused
from pixelserver.messages import Command, Repeat, Script, do
from sequencer.detectors.layout import ScanFormat

from . import correction
from .calibration import maps_stored_as
from .levels import levels
from .plan import ImagePlan, Levels, Output, Response
from .recipes import ReadTimes
from .settings import SampleMode, Settings

MAX_COADD_BUFFERS = 8


def as_read(scan: ScanFormat, settings: Settings, response: Response) -> ImagePlan:
    """One scan, which keeps its integer pixels unless it is corrected."""
    output = Output((), levels=levels(settings, response, 1, ReadTimes()))
    outputs = (correction.corrected(output, settings),)
    return ImagePlan(scan, (do("NEW"),), outputs, correction.setup(settings, output.beam))


def coadded(
    scan: ScanFormat, settings: Settings, response: Response, times: ReadTimes
) -> ImagePlan:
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
        stored = levels(settings, response, coadds, times)
        picture, *errors = (
            correction.corrected(replace(output, coadds=coadds, beam=letter), settings)
            for output in _take(buffer, coadds, settings, stored)
        )
        if buffer:
            picture = replace(picture, script=correction.setup(settings, letter) + picture.script)
        outputs += picture, *errors
    turns = [_coadd(buffer, settings, response) for buffer in order]
    coadding = Repeat(rounds, tuple(chain(*turns))), *chain(*turns[:rest])
    script = *clearing, *_curve(settings, response), *coadding
    return ImagePlan(scan, script, tuple(outputs), correction.setup(settings, letters[0]))


def _ramp_buffers(buffer: int) -> tuple[int, int, int]:
    """For the slope, its variance and the flags."""
    return buffer, buffer + MAX_COADD_BUFFERS, buffer + 2 * MAX_COADD_BUFFERS


def _curve(settings: Settings, response: Response) -> Script:
    """A ramp needs it even if it is left uncorrected, to tell non-linearity from a jump."""
    if not settings.linearize and settings.mode is not SampleMode.RAMP:
        return ()
    if settings.linearity_file:
        serial = settings.linearity_serial
        return (do("MAPS", maps_stored_as(serial)) if serial else do("CURVE"),)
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


def _take(buffer: int, coadds: int, settings: Settings, stored: Levels) -> list[Output]:
    """A ramp's slope is the mean of n coadds' slopes, whose variance is their sum's over n^2."""
    if settings.mode is not SampleMode.RAMP:
        return [Output((do("TAKE", buffer, settings.reads),), levels=stored)]
    slopes, variances, flags = _ramp_buffers(buffer)
    return [
        Output((do("TAKE", slopes, coadds),), "SCI", "adu/s", levels=stored),
        Output((do("TAKE", variances, coadds**2),), "VAR", "adu2/s2"),
        Output((do("TAKE", flags), do("NARROW", "u1")), "DQ", "bit"),
    ]
