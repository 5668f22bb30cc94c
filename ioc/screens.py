"""Phoebus screens. Each PV's widget, format and tool tip follow from its declaration."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from phoebusgen import screen, widget

from .model.instrument import Instrument
from .model.kinds import Choice, Text
from .model.pointers import SLOT_GROUPS
from .model.signals import Control, Signal

_MARGIN, _ROW, _HEIGHT, _GAP = 16, 30, 24, 8
_LABEL, _FIELD = 150, 130
_COLUMN = _LABEL + 2 * (_FIELD + _GAP)
_SLOT_ROWS = 16


class _Page:
    """Lays rows out down a column. Names are within the array, unless they start with a colon."""

    def __init__(self, instrument: Instrument, title: str) -> None:
        self.instrument = instrument
        self.screen = screen.Screen(title)
        self.screen.background_color(244, 246, 248)
        self.x, self.y = _MARGIN, _MARGIN
        self._right = self._bottom = self._count = 0
        self.text(title, self.x, 600, size=22, height=32)
        self.y = self.top = self.y + 40

    def add(self, kind: Any, *args: str, x: int, width: int, height: int = _HEIGHT) -> Any:
        self._count += 1
        made = kind(f"{kind.__name__}{self._count}", *args, x, self.y, width, height)
        self.screen.add_widget(made)
        self._right, self._bottom = max(self._right, x + width), max(self._bottom, self.y + height)
        return made

    def text(self, text: str, x: int, width: int, size: int = 0, height: int = _HEIGHT) -> None:
        label = self.add(widget.Label, text, x=x, width=width, height=height)
        label.vertical_alignment_middle()
        if size:
            label.font_size(size)
            label.font_style_bold()
            label.foreground_color(24, 66, 110)

    def column(self, x: int) -> None:
        self.x, self.y = x, self.top

    def heading(self, text: str) -> None:
        self.y += _GAP * (self.y > self.top)
        self.text(text, self.x, _LABEL + _FIELD, size=16)
        self.y += _ROW

    def signal(self, name: str) -> Signal[Any] | None:
        full = name[1:] if name[0] == ":" else f"{self.instrument.arrays[0].name}:{name}"
        return self.instrument.signals.get(full)

    @staticmethod
    def pv(name: str) -> str:
        return f"$(P){name[1:]}" if name[0] == ":" else f"$(P)$(A):{name}"

    def field(self, name: str, x: int, width: int, height: int = _HEIGHT) -> None:
        signal = self.signal(name)
        assert signal, name
        kind = widget.TextUpdate
        if isinstance(signal, Control):
            kind = widget.ComboBox if isinstance(signal.kind, Choice) else widget.TextEntry
        made = self.add(kind, self.pv(name), x=x, width=width, height=height)
        made.tool_tip(f"{signal.doc}\n$(pv_name)")
        if isinstance(signal.kind, Text):
            made.format("String")
        if kind is widget.TextUpdate:
            made.background_color(226, 231, 237)
            if height == _HEIGHT:
                made.vertical_alignment_middle()

    def rows(self, *rows: tuple[str, str], wide: bool = False) -> None:
        """A label, the PV and, unless the row is `wide`, its readback."""
        for label, name in rows:
            self.text(label, self.x, _LABEL - _GAP)
            paired = not wide and self.signal(f"{name}_RBV")
            self.field(name, self.x + _LABEL, _FIELD if paired else 2 * _FIELD + _GAP)
            if paired:
                self.field(f"{name}_RBV", self.x + _LABEL + _FIELD + _GAP, _FIELD)
            self.y += _ROW

    def message(self, name: str, width: int = _COLUMN - _GAP, lines: int = 3) -> None:
        self.field(name, self.x, width, 19 * lines + 6)
        self.y += 19 * lines + 12

    def buttons(self, *buttons: tuple[str, str]) -> None:
        """Each puts 1 to a PV, or opens a screen."""
        width = (_COLUMN - len(buttons) * _GAP) // len(buttons)
        for index, (label, target) in enumerate(buttons):
            opens = target.endswith(".bob")
            x = self.x + index * (width + _GAP)
            button = self.add(
                widget.ActionButton,
                label,
                "" if opens else self.pv(target),
                x=x,
                width=width,
                height=28,
            )
            if opens:
                button.action_open_display(target, "tab")
            else:
                button.action_write_pv(self.pv(target), 1)
        self.y += _ROW + 6

    def write(self, path: Path) -> None:
        self.screen.width(self._right + _MARGIN)
        self.screen.height(self._bottom + _MARGIN)
        self.screen.write_screen(str(path))


def _launcher(page: _Page) -> None:
    page.screen.macro("P", page.instrument.config.prefix)
    page.heading("Arrays")
    for array in page.instrument.arrays:
        button = page.add(
            widget.ActionButton, f"Open {array.name}", "", x=page.x, width=_LABEL - _GAP
        )
        button.action_open_display("overview.bob", "tab", macros={"A": array.name})
        page.field(f":{array.name}:cam1:DetectorState_RBV", page.x + _LABEL, 2 * _FIELD + _GAP)
        page.y += _ROW
    page.heading("All arrays together")
    page.buttons(("Acquire", ":Acquire"), ("Status monitor", "monitor.bob"))
    page.rows(("State", ":Acquire_RBV"), ("Skew", ":Skew_RBV"), ("Instrument", ":sm1:State_RBV"))


def _controls(page: _Page) -> None:
    page.buttons(("Acquire", "cam1:Acquire"), ("Stop", "cam1:Stop"), ("Abort", "cam1:Abort"))
    page.rows(
        ("State", "cam1:DetectorState_RBV"),
        ("Time left", "cam1:TimeRemaining_RBV"),
        ("Images done", "cam1:NumImagesCounter_RBV"),
    )
    page.add(widget.ProgressBar, page.pv("cam1:Progress_RBV"), x=page.x, width=_COLUMN - _GAP)
    page.y += _ROW
    page.message("cam1:StatusMessage_RBV")


def _overview(page: _Page) -> None:
    image = page.add(widget.Image, page.pv("image2:ArrayData"), x=page.x, width=640, height=590)
    image.predefined_color_map("MAGMA")
    array = page.instrument.arrays[0]
    for side, index, size in (
        ("width", 0, array.preview.width),
        ("height", 1, array.preview.height),
    ):
        getattr(image, f"data_{side}")(size.value)
        image.rule(
            side,
            f"data_{side}",
            {page.pv(f"image2:ArraySize{index}_RBV"): True},
            {"true": "pvInt0"},
            True,
        )
    page.column(_MARGIN + 660)
    page.heading("Exposure")
    page.rows(
        ("Integration time", "cam1:AcquireTime"),
        ("Coadds", "cam1:NumExposures"),
        ("Images", "cam1:NumImages"),
    )
    _controls(page)
    page.heading("Last file")
    page.message("fits1:FullFileName_RBV", lines=2)
    page.rows(("Instrument", ":sm1:State_RBV"))
    page.heading("Screens")
    page.buttons(("Acquisition", "acquisition.bob"), ("Sequencer", "sequencer.bob"))
    page.buttons(("Biases", "biases.bob"), ("Status monitor", "monitor.bob"))


def _acquisition(page: _Page) -> None:
    page.heading("Sampling")
    page.rows(
        ("Mode", "cam1:SampleMode"),
        ("Integration time", "cam1:AcquireTime"),
        ("Shortest time", "cam1:MinAcquireTime_RBV"),
        ("Frame time", "cam1:FrameTime_RBV"),
        ("Reads", "cam1:NumReads"),
        ("Pedestal delay", "cam1:PedestalDelay"),
        ("Coadds", "cam1:NumExposures"),
        ("Coadd pattern", "cam1:CoaddPattern"),
    )
    page.rows(("Subarrays", "cam1:Subarrays"), wide=True)
    page.heading("Series")
    page.rows(
        ("Image mode", "cam1:ImageMode"),
        ("Images", "cam1:NumImages"),
        ("Period", "cam1:AcquirePeriod"),
        ("Streaming", "cam1:Streaming"),
    )
    page.heading("Correction")
    page.rows(("Frame type", "cam1:FrameType"), ("Correction", "proc1:Correction"))
    page.rows(("Dark file", "proc1:DarkFile"), ("Flat file", "proc1:FlatFile"), wide=True)
    page.column(_MARGIN + _COLUMN + 16)
    page.heading("Files")
    page.rows(
        ("Destinations", "cam1:Destinations"),
        ("Folder", "fits1:FilePath"),
        ("Name", "fits1:FileName"),
        ("Data label", "cam1:Sequence"),
        ("Object", "fits1:Object"),
        ("More cards", "fits1:Header"),
        wide=True,
    )
    page.rows(
        ("Next number", "fits1:FileNumber"),
        ("Save", "fits1:AutoSave"),
        ("Compress", "fits1:Compress"),
    )
    page.rows(("Unsaved images", "fits1:Unsaved_RBV"))
    page.buttons(("Write file", "fits1:WriteFile"))
    page.message("fits1:FullFileName_RBV", lines=2)
    page.column(_MARGIN + 2 * (_COLUMN + 16))
    page.heading("Control")
    _controls(page)
    page.heading("Simulation")
    page.rows(("Scene", "sim1:Scene"), ("Flux", "sim1:Flux"), ("Ideal", "sim1:Ideal"))
    page.rows(
        ("Scene file", "sim1:SceneFile"),
        ("Gain", "sim1:Gain_RBV"),
        ("Read noise", "sim1:ReadNoise_RBV"),
        wide=True,
    )


def _sequencer(page: _Page) -> None:
    page.heading("Program")
    page.rows(
        ("File", "seq1:File"),
        ("State", "seq1:State_RBV"),
        ("Loads", "seq1:LoadCount_RBV"),
        wide=True,
    )
    page.rows(("Main", "seq1:Main"), ("Duration", "seq1:Duration_RBV"))
    page.buttons(
        ("Run", "seq1:Run"), ("Step", "seq1:Step"), ("Stop", "seq1:Stop"), ("Dump", "seq1:Dump")
    )
    page.column(_MARGIN + _COLUMN + 16)
    page.heading("Trigger table")
    for slot in range(6):
        button = page.add(
            widget.ActionButton,
            f"Fire {slot}",
            page.pv("seq1:Trigger"),
            x=page.x,
            width=_LABEL - _GAP,
        )
        button.action_write_pv(page.pv("seq1:Trigger"), slot)
        for index, suffix in enumerate(("", "_RBV")):
            page.field(
                f"seq1:Trigger{slot}:Main{suffix}",
                page.x + _LABEL + index * (_FIELD + _GAP),
                _FIELD,
            )
        page.y += _ROW
    below = page.y + _GAP
    page.column(_MARGIN + 2 * (_COLUMN + 16))
    page.heading("Compiler messages")
    page.message("seq1:Message_RBV", 620, lines=9)
    page.top, x = below, _MARGIN
    for kind, group in SLOT_GROUPS.items():
        page.column(x)
        page.heading(kind.name)
        width = 84 if kind.is_repeat else _FIELD
        for slot in range(_SLOT_ROWS):
            page.field(f"seq1:{group}{slot}:Name_RBV", x, _FIELD)
            for index, suffix in enumerate(("", "_RBV")):
                page.field(
                    f"seq1:{group}{slot}:Value{suffix}", x + _FIELD + 4 + index * (width + 4), width
                )
            page.y += _ROW - 3
        x += _FIELD + 2 * width + 26


def _biases(page: _Page) -> None:
    page.heading("Voltages")
    page.rows(*((name, f"idac1:{name}") for name in page.instrument.arrays[0].biases.volts))
    page.heading("Background resets")
    page.rows(("Period", "clock1:ResetPeriod"), ("Count", "clock1:ResetCount_RBV"))
    page.message("cam1:StatusMessage_RBV")


def _monitor(page: _Page) -> None:
    page.rows(("State", ":sm1:State_RBV"))
    page.message(":sm1:Message_RBV", lines=5)
    page.buttons(("Recover", ":sm1:Recover"))
    page.heading("IOC")
    page.rows(("Heartbeat", ":HEARTBEAT"), ("Uptime", ":UPTIME"), ("Version", ":VERSION"))


_SCREENS: dict[str, tuple[str, Callable[[_Page], None]]] = {
    "arrayioc": ("$(P) arrayioc", _launcher),
    "overview": ("$(P)$(A) overview", _overview),
    "acquisition": ("$(P)$(A) acquisition", _acquisition),
    "sequencer": ("$(P)$(A) sequencer", _sequencer),
    "biases": ("$(P)$(A) biases", _biases),
    "monitor": ("$(P) status monitor", _monitor),
}


def write_all(instrument: Instrument, folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    for name, (title, build) in _SCREENS.items():
        page = _Page(instrument, title)
        build(page)
        page.write(folder / f"{name}.bob")
    return [folder / f"{name}.bob" for name in _SCREENS]
