"""What each screen holds."""

from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import SubElement

from phoebusgen import widget

from ioc.instrument import FIGURES, Instrument, Screen

from . import pictures
from .page import BACKGROUND, BLUE, COLUMN, FIELD, GAP, LABEL, MARGIN, ROW, Page


def _stem(screen: Screen, array: str) -> str:
    """Of the file of a controller's screen."""
    return screen.label.lower() if screen.shared else f"{screen.label.lower()}-{array}"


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
        own = (screen for screen in array.controller.offers.screens if not screen.shared)
        for index, screen in enumerate(own):
            x = page.x + LABEL + FIELD + 776 + index * (FIELD + GAP)
            page.button(screen.label, f"{_stem(screen, array.name)}.bob", x, FIELD)
        page.y += ROW
    page.heading("All arrays together")
    page.buttons(("Acquire", ":Acquire"), ("Status monitor", "monitor.bob"))
    if page.instrument.mosaic:
        page.buttons(("Mosaic", "mosaic.bob"))
    page.row("Integration time", ":AcquireTime")
    page.rows(("State", ":Acquire_RBV"), ("Skew", ":Skew_RBV"), ("Instrument", ":sm1:State_RBV"))


def _controls(page: Page) -> None:
    page.buttons(("Acquire", "cam1:Acquire"), ("Stop", "cam1:Stop"), ("Abort", "cam1:Abort"))
    page.button("Read now", "cam1:ReadNow", page.x, LABEL - GAP)
    page.button("Pause", "cam1:Pause", page.x + LABEL, FIELD)
    page.button("Continue", "cam1:Pause", page.x + LABEL + FIELD + GAP, FIELD, value=0)
    page.y += ROW + 4
    page.row("Change time to", "cam1:ChangeTime")
    page.row("State", "cam1:DetectorState_RBV")
    page.pair("Integrating, paused", "cam1:Integrating_RBV", "cam1:Pause_RBV")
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
    chart = page.add(widget.StripChart, x=page.x, width=COLUMN, height=170)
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
    page.y += 170 + GAP


def _star(page: Page) -> None:
    page.heading("Star")
    page.pair("Near X, Y (or -1)", "star1:X", "star1:Y")
    for label, name in (
        ("Centroid X", "CentroidX"),
        ("Centroid Y", "CentroidY"),
        ("FWHM", "FWHM"),
        ("Peak", "Peak"),
        ("Flux", "Flux"),
    ):
        page.row(label, f"star1:{name}_RBV").alarm_border(False)
    page.message("star1:Message_RBV", lines=1)
    page.row("Measure", "star1:Enable")
    if page.signal("sim1:Seeing"):
        page.row("Emulated seeing", "sim1:Seeing")


def _overview(page: Page) -> None:
    pictures.preview(page)
    page.column(MARGIN + pictures.WIDTH + 2 * GAP)
    page.heading("Exposure")
    page.row("Object", "fits1:Object", wide=True)
    page.row("Integration time", "cam1:AcquireTime")
    page.row("Coadds", "cam1:NumExposures")
    page.row("Images", "cam1:NumImages")
    page.row("Save reads", "cam1:SaveReads")
    _controls(page)
    page.heading("Last file")
    page.message("fits1:FullFileName_RBV", lines=2)
    page.row("Instrument", ":sm1:State_RBV")
    page.heading("Screens")
    page.buttons(("Acquisition", "acquisition.bob"), ("Status monitor", "monitor.bob"))
    offered = {s.label: s for a in page.instrument.arrays for s in a.controller.offers.screens}
    if screens := [s for s in offered.values() if s.shared] or list(offered.values()):
        page.buttons(*((screen.label, f"{_stem(screen, '$(A)')}.bob") for screen in screens))
    page.next_column()
    page.heading("Last image")
    if any(array.kind.segments > 1 for array in page.instrument.arrays):
        page.row("Segment", "image1:Segment")
    _statistics(page)
    _star(page)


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
    page.row("Save reads", "cam1:SaveReads")
    page.row("Compress", "fits1:Compress")
    page.row("Pending images", "fits1:Pending_RBV")
    page.row("Last outcome", "cam1:Outcome_RBV")
    page.row("Unsaved images", "fits1:Unsaved_RBV")
    page.buttons(("Write file", "fits1:WriteFile"))
    page.message("fits1:FullFileName_RBV", lines=2)
    page.next_column()
    page.heading("Control")
    _controls(page)
    if page.signal("sim1:Scene"):
        page.heading("Simulation")
        page.rows(("Scene", "sim1:Scene"), ("Flux", "sim1:Flux"), ("Ideal", "sim1:Ideal"))
        page.row("Seeing", "sim1:Seeing")
        page.row("Scene file", "sim1:SceneFile", wide=True)
        page.rows(("Gain", "sim1:Gain_RBV"), ("Read noise", "sim1:ReadNoise_RBV"))
        page.row("Lag", "sim1:Lag_RBV")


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


def write_all(instrument: Instrument, folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    screens = dict(_SCREENS)
    if instrument.mosaic:
        screens["mosaic"] = "$(P) mosaic", _mosaic
    for array in instrument.arrays:
        for screen in array.controller.offers.screens:
            stem = _stem(screen, array.name)
            title = f"$(P)$(A) {stem}" if screen.shared else f"$(P){array.name} {screen.label}"
            screens.setdefault(stem, (title, screen.draw))
    for name, (title, build) in screens.items():
        page = Page(instrument, title)
        build(page)
        page.write(folder / f"{name}.bob")
    return [folder / f"{name}.bob" for name in screens]
