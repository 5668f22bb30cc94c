"""What each screen holds."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import SubElement

from phoebusgen import widget

from ioc.controllers.reb.loader import Sequencer
from ioc.controllers.reb.table import SLOT_GROUPS
from ioc.instrument.instrument import Instrument
from ioc.instrument.stats import FIGURES
from sequencer.firmware.hardware import POINTER_SLOTS, TRIGGER_SLOTS, PointerKind

from . import pictures
from .archon import archon
from .page import BACKGROUND, BLUE, COLUMN, FIELD, GAP, LABEL, MARGIN, ROW, Page

_POINTER_HEADINGS = {
    PointerKind.REP_FUNC: "Function repeats",
    PointerKind.REP_SUBR: "Subroutine repeats",
    PointerKind.PTR_FUNC: "Function pointers",
    PointerKind.PTR_SUBR: "Subroutine pointers",
}


def _open(page: Page, array: str) -> None:
    """A button for an array's overview, and its state."""
    button = page.add(widget.ActionButton, f"Open {array}", "", x=page.x, width=LABEL - GAP)
    button.action_open_display("overview.bob", "tab", macros={"A": array})
    page.field(f":{array}:cam1:DetectorState_RBV", page.x + LABEL, FIELD)


def _launcher(page: Page) -> None:
    page.screen.macro("P", page.instrument.config.prefix)
    page.heading("Arrays")
    for array in page.instrument.arrays:
        _open(page, array.name)
        page.field(f":{array.name}:cam1:StatusMessage_RBV", page.x + LABEL + FIELD + GAP, 760)
        if page.signal(f":{array.name}:archon1:Power"):
            page.button("Archon", f"archon-{array.name}.bob", page.x + LABEL + FIELD + 776, FIELD)
        page.y += ROW
    page.heading("All arrays together")
    page.buttons(("Acquire", ":Acquire"), ("Status monitor", "monitor.bob"))
    if page.instrument.mosaic:
        page.buttons(("Mosaic", "mosaic.bob"))
    page.row("Integration time", ":AcquireTime")
    page.rows(("State", ":Acquire_RBV"), ("Skew", ":Skew_RBV"), ("Instrument", ":sm1:State_RBV"))


def _controls(page: Page) -> None:
    page.buttons(("Acquire", "cam1:Acquire"), ("Stop", "cam1:Stop"), ("Abort", "cam1:Abort"))
    page.row("State", "cam1:DetectorState_RBV")
    page.row("Time left", "cam1:TimeRemaining_RBV")
    page.row("Images done", "cam1:NumImagesCounter_RBV")
    page.add(widget.ProgressBar, page.pv("cam1:Progress_RBV"), x=page.x, width=COLUMN)
    page.y += ROW
    page.message("cam1:StatusMessage_RBV")


def _mosaic(page: Page) -> None:
    arrays = page.instrument.arrays
    pictures.mosaic(page)
    page.column(MARGIN + pictures.WIDTH + 2 * GAP)
    page.heading("All arrays together")
    lead = f":{arrays[0].name}:"
    page.row("Object", f"{lead}fits1:Object", wide=True)
    page.rows(("Integration time", ":AcquireTime"), ("Frame type", ":FrameType"))
    page.rows(("Images", f"{lead}cam1:NumImages"), ("Compress", f"{lead}fits1:Compress"))
    page.buttons(
        ("Acquire", ":Acquire"), ("Stop", f"{lead}cam1:Stop"), ("Abort", f"{lead}cam1:Abort")
    )
    page.rows(("Time left", f"{lead}cam1:TimeRemaining_RBV"), ("Instrument", ":sm1:State_RBV"))
    page.message(f"{lead}cam1:StatusMessage_RBV", lines=2)
    page.message(f"{lead}fits1:FullFileName_RBV", lines=2)
    page.heading("State and emulator's lag")
    for array in arrays:
        _open(page, array.name)
        if page.signal(lag := f":{array.name}:sim1:Lag_RBV"):
            page.field(lag, page.x + LABEL + FIELD + GAP, FIELD)
        page.y += ROW
    page.buttons(("Status monitor", "monitor.bob"))


def _statistics(page: Page) -> None:
    for name, label in FIGURES.items():
        # Before the first image they are NaN and INVALID, whose border looks like a disconnection.
        page.row(label, f"stats1:{name}_RBV").alarm_border(False)
    page.heading("Mean of each image")
    chart = page.add(widget.StripChart, x=page.x, width=COLUMN, height=270)
    chart.background_color(*BACKGROUND)
    chart.show_toolbar(False)
    SubElement(chart.root, "start").text = "10 minutes"  # phoebusgen has only its former name
    axis, trace = widget.StripChartYAxis(), widget.StripChartTrace()
    axis.title("")
    axis.auto_scale(True)
    chart.add_y_axis(axis)
    trace.name("Mean")
    trace.y_pv(page.pv("stats1:MeanValue_RBV"))
    trace.color(*BLUE)
    trace.point_type_circles()
    trace.point_size(5)
    chart.add_trace(trace)
    page.y += 270 + GAP


def _overview(page: Page) -> None:
    pictures.preview(page)
    page.column(MARGIN + pictures.WIDTH + 2 * GAP)
    page.heading("Exposure")
    page.row("Object", "fits1:Object", wide=True)
    page.row("Integration time", "cam1:AcquireTime")
    page.row("Coadds", "cam1:NumExposures")
    page.row("Images", "cam1:NumImages")
    _controls(page)
    page.heading("Last file")
    page.message("fits1:FullFileName_RBV", lines=2)
    page.row("Instrument", ":sm1:State_RBV")
    page.heading("Screens")
    page.buttons(("Acquisition", "acquisition.bob"), ("Status monitor", "monitor.bob"))
    if page.signal("seq1:File"):
        page.buttons(("Sequencer", "sequencer.bob"), ("Biases", "biases.bob"))
    elif page.signal("archon1:Power"):
        page.buttons(("Archon", "archon-$(A).bob"))
    page.next_column()
    page.heading("Last image")
    if any(array.kind.segments > 1 for array in page.instrument.arrays):
        page.row("Segment", "image1:Segment")
    _statistics(page)


def _acquisition(page: Page) -> None:
    abilities = [array.kind.can for array in page.instrument.arrays]
    page.heading("Sampling")
    page.row("Integration time", "cam1:AcquireTime")
    page.row("Shortest time", "cam1:MinAcquireTime_RBV")
    page.row("Frame time", "cam1:FrameTime_RBV")
    page.row("Coadds", "cam1:NumExposures")
    if any(len(can.modes) > 1 for can in abilities):
        page.row("Coadd pattern", "cam1:CoaddPattern")
        page.row("Mode", "cam1:SampleMode")
        page.row("Reads", "cam1:NumReads")
        page.row("Digital averages", "cam1:DigitalAverages")
        page.row("Pedestal delay", "cam1:PedestalDelay")
    if any(can.subarrays for can in abilities):
        page.row("Subarrays", "cam1:Subarrays", wide=True)
    if any(can.shutter for can in abilities):
        page.row("Hold the shutter", "cam1:ShutterControl")
        page.row("Shutter", "cam1:ShutterStatus_RBV")
    page.heading("Series")
    page.row("Image mode", "cam1:ImageMode")
    page.row("Images", "cam1:NumImages")
    page.row("Period", "cam1:AcquirePeriod")
    if any(can.streaming for can in abilities):
        page.row("Streaming", "cam1:Streaming")
    page.heading("Correction")
    page.rows(("Frame type", "cam1:FrameType"), ("Correction", "proc1:Correction"))
    if any(array.kind.segments == 1 for array in page.instrument.arrays):
        page.row("Linearize", "proc1:Linearize")
    page.rows(("Dark file", "proc1:DarkFile"), ("Flat file", "proc1:FlatFile"), wide=True)
    page.next_column()
    page.heading("Files")
    page.row("Destinations", "cam1:Destinations", wide=True)
    page.row("Folder", "fits1:FilePath", wide=True)
    page.row("Name", "fits1:FileName", wide=True)
    page.row("Data label", "cam1:Sequence", wide=True)
    page.row("Object", "fits1:Object", wide=True)
    page.row("More cards", "fits1:Header", wide=True)
    page.row("Next number", "fits1:FileNumber")
    page.row("Save", "fits1:AutoSave")
    page.row("Compress", "fits1:Compress")
    page.row("Unsaved images", "fits1:Unsaved_RBV")
    page.buttons(("Write file", "fits1:WriteFile"))
    page.message("fits1:FullFileName_RBV", lines=2)
    page.next_column()
    page.heading("Control")
    _controls(page)
    if page.signal("sim1:Scene"):
        page.heading("Simulation")
        page.rows(("Scene", "sim1:Scene"), ("Flux", "sim1:Flux"), ("Ideal", "sim1:Ideal"))
        page.row("Scene file", "sim1:SceneFile", wide=True)
        page.rows(("Gain", "sim1:Gain_RBV"), ("Read noise", "sim1:ReadNoise_RBV"))
        page.row("Lag", "sim1:Lag_RBV")


def _sequencer(page: Page) -> None:
    page.heading("Program")
    page.row("File", "seq1:File", wide=True)
    page.row("State", "seq1:State_RBV")
    page.row("Loads", "seq1:LoadCount_RBV")
    page.row("Main", "seq1:Main")
    page.row("Duration", "seq1:Duration_RBV")
    page.row("Mains", "seq1:Mains_RBV")
    page.buttons(
        ("Run", "seq1:Run"), ("Step", "seq1:Step"), ("Stop", "seq1:Stop"), ("Dump", "seq1:Dump")
    )
    page.next_column()
    page.heading("Trigger table")
    for slot in range(TRIGGER_SLOTS):
        page.button(f"Fire {slot}", "seq1:Trigger", page.x, LABEL - GAP, slot)
        page.field(f"seq1:Trigger{slot}:Main", page.x + LABEL, FIELD)
        page.field(f"seq1:Trigger{slot}:Main_RBV", page.x + LABEL + FIELD + GAP, FIELD)
        page.y += ROW
    page.next_column()
    page.heading("Messages")
    page.message("seq1:Message_RBV", 620, lines=8)
    page.text("Last dump", page.x, LABEL - GAP)
    page.field("seq1:DumpFile_RBV", page.x + LABEL, 620 - LABEL)
    page.y += ROW
    page.top = page.y + 2 * GAP
    _pointers(page)


def _pointers(page: Page) -> None:
    """Each of the board's slots has a row, which shows while the loaded program uses it."""
    x = MARGIN
    for kind, group in SLOT_GROUPS.items():
        page.column(x)
        width = 84 if kind.is_repeat else FIELD
        with page.only_with(f"seq1:{group}0:Name_RBV"):
            page.heading(_POINTER_HEADINGS[kind])
        for slot in range(POINTER_SLOTS):
            name = f"seq1:{group}{slot}:"
            with page.only_with(f"{name}Name_RBV"):
                page.field(f"{name}Name_RBV", x, FIELD).transparent(True)
                page.field(f"{name}Value", x + FIELD + 4, width)
                page.field(f"{name}Value_RBV", x + FIELD + width + 8, width)
            page.y += ROW
        x += FIELD + 2 * width + 26


def _biases(page: Page) -> None:
    first = next(array for array in page.instrument.arrays if Sequencer in array.controller.parts)
    page.heading("Voltages")
    page.rows(*((name, f"idac1:{name}") for name in first.config.biases))
    if first.kind.can.resets:
        page.heading("Background resets")
        page.rows(("Period", "clock1:ResetPeriod"), ("Count", "clock1:ResetCount_RBV"))
    page.message("cam1:StatusMessage_RBV")


def _monitor(page: Page) -> None:
    page.row("State", ":sm1:State_RBV")
    page.message(":sm1:Message_RBV", lines=5)
    page.buttons(("Recover", ":sm1:Recover"))
    page.heading("IOC")
    page.rows(("Heartbeat", ":HEARTBEAT"), ("Uptime", ":UPTIME"), ("Version", ":VERSION"))


_SCREENS: dict[str, tuple[str, Callable[[Page], None]]] = {
    "arrayioc": ("$(P) arrayioc", _launcher),
    "overview": ("$(P)$(A) overview", _overview),
    "acquisition": ("$(P)$(A) acquisition", _acquisition),
    "monitor": ("$(P) status monitor", _monitor),
}
_OF_A_REB = {
    "sequencer": ("$(P)$(A) sequencer", _sequencer),
    "biases": ("$(P)$(A) biases", _biases),
}


def write_all(instrument: Instrument, folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    screens = dict(_SCREENS)
    if instrument.mosaic:
        screens["mosaic"] = "$(P) mosaic", _mosaic
    for array in instrument.arrays:
        if Sequencer in array.controller.parts:
            screens |= _OF_A_REB
        elif f"{array.name}:archon1:Power" in instrument.signals:
            title = f"$(P){array.name} Archon"
            screens[f"archon-{array.name}"] = title, partial(archon, array.name)
    for name, (title, build) in screens.items():
        page = Page(instrument, title)
        build(page)
        page.write(folder / f"{name}.bob")
    return [folder / f"{name}.bob" for name in screens]
