"""A generic detector's files: one image, with no card that would be a guess."""

from ioc.exposure.cards import FitsLayout, ShutteredLayout
from ioc.exposure.plan import Output
from ioc.exposure.record import Record
from ioc.exposure.settings import SampleMode
from pixelserver.messages import Card
from sequencer.detectors.layout import ScanFormat

from .spec import GenericSpec


class _GenericLayout(FitsLayout):
    def __init__(self, spec: GenericSpec) -> None:
        self._spec = spec

    def described(self, record: Record, scan: ScanFormat, output: Output) -> list[Card]:
        """The detector's saturation, gain and noise are not known unless they are configured."""
        spec = self._spec
        cards = super().described(record, scan, output)
        unknown = set()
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


class ShutterLayout(_GenericLayout, ShutteredLayout):
    pass


class InfraredLayout(_GenericLayout):
    def sampled(self, record: Record, output: Output) -> list[Card]:
        reads = "NDR", record.plan.settings.reads, "non-destructive reads in each group"
        return [*super().sampled(record, output), reads]
