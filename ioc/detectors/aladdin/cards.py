"""Gemini's layout of a file, with the engineering cards of NICI's table 4."""

import re
from collections.abc import Iterator

from ioc.detectors.kind import DetectorConfig
from ioc.exposure.calibration import Header
from ioc.exposure.cards import FitsLayout
from ioc.exposure.clocking import traced
from ioc.exposure.plan import Output
from ioc.exposure.record import Record
from ioc.exposure.settings import SampleMode
from ioc.exposure.subarrays import Rectangle
from pixelserver.arrays import Pixels
from pixelserver.messages import Card
from sequencer.detectors.layout import ScanFormat
from sequencer.waveform.tree import Call, Jump, Node

from . import windows
from .spec import AladdinSpec

_CBMODES = {SampleMode.SINGLE: "ARC_S", SampleMode.FOWLER: "ARC_D", SampleMode.RAMP: "RAMP"}
_COLOURS = {"R": "RED", "B": "BLUE"}


class GeminiLayout(FitsLayout):
    split_date = True

    def __init__(self, config: DetectorConfig, spec: AladdinSpec) -> None:
        self._config, self._spec = config, spec

    def primary(self, record: Record) -> list[Card]:
        settings = record.plan.settings
        cards: list[Card] = [
            *super().primary(record),
            ("OBSMODE", "IMAGE", "observing mode"),
            ("IRAFNAME", settings.labels.file_stem, "start of the file's name"),
            ("BBMODE", "none", "there is no catcher board"),
            ("SLOWCNT", 0, "the program alone sets the pixel time"),
            ("GPSTMFLG", False, "times are from the board's clock, not GPS"),
        ]
        if not settings.by_hand:
            cards += [
                ("COMMENT", "Pixels are means over the reads: do not divide them by NDR.", ""),
                ("BEAM", " ".join(sorted(set(settings.pattern))), "coadd buffers"),
                ("SUBAB", False, "buffers are saved apart, not subtracted"),
                ("CYCLES", settings.labels.images or 0, "images asked for; 0 for no limit"),
            ]
        return cards

    def scanned(self, record: Record, scan: ScanFormat) -> list[Card]:
        conditions, channel = record.conditions, self._config.channel
        usual = "MOVIE" if record.plan.settings.streaming else "BASIC"
        cards: list[Card] = [
            *super().scanned(record, scan),
            ("CAMMODE", "SIM" if conditions.simulated else usual, "camera mode"),
            ("BGRESET", conditions.reset_period_s * 1000, "[ms] between background resets"),
            ("NDAVGS", scan.averages, "digital averages in each read"),
            ("DETBIAS", self._spec.bias_volts(conditions.volts), "[V] reverse bias"),
            *self._of_array(record),
        ]
        if channel:
            cards.append(("CHANNEL", _COLOURS.get(channel, channel), "this array's channel"))
        if read := windows.rectangles_read(record.plan.clocking.asked.rectangles, scan):
            cards.append(("NUMARRAY", len(read), "subarrays"))
            cards += [(f"ARRAY{n}", str(r), "x y width height") for n, r in enumerate(read, 1)]
        return cards

    def sampled(self, record: Record, output: Output) -> list[Card]:
        plan = record.plan
        settings = plan.settings
        clocking = traced(plan.clocking)
        low = _cycles_low(clocking.reset_waveform(), self._spec.wiring.global_reset)
        cards: list[Card] = [
            *super().sampled(record, output),
            ("CBMODE", _CBMODES[settings.mode], "sampling"),
            ("ITIME", _milliseconds(settings.time_s), "[ms] integration time of each coadd"),
            ("CO_ADDS", output.coadds, "coadds in these pixels"),
            ("NDR", settings.reads, "non-destructive reads in each group"),
            ("LNRS", settings.reads, "low-noise reads, as NDR"),
            ("COADDPAT", " ".join(settings.pattern), "buffer of each coadd in turn"),
            ("FRMTIME", clocking.frame().seconds, "[s] one read of all the pixels"),
            ("GRSTCNT", clocking.ns(low) // 25, "[25 ns] width of the global reset"),
        ]
        if settings.mode is not SampleMode.SINGLE:
            cards.append(("RTIME", plan.lead_ns / 1e6, "[ms] least time from reset to first read"))
        return cards

    def of_channel(self, record: Record, output: Output) -> list[Card]:
        """DRAGONS looks for these in the primary header and in the channel's extension."""
        settings, cards = record.plan.settings, list(self._of_array(record))
        if (channel := self._config.channel) and not settings.by_hand:
            cards += [
                (f"ITIME_{channel}", settings.time_s, "[s] integration time of each coadd"),
                (f"NCOADD_{channel}", output.coadds, "coadds in these pixels"),
                (f"NDR_{channel}", settings.reads, "reads in each group; pixels are their mean"),
                (f"MODE_{channel}", _CBMODES[settings.mode], "sampling"),
            ]
        return cards

    def _of_array(self, record: Record) -> Iterator[Card]:
        if channel := self._config.channel:
            yield f"FILTER_{channel}", self._config.filter, "filter"
            yield (
                f"BIAS_{channel}",
                self._spec.bias_volts(record.conditions.volts),
                "[V] reverse bias",
            )

    def twins(self, card: Card) -> list[Card]:
        """Without a channel's letter, the keywords that would have it are left out."""
        keyword, value, _ = card
        own = f"_{self._config.channel}"
        twins: list[Card] = []
        if keyword in ("ITIME", f"ITIME{own}") and isinstance(value, int | float):
            seconds = value / 1000 if keyword == "ITIME" else value
            twins += [
                ("ITIME", _milliseconds(seconds), "[ms] integration time of each coadd"),
                (f"ITIME{own}", seconds, "[s] integration time of each coadd"),
            ]
        for group in (
            ("NDR", "LNRS", f"NDR{own}"),
            ("COADDS", "NCOADDS", "CO_ADDS", f"NCOADD{own}"),
            ("CBMODE", f"MODE{own}"),
        ):
            if keyword in group:
                twins += [(twin, *card[1:]) for twin in group]
        return [twin for twin in twins if not twin[0].endswith("_")]

    def covered(self, header: Header, shape: tuple[int, int]) -> Pixels:
        listed = (str(value) for key, value in header.items() if re.fullmatch(r"ARRAY\d+", key))
        numbers = (map(int, text.split()) for text in listed if re.fullmatch(r"\d+( \d+){3}", text))
        return windows.mask(tuple(Rectangle(*four) for four in numbers), shape[0])

    def extensions(
        self, record: Record, scan: ScanFormat, output: Output, version: int, decoded: bool
    ) -> list[list[Card]]:
        (cards,) = super().extensions(record, scan, output, version, decoded)
        cards.append(("OBSMODE", output.beam, "coadd buffer"))
        if decoded:
            size = scan.shape[0]
            cards.append(("DATASEC", f"[1:{size},1:{size}]", "the whole array"))
            for axis, name in enumerate(("XOFFSET", "YOFFSET"), 1):
                cards += [
                    (f"CTYPE{axis}", name, "offset from the centre; no telescope is known"),
                    (f"CUNIT{axis}", "arcsec", ""),
                    (f"CRPIX{axis}", (size + 1) / 2, ""),
                    (f"CRVAL{axis}", 0.0, ""),
                    (f"CDELT{axis}", self._config.arcsec_per_pixel, ""),
                ]
        return [cards]


def _milliseconds(seconds: float) -> float:
    """NICI's is an integer, so it is one wherever that is exact."""
    exact = round(seconds * 1000.0, 6)
    return int(exact) if exact.is_integer() else exact


def _cycles_low(body: tuple[Node, ...], line: int) -> int:
    cycles = 0
    for node in body:
        if isinstance(node, Call):
            cycles += node.count * sum(n for n, word in node.slices if not word >> line & 1)
        elif isinstance(node, Jump):
            cycles += node.count * _cycles_low(node.body, line)
    return cycles
