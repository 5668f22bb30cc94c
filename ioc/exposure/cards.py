"""Header cards, as pure functions of a record. The pixel server adds those of the scans' times."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ioc import __version__
from pixelserver.arrays import Pixels
from pixelserver.fits import wcs
from pixelserver.fits.cards import agreed
from pixelserver.messages import ID_KEYWORD, Card
from sequencer.detectors.layout import ScanFormat

from .calibration import Header, times_one_coadd
from .plan import ImagePlan, Output, Response
from .record import Record
from .settings import FrameType, SampleMode, Settings

LAYOUT_VERSION = 3
OBSTYPES = {FrameType.NORMAL: "OBJECT", FrameType.BACKGROUND: "DARK", FrameType.FLAT_FIELD: "FLAT"}


class FitsLayout:
    """The cards of a plain file, with one extension for each output. A kind may add its own.

    With `split_date`, DATE-OBS has no time of day.
    """

    split_date = False

    def primary(self, record: Record) -> list[Card]:
        """What is true of a file however its pixels were made."""
        labels = record.plan.settings.labels
        return [
            ("ORIGIN", "arrayioc", "the controller that wrote this file"),
            ("CREATOR", f"arrayioc {__version__}", ""),
            ("LAYOUT", LAYOUT_VERSION, "version of this file's layout"),
            ("INSTRUME", _instrument(record), "instrument"),
            ("TELESCOP", "none", "telescope"),
            *labels.texts,
            ("DATALAB", labels.data_label, "data label"),
        ]

    def scanned(self, record: Record, scan: ScanFormat) -> list[Card]:
        """What is true of each scan."""
        response = record.plan.response
        return [
            ("DETECT", f"Array{record.array_number}", "source of the data"),
            ("SIMULATE", record.conditions.simulated, "the board and the detector are emulated"),
            ("RDNOISE1", response.read_noise_e, "[electron] noise of one read"),
            ("SATLEVL1", round(response.saturation_adu), "[adu] where one raw read saturates"),
        ]

    def sampled(self, record: Record, output: Output) -> list[Card]:
        """How an exposure made one output of its scans."""
        settings = record.plan.settings
        time: Card = "EXPTIME", settings.time_s * output.coadds, "[s] total integration time"
        if times_one_coadd(_instrument(record)):
            time = "EXPTIME", settings.time_s, "[s] integration time of each coadd"
        return [
            ("OBSTYPE", OBSTYPES[settings.frame_type], "observation type"),
            time,
            ("COADDS", output.coadds, "coadds in these pixels"),
            ("NCOADDS", output.coadds, "coadds in these pixels"),
            ("SAMPMODE", settings.mode.value, "sampling"),
            *_changes(settings),
            *_reads_file(record),
            *_corrections(settings),
            *_linearity(settings, record.plan.response),
        ]

    def of_channel(self, record: Record, output: Output) -> list[Card]:
        """Those whose keywords name the array, so that a primary header can hold every array's."""
        return []

    def twins(self, card: Card) -> list[Card]:
        """The cards that say what this one does, and so must change when a user gives it."""
        coadds = ("COADDS", "NCOADDS")
        return [(keyword, *card[1:]) for keyword in coadds] if card[0] in coadds else []

    def covered(self, header: Header, shape: tuple[int, int]) -> Pixels:
        """The pixels that were read, according to one of its files."""
        return np.ones(shape, bool)

    def described(self, record: Record, scan: ScanFormat, output: Output) -> list[Card]:
        """All that it says of one output's pixels, but for the controller's conditions."""
        sampled = [] if record.plan.settings.by_hand else self.sampled(record, output)
        return [*self.scanned(record, scan), *sampled, *_levels(record, output)]

    def extensions(
        self, record: Record, scan: ScanFormat, output: Output, version: int, decoded: bool
    ) -> list[list[Card]]:
        """The cards of each extension that one output becomes: one for each segment."""
        return [
            [
                ("EXTNAME", output.name, ""),
                ("EXTVER", version, ""),
                ("BUNIT", output.unit, ""),
                ("BEAM", output.beam, "coadd buffer"),
                *self.described(record, scan, output),
                *self.of_channel(record, output),
                *record.conditions.cards,
                *_unknown_errors(record.plan.settings, output),
            ]
        ]

    def with_twins(self, cards: Sequence[Card]) -> list[Card]:
        return [each for card in cards for each in (*self.twins(card), card)]


class ShutteredLayout(FitsLayout):
    """Adds the type of an image that is taken behind a shutter."""

    def sampled(self, record: Record, output: Output) -> list[Card]:
        kind = OBSTYPES[record.plan.settings.frame_type]
        if not record.plan.settings.time_s:
            kind = "DARK" if record.plan.delayed else "BIAS"
        types: list[Card] = [("OBSTYPE", kind, "observation type"), ("IMGTYPE", kind, "image type")]
        return [*super().sampled(record, output), *types]

    def twins(self, card: Card) -> list[Card]:
        types = ("OBSTYPE", "IMGTYPE")
        return [(key, *card[1:]) for key in types] if card[0] in types else super().twins(card)


class Part(NamedTuple):
    """One array's share of a file."""

    record: Record
    layout: FitsLayout

    def headers(self, image: ImagePlan) -> dict[str, Header]:
        """By beam, as they would be read back from its file."""
        primary, headers = self.layout.primary(self.record), dict[str, Header]()
        for output in _pictures(image):
            first, *_ = self.layout.extensions(self.record, image.scan, output, 1, decoded=True)
            headers[output.beam] = {keyword: value for keyword, value, _ in primary + first}
        return headers

    def reads_cards(self) -> tuple[list[Card], list[Card]]:
        """Of the file of raw reads: the primary header's, and the cube's."""
        record, layout = self
        settings, (image,) = record.plan.settings, record.plan.images
        by_hand = replace(
            record, plan=replace(record.plan, settings=replace(settings, by_hand=True))
        )
        (own, *_) = layout.extensions(by_hand, image.scan, Output("READS"), 1, decoded=True)
        primary: list[Card] = [
            *layout.primary(by_hand),
            *layout.scanned(record, image.scan),
            ("SAMPMODE", settings.mode.value, "sampling"),
            (ID_KEYWORD, record.exposure, "this exposure's id in the night log"),
        ]
        kept = {card[0] for card in own}
        return (
            [
                card
                for card in primary
                if card[0] in kept or card[0] not in ("RDNOISE1", "SATLEVL1")
            ],
            [card for card in own if card[0] not in ("BEAM", "OBSMODE")],
        )

    @property
    def users_cards(self) -> list[Card]:
        """They replace ours. The observer's come last, so they also replace the site's."""
        record = self.record
        given = wcs.layered(record.site_cards, record.plan.settings.labels.observer_cards)
        return self.layout.with_twins(given)


def primary_cards(parts: Sequence[Part], images: Sequence[ImagePlan]) -> list[Card]:
    """The primary header says of the pixels only what is true of every image in the file."""
    described, channels = [], []
    for (record, layout), image in zip(parts, images, strict=True):
        channels += agreed(layout.of_channel(record, output) for output in _pictures(image))
        for output in _pictures(image):
            described.append(
                [*layout.described(record, image.scan, output), *record.conditions.cards]
            )
    sources = " ".join(f"Array{part.record.array_number}" for part in parts)
    named = [card for card in channels if all(c == card for c in channels if c[0] == card[0])]
    cards = [*parts[0].layout.primary(parts[0].record), *agreed(described), *named]
    if times_one_coadd(_instrument(parts[0].record)) and all(c[0] != "COADDS" for c in cards):
        cards = [card for card in cards if card[0] != "EXPTIME"]  # it would pass for the total
    cards.append(("DETECT", sources, "source of the data"))
    if exposure := parts[0].record.exposure:
        cards.append((ID_KEYWORD, exposure, "this exposure's id in the night log"))
    if any(part.record.conditions.simulated for part in parts):
        cards.append(("SIMULATE", True, "a board and a detector are emulated"))
    return cards


def _instrument(record: Record) -> str:
    """INSTRUME, as a user's cards leave it."""
    given = *record.site_cards, *record.plan.settings.labels.observer_cards
    return str({card[0]: card[1] for card in given}.get("INSTRUME", record.instrument))


def _pictures(image: ImagePlan) -> list[Output]:
    return [output for output in image.outputs if output.name == "SCI"]


def _levels(record: Record, output: Output) -> Iterator[Card]:
    if levels := output.levels:
        per = "/s" if record.plan.settings.mode is SampleMode.RAMP else ""
        yield "GAIN", record.plan.response.gain, "[electron/adu]"
        if levels.noise_e is not None:
            yield "RDNOISE", round(levels.noise_e, 6), f"[electron{per}] noise of these pixels"
        if levels.saturation is not None:
            yield "SATLEVEL", round(levels.saturation), f"[adu{per}] where these pixels saturate"


def _reads_file(record: Record) -> Iterator[Card]:
    if record.reads_file:
        yield "READFILE", record.reads_file, "its raw reads"


def _changes(settings: Settings) -> Iterator[Card]:
    if change := settings.change:
        yield "EXPREQ", change.asked_s, "[s] total integration time asked for"
        if change.asked_coadds != settings.coadds:
            yield "COADDREQ", change.asked_coadds, "coadds asked for"
        if change.pauses:
            yield "NPAUSE", change.pauses, "times that it was paused"
            yield "PAUSETIM", round(change.paused_s, 6), "[s] for which it was paused"


def _corrections(settings: Settings) -> Iterator[Card]:
    yield "CORRECT", settings.correction.value, "dark and flat correction applied"
    for calibration in settings.calibrations:
        yield f"{calibration.kind.upper()}FILE", calibration.source, f"the {calibration.kind} used"


def _unknown_errors(settings: Settings, output: Output) -> Iterator[Card]:
    for calibration in settings.calibrations:
        if output.name != "SCI" and not calibration.errors:
            yield "COMMENT", f"This leaves out the {calibration.kind}, which has no VAR and DQ.", ""


def _linearity(settings: Settings, response: Response) -> Iterator[Card]:
    yield "LINEARIZ", settings.linearize, "whether the reads were linearized"
    if settings.linearize and settings.linearity_file:
        yield "LINFILE", settings.linearity_file, "maps of that correction"
    elif settings.linearize and response.curve:
        zero, square, cube = response.curve
        yield "LINZERO", zero, "[adu] s is a read less this"
        yield "LINSQUAR", square, "[/adu] the read gained this times s**2"
        yield "LINCUBE", cube, "[/adu2] and this times s**3"
