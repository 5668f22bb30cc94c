"""Gemini's layout of a file, with NICI's engineering cards."""

from ioc.detectors.kind import DetectorConfig
from ioc.detectors.subarrays import Rectangle
from ioc.exposure.cards import FitsLayout
from ioc.exposure.plan import Output
from ioc.exposure.record import Record
from ioc.exposure.settings import SampleMode, Settings
from pixelserver.messages import Card
from sequencer.detectors.layout import ScanFormat
from sequencer.firmware.tree import length

_CBMODES = {SampleMode.SINGLE: "ARC_S", SampleMode.FOWLER: "ARC_D", SampleMode.RAMP: "RAMP"}
_ARCSEC_PER_PIXEL = 0.018


class GeminiLayout(FitsLayout):
    split_date = True

    def __init__(self, config: DetectorConfig) -> None:
        self._config = config

    def own_primary(self, record: Record) -> list[Card]:
        """Table 4 of NICI's array control document."""
        settings, clocking = record.plan.settings, record.plan.clocking
        height, width = self._config.detector.shape
        rectangles = clocking.rectangles or [Rectangle(0, 0, width, height)]
        reset = clocking.program.mains.get(self._config.reset_main)
        reset_cycles = 0 if reset is None else length(clocking.tree.routine(reset)) or 0
        return [
            ("COMMENT", "Pixels are the sum over coadds of the mean over reads.", ""),
            ("IRAFNAME", settings.labels.file_stem, "start of the file's name"),
            ("BEAM", " ".join(sorted(set(settings.pattern))), "coadd buffers"),
            ("OBSMODE", " ".join(settings.pattern), "buffer of each coadd in turn"),
            ("SUBAB", False, "buffers are saved apart, not subtracted"),
            ("CAMMODE", "SIM", "the detector is emulated"),
            ("BBMODE", "none", "there is no catcher board"),
            ("CBMODE", _CBMODES[settings.mode], "sampling"),
            ("ITIME", round(settings.time_s * 1000), "[ms] integration time of each coadd"),
            ("RTIME", settings.pedestal_delay_s * 1000, "[ms] least time from reset to first read"),
            ("CO_ADDS", settings.coadds, "coadds"),
            ("CYCLES", settings.labels.images or 0, "images asked for; 0 for no limit"),
            ("NDR", settings.reads, "non-destructive reads in each group"),
            ("NUMARRAY", len(rectangles), "subarrays"),
            *((f"ARRAY{n}", str(r), "x y width height") for n, r in enumerate(rectangles, 1)),
            ("SLOWCNT", 0, "the program alone sets the pixel time"),
            ("GPSTMFLG", False, "times are from the board's clock, not GPS"),
            ("GRSTCNT", clocking.ns(reset_cycles) // 25, "[25 ns] width of the global reset"),
            ("BGRESET", record.conditions.reset_period_s * 1000, "[ms] between background resets"),
            *self.joined(record),
        ]

    def joined(self, record: Record) -> list[Card]:
        return self._channel(record.plan.settings, record.plan.settings.coadds)

    def extensions(
        self, record: Record, scan: ScanFormat, output: Output, version: int, decoded: bool
    ) -> list[list[Card]]:
        (cards,) = super().extensions(record, scan, output, version, decoded)
        cards += self._channel(record.plan.settings, output.coadds)
        if decoded:
            size = scan.shape[0]
            cards.append(("DATASEC", f"[1:{size},1:{size}]", "the whole array"))
            for axis, name in enumerate(("XOFFSET", "YOFFSET"), 1):
                cards += [
                    (f"CTYPE{axis}", name, "offset from the centre; no telescope is known"),
                    (f"CUNIT{axis}", "arcsec", ""),
                    (f"CRPIX{axis}", (size + 1) / 2, ""),
                    (f"CRVAL{axis}", 0.0, ""),
                    (f"CDELT{axis}", _ARCSEC_PER_PIXEL, ""),
                ]
        return [cards]

    def _channel(self, settings: Settings, coadds: int) -> list[Card]:
        """DRAGONS looks for these in the primary header and in the channel's extension."""
        if not (channel := self._config.channel):
            return []
        return [
            (f"ITIME_{channel}", settings.time_s, "[s] integration time of each coadd"),
            (f"NCOADD_{channel}", coadds, "coadds"),
            (f"NDR_{channel}", settings.reads, "reads in each group; pixels are their mean"),
            (f"FILTER_{channel}", self._config.filter, "filter"),
        ]
