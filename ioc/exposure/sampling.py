"""The pixel server's side of each sampling mode: its stages, and the outputs that they make."""

from collections.abc import Sequence

from ioc.signals.refused import Refused
from pixelserver.stages.coadd import Coadd
from pixelserver.stages.linearize import Linearity, Linearize
from pixelserver.stages.ramp import Ramp
from pixelserver.stages.reads import KeepReads
from pixelserver.stages.stage import Stage
from sequencer.detectors.layout import ScanFormat

from . import correction
from .calibration import maps_stored_as
from .levels import levels
from .plan import ImagePlan, Output, Response
from .recipes import ReadTimes
from .settings import SampleMode, Settings

_RAMP_UNITS = {"SCI": "adu/s", "VAR": "adu2/s2", "DQ": "bit"}


def as_read(scan: ScanFormat, settings: Settings, response: Response) -> ImagePlan:
    """One scan, which keeps its integer pixels unless it is corrected."""
    output = Output(levels=levels(settings, response, 1, ReadTimes()))
    stages = *_raw(settings), *correction.stages(settings, [output.beam])
    return ImagePlan(scan, stages, outputs=(correction.corrected(output, settings),))


def coadded(
    scan: ScanFormat, settings: Settings, response: Response, times: ReadTimes | None
) -> ImagePlan:
    """The reads of every coadd, combined into an image for each beam."""
    beams = sorted(set(settings.pattern))
    units = _RAMP_UNITS if settings.mode is SampleMode.RAMP else {"SCI": "adu"}
    outputs = []
    for beam in beams:
        coadds = coadds_of(beam, settings.pattern, settings.coadds)
        if not coadds:
            raise Refused(f"{settings.coadds} coadds leave buffer {beam} of CoaddPattern empty")
        for name, unit in units.items():
            stored = levels(settings, response, coadds, times) if name == "SCI" else None
            output = Output(name=name, unit=unit, coadds=coadds, beam=beam, levels=stored)
            outputs.append(correction.corrected(output, settings))
    return ImagePlan(
        scan=scan,
        stages=(
            *_raw(settings),
            *_combining(settings, response),
            *correction.stages(settings, beams),
        ),
        outputs=tuple(outputs),
        scans=2 * settings.reads if settings.mode is SampleMode.FOWLER else settings.reads,
        coadds=settings.coadds,
        pattern=settings.pattern,
    )


def coadds_of(beam: str, pattern: Sequence[str], coadds: int) -> int:
    """How many of them go to this beam."""
    rounds, rest = divmod(coadds, len(pattern))
    return rounds * pattern.count(beam) + pattern[:rest].count(beam)


def _raw(settings: Settings) -> tuple[Stage, ...]:
    return (KeepReads(),) if settings.save_reads else ()


def _combining(settings: Settings, response: Response) -> tuple[Stage, ...]:
    linearity = _linearity(settings, response)
    if settings.mode is SampleMode.RAMP:
        ramp = Ramp(
            spacing_s=settings.time_s / (settings.reads - 1),
            gain=response.gain,
            read_noise_adu=response.read_noise_e / response.gain,
            saturation_adu=response.saturation_adu,
            linearity=linearity,
            linearize=settings.linearize,
        )
        return (ramp,)
    coadd = Coadd(reads=settings.reads, fowler=settings.mode is SampleMode.FOWLER)
    return (Linearize(linearity), coadd) if settings.linearize and linearity else (coadd,)


def _linearity(settings: Settings, response: Response) -> Linearity | None:
    if settings.linearity_file:
        return Linearity(maps=maps_stored_as(settings.linearity_serial))
    return Linearity(coefficients=response.curve) if response.curve else None
