"""An Archon's files: the frame as the controller assembled it, with each tap's place."""

from ioc.exposure.cards import OBSTYPES, FitsLayout
from ioc.exposure.plan import Output
from ioc.exposure.record import Record
from ioc.exposure.settings import SampleMode
from pixelserver.messages import Card
from sequencer.detectors.layout import ScanFormat

from .spec import ArchonSpec
from .timing import timing_of


class ArchonLayout(FitsLayout):
    def __init__(self, spec: ArchonSpec) -> None:
        self._spec = spec

    def scanned(self, record: Record, scan: ScanFormat) -> list[Card]:
        """A stored frame may be of another configuration, whose taps are not known."""
        cards = super().scanned(record, scan)
        if (geometry := record.plan.clocking.geometry) is None:
            return cards
        cards.append(("NTAPS", len(geometry.taps), "taps"))
        for n, tap in enumerate(geometry.taps, 1):
            cards.append((f"TAP{n:02d}", tap.line, "channel and direction, gain, offset"))
            cards.append(
                (f"TAPSEC{n:02d}", geometry.section(tap), "from its first pixel to its last")
            )
        return cards

    def sampled(self, record: Record, output: Output) -> list[Card]:
        settings, cards = record.plan.settings, super().sampled(record, output)
        if self._spec.archon.profile.nondestructive:
            return [*cards, ("NDR", settings.reads, "non-destructive reads in each group")]
        kind = OBSTYPES[settings.frame_type]
        if not settings.time_s:
            kind = "DARK" if timing_of(record.plan.clocking).bias_is_dark else "BIAS"
        return [*cards, ("OBSTYPE", kind, "observation type"), ("IMGTYPE", kind, "image type")]

    def described(self, record: Record, scan: ScanFormat, output: Output) -> list[Card]:
        """The detector's saturation, gain and noise are not known unless they are configured."""
        spec, unknown = self._spec, set()
        cards = super().described(record, scan, output)
        if spec.saturation_adu is None:
            unknown |= {"SATLEVEL", "SATLEVL1"}
        elif record.plan.settings.mode is not SampleMode.SINGLE:
            unknown.add("SATLEVEL")  # a difference of reads has lost the bias, which is not known
        if not spec.measured:
            unknown |= {"GAIN", "RDNOISE", "RDNOISE1"}
            if output.name != "SCI":
                assumed = f"{spec.gain_e_per_adu:g} e/ADU and {spec.read_noise_e:g} e of noise"
                cards.append(("COMMENT", f"This assumes {assumed}.", ""))
        return [card for card in cards if card[0] not in unknown]
