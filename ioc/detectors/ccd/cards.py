"""LSST's layout of a file: one extension for each segment."""

from collections.abc import Iterator
from typing import cast

from ioc.detectors.clocking import Clocking
from ioc.exposure.cards import OBSTYPES, FitsLayout, response_cards
from ioc.exposure.plan import Output
from ioc.exposure.record import Record
from pixelserver.messages import Card
from sequencer.detectors.ccd.predict import CcdScan, Stretch
from sequencer.detectors.ccd.spec import CcdSpec, CcdWiring, Segment
from sequencer.detectors.layout import ScanFormat


def ramp_ns(spec: CcdSpec, clocking: Clocking, scan: ScanFormat | None) -> float:
    """How long the video chain integrates in this scan; with no scan, the configured time."""
    return (clocking.ns(cast(CcdScan, scan).ramp_cycles) if scan else 0) or spec.ramp_ns


class LsstLayout(FitsLayout):
    def __init__(self, spec: CcdSpec) -> None:
        self._spec = spec
        height, width = spec.shape
        self._size: Card = "DETSIZE", f"[1:{width},1:{height}]", "the sensor's imaging area"

    def own_primary(self, record: Record) -> list[Card]:
        settings = record.plan.settings
        return [
            ("CCD_MANU", self._spec.vendor, "sensor vendor"),
            ("IMGTYPE", OBSTYPES[settings.frame_type] if settings.time_s else "BIAS", "image type"),
            self._size,
        ]

    def extensions(
        self, record: Record, scan: ScanFormat, output: Output, version: int, decoded: bool
    ) -> list[list[Card]]:
        ramp = ramp_ns(self._spec, record.plan.clocking, scan)
        gains = self._spec.gains(ramp, record.conditions.ideal)
        return [
            [
                ("EXTNAME", segment.name, ""),
                ("CHANNEL", index + 1, "place in the pixel stream"),
                self._size,
                *_sections(self._spec.wiring, segment, cast(CcdScan, scan)),
                ("BUNIT", output.unit, ""),
                *response_cards(record.plan.response, gains[index]),
            ]
            for index, segment in enumerate(self._spec.wiring.segments())
        ]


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
            yield "BIASSEC", f"[{overscan.start + 1}:{overscan.stop},{span}]", "serial overscan"


def _on_sensor(stretch: Stretch, offset: int, size: int, flipped: bool) -> str:
    first = stretch.origin + 1
    last = stretch.origin + (stretch.stop - stretch.start) * stretch.binning
    if flipped:
        first, last = size + 1 - first, size + 1 - last
    return f"{offset + first}:{offset + last}"
