"""Header cards, as pure functions of a record."""

from collections.abc import Iterator

from ioc import __version__
from pixelserver.messages import Card
from sequencer.detectors.layout import ScanFormat

from .plan import Output, Response
from .record import Record
from .settings import FrameType, Settings

OBSTYPES = {FrameType.NORMAL: "OBJECT", FrameType.BACKGROUND: "DARK", FrameType.FLAT_FIELD: "FLAT"}


class FitsLayout:
    """The cards of a plain file, with one extension for each output. A kind may add its own.

    With `split_date`, DATE-OBS has no time of day.
    """

    split_date = False

    def primary(self, record: Record) -> list[Card]:
        """The pixel server adds the times. The observer's cards come last, so they win."""
        settings = record.plan.settings
        return [
            ("ORIGIN", "arrayioc", "the controller that wrote this file"),
            ("CREATOR", f"arrayioc {__version__}", ""),
            ("INSTRUME", record.instrument, "instrument"),
            ("TELESCOP", "none", "telescope"),
            ("SIMULATE", record.conditions.simulated, "the board and the detector are emulated"),
            *settings.labels.texts,
            ("OBSTYPE", OBSTYPES[settings.frame_type], "observation type"),
            ("DATALAB", settings.labels.data_label, "data label"),
            ("COADDS", settings.coadds, "coadds summed"),
            *_readout(record, settings.coadds),
            *self.own_primary(record),
            *record.site_cards,
            *settings.labels.observer_cards,
        ]

    def own_primary(self, record: Record) -> list[Card]:
        """What this kind adds to the primary header."""
        return []

    def joined(self, record: Record) -> list[Card]:
        """What it adds to the primary header of a file that another array writes."""
        return []

    def extensions(
        self, record: Record, scan: ScanFormat, output: Output, version: int, decoded: bool
    ) -> list[list[Card]]:
        """The cards of each extension that one output becomes: one for each segment."""
        identity: list[Card] = [("EXTNAME", output.name, ""), ("EXTVER", version, "")]
        unit = "BUNIT", output.unit, ""
        return [[*identity, unit, *output.cards, *_readout(record, output.coadds)]]


def _readout(record: Record, coadds: int) -> list[Card]:
    settings = record.plan.settings
    return [
        ("DETECT", f"Array{record.array_number}", "source of the data"),
        ("EXPTIME", settings.time_s * coadds, "[s] total integration time"),
        ("SAMPMODE", settings.mode.value, "sampling"),
        ("CORRECT", settings.correction.value, "dark and flat correction applied"),
        *_linearity(settings, record.plan.response),
        *response_cards(record.plan.response, record.plan.response.gain),
        *record.conditions.cards,
    ]


def _linearity(settings: Settings, response: Response) -> Iterator[Card]:
    yield "LINEARIZ", settings.linearize, "whether the reads were linearized"
    if settings.linearize and settings.linearity_file:
        yield "LINFILE", settings.linearity_file, "maps of that correction"
    elif settings.linearize and response.curve:
        zero, square, cube = response.curve
        yield "LINZERO", zero, "[adu] s is a read less this"
        yield "LINSQUAR", square, "[/adu] the read gained this times s**2"
        yield "LINCUBE", cube, "[/adu2] and this times s**3"


def response_cards(response: Response, gain: float) -> list[Card]:
    return [
        ("GAIN", gain, "[electron/adu]"),
        ("RDNOISE", response.read_noise_e, "[electron] noise of one read"),
        ("SATLEVEL", round(response.saturation_adu), "[adu] where one raw read saturates"),
    ]
