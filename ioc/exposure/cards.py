"""Header cards: Gemini's layout for infrared arrays, and LSST's for CCDs."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ioc import __version__
from ioc.detectors.clocking import Clocking
from ioc.instrument.files import parse_cards
from pixelserver.messages import Card
from sequencer.detectors.layout import CcdImage, Image, Stretch
from sequencer.detectors.spec import AladdinSpec, CcdSpec
from sequencer.firmware.tree import length

from .sampling import Output, Parameters

if TYPE_CHECKING:
    from ioc.instrument.array import Array

_OBSTYPES = {"Normal": "OBJECT", "Background": "DARK", "FlatField": "FLAT"}
_CBMODES = {"Single": "ARC_S", "Fowler": "ARC_D", "Ramp": "RAMP"}
_ARCSEC_PER_PIXEL = 0.018


def primary(array: "Array", clocking: Clocking, p: Parameters, images: int = 1) -> list[Card]:
    """The pixel server adds the times. Observers' cards come last, so they win."""
    spec, label = array.config.detector, array.camera.sequence.value
    cards: list[Card] = [
        ("ORIGIN", "arrayioc", "the controller that wrote this file"),
        ("CREATOR", f"arrayioc {__version__}", ""),
        ("INSTRUME", array.site.name, "instrument"),
        ("TELESCOP", "none", "telescope"),
        ("SIMULATE", True, "the board and the detector are emulated"),
        *((key, setting.value, "") for key, setting in array.files.texts.items()),
        ("OBSTYPE", _OBSTYPES[p.frame_type], "observation type"),
        ("DATALAB", label, "data label"),
        ("DETECT", f"Array{array.number}", "source of the data"),
        ("EXPTIME", p.time_s * p.coadds, "[s] total integration time"),
        ("COADDS", p.coadds, "coadds summed"),
        *array_cards(array, clocking, p),
    ]
    if isinstance(spec, AladdinSpec):
        cards += [*_engineering(array, clocking, p, images), *channel_cards(array, p)]
    else:
        height, width = spec.wiring.shape
        cards += [
            ("CCD_MANU", spec.vendor, "sensor vendor"),
            ("IMGTYPE", _OBSTYPES[p.frame_type] if p.time_s else "BIAS", "image type"),
            ("DETSIZE", f"[1:{width},1:{height}]", "the sensor's imaging area"),
            *_response(p.gain, p),
        ]
    cards += [(key, value, "") for key, value in array.site.header.items()]
    return [*cards, *array.outside_cards(), *parse_cards(array.files.header.value)]


def array_cards(array: "Array", clocking: Clocking, p: Parameters) -> list[Card]:
    """What it takes, with the SEQUENCER table, to repeat the readout."""
    program, simulation = clocking.program, array.simulation
    cards: list[Card] = [
        ("SEQFILE", Path(program.name).name, "program; table SEQUENCER holds its words"),
        *(
            (f"PTR{number:02d}", f"{name}={program.pointer_value(name)}", "sequencer pointer")
            for number, name in enumerate(program.pointers, 1)
        ),
        ("SAMPMODE", p.mode, "sampling"),
        ("CORRECT", p.correction, "dark and flat correction applied"),
        ("SIMSCENE", simulation.scene.value, "emulated scene"),
        ("SIMIDEAL", simulation.ideal.value == "Yes", "emulated without noise or defects"),
        ("SIMSEED", simulation.seed.value, "seed of the emulated noise"),
    ]
    if simulation.scene.value == "Flat":
        cards.append(("SIMFLUX", simulation.flux.value, "[electron/s] on each pixel"))
    if simulation.scene.value == "File":
        cards.append(("SIMFILE", simulation.file.value, "scene"))
    return cards + [
        (f"DAC{number:02d}", f"{name}={volts:g}", "[V] bias")
        for number, (name, volts) in enumerate(array.biases.volts.items(), 1)
    ]


def _response(gain: float, p: Parameters) -> list[Card]:
    return [
        ("GAIN", gain, "[electron/adu]"),
        ("RDNOISE", p.read_noise_e, "[electron] noise of one read"),
        ("SATLEVEL", round(p.saturation_adu), "[adu] where one raw read saturates"),
    ]


def channel_cards(array: "Array", p: Parameters) -> list[Card]:
    """DRAGONS looks for these in the primary header and in the channel's extension."""
    channel = array.config.channel
    cards: list[Card] = [
        (f"ITIME_{channel}", p.time_s, "[s] integration time of each coadd"),
        (f"NCOADD_{channel}", p.coadds, "coadds"),
        (f"NDR_{channel}", p.reads, "reads in each group; pixels are their mean"),
        (f"FILTER_{channel}", array.config.filter, "filter"),
    ]
    return cards if channel else []


def _engineering(array: "Array", clocking: Clocking, p: Parameters, images: int) -> list[Card]:
    """Table 4 of NICI's array control document."""
    rectangles = [str(r) for r in clocking.rectangles] or [
        "0 0 {} {}".format(*array.config.detector.wiring.shape)
    ]
    reset = clocking.program.mains.get(array.config.reset_main)
    reset_cycles = 0 if reset is None else length(clocking.tree.routine(reset)) or 0
    return [
        ("COMMENT", "Pixels are the sum over coadds of the mean over reads.", ""),
        ("IRAFNAME", array.files.name.value, "start of the file's name"),
        ("BEAM", " ".join(sorted(set(p.pattern))), "coadd buffers"),
        ("OBSMODE", " ".join(p.pattern), "buffer of each coadd in turn"),
        ("SUBAB", False, "buffers are saved apart, not subtracted"),
        ("CAMMODE", "SIM", "the detector is emulated"),
        ("BBMODE", "none", "there is no catcher board"),
        ("CBMODE", _CBMODES[p.mode], "sampling"),
        ("ITIME", round(p.time_s * 1000), "[ms] integration time of each coadd"),
        ("RTIME", p.pedestal_delay_s * 1000, "[ms] least time from reset to first read"),
        ("CO_ADDS", p.coadds, "coadds"),
        ("CYCLES", images, "images asked for; 0 for no limit"),
        ("NDR", p.reads, "non-destructive reads in each group"),
        ("NUMARRAY", len(rectangles), "subarrays"),
        *((f"ARRAY{n}", text, "x y width height") for n, text in enumerate(rectangles, 1)),
        ("SLOWCNT", 0, "the program alone sets the pixel time"),
        ("GPSTMFLG", False, "times are from the board's clock, not GPS"),
        ("GRSTCNT", clocking.ns(reset_cycles) // 25, "[25 ns] width of the global reset"),
        ("BGRESET", array.clocker.cadence.value * 1000, "[ms] between background resets"),
        *_response(p.gain, p),
    ]


def extensions(
    array: "Array",
    clocking: Clocking,
    p: Parameters,
    image: Image,
    output: Output,
    version: int,
    decoded: bool,
) -> list[list[Card]]:
    """The cards of each extension that one output becomes."""
    spec = array.config.detector
    unit: list[Card] = [("BUNIT", output.unit, "")]
    if isinstance(image, CcdImage):
        assert isinstance(spec, CcdSpec)
        gains = array.gains(clocking, image)
        return [
            [*_segment(spec, image, n), *unit, *_response(gain, p)] for n, gain in enumerate(gains)
        ]
    size = spec.wiring.shape[0]
    cards: list[Card] = [
        ("EXTNAME", output.name, ""),
        ("EXTVER", version, ""),
        *unit,
        *output.cards,
    ]
    cards += [("DETECT", f"Array{array.number}", "source of the data"), *_response(p.gain, p)]
    cards += [("EXPTIME", p.time_s * output.coadds, "[s] total integration time")]
    cards += [
        *channel_cards(array, replace(p, coadds=output.coadds)),
        *array_cards(array, clocking, p),
    ]
    if decoded:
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


def _segment(spec: CcdSpec, image: CcdImage, index: int) -> list[Card]:
    wiring, rows, columns = spec.wiring, image.rows, image.columns
    segment = wiring.segments()[index]
    cards: list[Card] = [
        ("EXTNAME", segment.name, ""),
        ("CHANNEL", index + 1, "place in the pixel stream"),
        ("DETSIZE", f"[1:{wiring.shape[1]},1:{wiring.shape[0]}]", "the sensor's imaging area"),
    ]
    if rows and columns:
        span = f"{rows.start + 1}:{rows.stop}"
        x = _on_sensor(columns, segment.x, wiring.columns, segment.flip_x)
        y = _on_sensor(rows, segment.y, wiring.rows, segment.flip_y)
        cards += [
            ("DATASEC", f"[{columns.start + 1}:{columns.stop},{span}]", "pixels that saw the sky"),
            ("DETSEC", f"[{x},{y}]", "their place on the sensor"),
            ("CCDSUM", f"{columns.binning} {rows.binning}", "binning in x and y"),
        ]
        if overscan := image.overscan:
            cards.append(
                ("BIASSEC", f"[{overscan.start + 1}:{overscan.stop},{span}]", "serial overscan")
            )
    return cards


def _on_sensor(stretch: Stretch, offset: int, size: int, flipped: bool) -> str:
    first = stretch.origin + 1
    last = stretch.origin + (stretch.stop - stretch.start) * stretch.binning
    if flipped:
        first, last = size + 1 - first, size + 1 - last
    return f"{offset + first}:{offset + last}"
