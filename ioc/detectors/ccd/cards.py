"""LSST's layout of a file: one extension for each segment."""

from collections.abc import Iterator
from typing import cast

from ioc.exposure.cards import ShutteredLayout
from ioc.exposure.clocking import Clocking, traced
from ioc.exposure.plan import Output
from ioc.exposure.record import Record
from pixelserver.fits.cards import agreed
from pixelserver.messages import Card
from sequencer.detectors.layout import ScanFormat

from .predict import CcdScan, Stretch
from .spec import CcdSpec, CcdWiring, Segment


def ramp_ns(spec: CcdSpec, clocking: Clocking, scan: ScanFormat | None) -> float:
    """How long the video chain integrates in this scan; with no scan, the configured time."""
    return (traced(clocking).ns(cast(CcdScan, scan).ramp_cycles) if scan else 0) or spec.ramp_ns


def saturations_adu(
    spec: CcdSpec, clocking: Clocking, scan: ScanFormat | None, ideal: bool
) -> list[int]:
    """Where each segment saturates in this scan."""
    bin_x = bin_y = 1
    if isinstance(scan, CcdScan) and scan.rows and scan.columns:
        bin_x, bin_y = scan.columns.binning, scan.rows.binning
    return spec.saturations_adu(ramp_ns(spec, clocking, scan), ideal, bin_x, bin_y)


def slot_of(configured: str, array_number: int) -> str:
    """Without a configured slot, the arrays fill a raft's rows of three in order."""
    return configured or "S{}{}".format(*divmod(array_number - 1, 3))


class LsstLayout(ShutteredLayout):
    def __init__(self, spec: CcdSpec, slot: str) -> None:
        self._spec, self._slot = spec, slot

    def scanned(self, record: Record, scan: ScanFormat) -> list[Card]:
        height, width = self._spec.shape
        slot = slot_of(self._slot, record.array_number)
        return [
            *super().scanned(record, scan),
            ("CCDSLOT", slot, "the sensor's place in its raft"),
            ("CCD_MANU", self._spec.vendor, "sensor vendor"),
            ("DETSIZE", f"[1:{width},1:{height}]", "the sensor's imaging area"),
        ]

    def described(self, record: Record, scan: ScanFormat, output: Output) -> list[Card]:
        """Saturation levels are among these only if all the segments have the same."""
        cards = super().described(record, scan, output)
        shared = agreed(self._saturations(record, scan, output))
        return [card for card in cards if card[0] not in ("SATLEVEL", "SATLEVL1")] + shared

    def _saturations(self, record: Record, scan: ScanFormat, output: Output) -> list[list[Card]]:
        """Each segment's cards."""
        headers = []
        for adu in saturations_adu(self._spec, record.plan.clocking, scan, record.conditions.ideal):
            cards: list[Card] = [("SATLEVL1", adu, "[adu] where one raw read saturates")]
            if output.levels and output.levels.saturation is not None:
                cards.append(("SATLEVEL", adu * output.coadds, "[adu] where these pixels saturate"))
            headers.append(cards)
        return headers

    def extensions(
        self, record: Record, scan: ScanFormat, output: Output, version: int, decoded: bool
    ) -> list[list[Card]]:
        """Only the first has the controller's conditions."""
        ramp = ramp_ns(self._spec, record.plan.clocking, scan)
        gains = self._spec.gains(ramp, record.conditions.ideal)
        described, headers = self.described(record, scan, output), []
        saturations = self._saturations(record, scan, output)
        for index, segment in enumerate(self._spec.wiring.segments()):
            cards: list[Card] = [
                ("EXTNAME", segment.name, ""),
                ("EXTVER", version, ""),
                ("CHANNEL", index + 1, "place among the sensor's segments"),
                *_sections(self._spec.wiring, segment, cast(CcdScan, scan)),
                ("BUNIT", output.unit, ""),
                *described,
                *saturations[index],
            ]
            if output.levels:
                cards.append(("GAIN", gains[index], "[electron/adu]"))
            headers.append(cards)
        headers[0] += record.conditions.cards
        return headers


def _sections(wiring: CcdWiring, segment: Segment, scan: CcdScan) -> Iterator[Card]:
    rows, columns = scan.rows, scan.columns
    if rows and columns:
        span = f"{rows.start + 1}:{rows.stop}"
        x = _on_sensor(columns, segment.x, wiring.columns, segment.flip_x)
        y = _on_sensor(rows, segment.y, wiring.rows, segment.flip_y)
        yield "DATASEC", f"[{columns.start + 1}:{columns.stop},{span}]", "pixels that saw the sky"
        yield "DETSEC", f"[{x},{y}]", "their place on the sensor"
        yield "CCDSUM", f"{columns.binning} {rows.binning}", "binning in x and y"
        if overscan := scan.overscan:
            section = f"[{overscan.start + 1}:{overscan.stop},1:{scan.shape[0]}]"
            yield "BIASSEC", section, "serial overscan, in every row"


def _on_sensor(stretch: Stretch, offset: int, size: int, flipped: bool) -> str:
    first = stretch.origin + 1
    last = stretch.origin + (stretch.stop - stretch.start) * stretch.binning
    if flipped:
        first, last = size + 1 - first, size + 1 - last
    return f"{offset + first}:{offset + last}"
