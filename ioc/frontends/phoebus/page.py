"""Lays out one screen. Each PV's widget, format and tool tip follow from its declaration."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from phoebusgen import screen, widget

from ioc.instrument import Instrument, Slots
from ioc.signals.kinds import Boolean, Choice, Text
from ioc.signals.signal import Control, Signal

MARGIN, ROW, HEIGHT, GAP = 16, 28, 24, 8
LABEL, FIELD = 140, 130
COLUMN = LABEL + 2 * FIELD + GAP
_LOG_WIDTH = 620
BACKGROUND, BLUE = (244, 246, 248), (24, 66, 110)


class Page:
    """One screen, which is a Canvas too. Names are within the array, or start with a colon."""

    def __init__(self, instrument: Instrument, title: str) -> None:
        self.instrument = instrument
        self.screen = screen.Screen(title)
        self.screen.background_color(*BACKGROUND)
        self.x, self.y = MARGIN, MARGIN
        self._right = self._bottom = self._count = 0
        self._shown_by = ""
        self.text(title, self.x, 600, size=22, height=32)
        self.y = self.top = self.y + 40

    def add(self, kind: Any, *args: str, x: int, width: int, height: int = HEIGHT) -> Any:
        self._count += 1
        made = kind(f"{kind.__name__}{self._count}", *args, x, self.y, width, height)
        if self._shown_by:
            made.visible(False)
            made.rule(
                "in use", "visible", {self.pv(self._shown_by): True}, {'pvStr0 != ""': "true"}
            )
        self.screen.add_widget(made)
        self._right, self._bottom = max(self._right, x + width), max(self._bottom, self.y + height)
        return made

    @contextmanager
    def _only_with(self, name: str) -> Iterator[None]:
        """Widgets added meanwhile are hidden while that PV's text is empty."""
        self._shown_by = name
        yield
        self._shown_by = ""

    def bind(self, made: Any, attribute: str, name: str, expression: str = "pv0") -> None:
        """Makes one of a widget's properties follow a PV."""
        made.rule(attribute, attribute, {self.pv(name): True}, {"true": expression}, True)

    def text(self, text: str, x: int, width: int, size: int = 0, height: int = HEIGHT) -> None:
        label = self.add(widget.Label, text, x=x, width=width, height=height)
        label.vertical_alignment_middle()
        if size:
            label.font_size(size)
            label.font_style_bold()
            label.foreground_color(*BLUE)

    def column(self, x: int) -> None:
        self.x, self.y = x, self.top

    def next_column(self) -> None:
        self.column(self.x + COLUMN + 3 * GAP)

    def heading(self, text: str) -> None:
        if self.y > self.top:
            self.y += GAP
        self.text(text, self.x, LABEL + FIELD, size=16)
        self.y += ROW

    def signal(self, name: str) -> Signal[Any] | None:
        """Of the first array that has it."""
        arrays = self.instrument.arrays
        names = [name[1:]] if name[0] == ":" else [f"{array.name}:{name}" for array in arrays]
        return next(filter(None, map(self.instrument.signals.get, names)), None)

    @staticmethod
    def pv(name: str) -> str:
        return f"$(P){name[1:]}" if name[0] == ":" else f"$(P)$(A):{name}"

    def field(self, name: str, x: int, width: int, height: int = HEIGHT) -> Any:
        signal = self.signal(name)
        assert signal, name
        kind = widget.TextUpdate
        if isinstance(signal, Control):
            listed = isinstance(signal.kind, Choice | Boolean)
            kind = widget.ComboBox if listed else widget.TextEntry
        made = self.add(kind, self.pv(name), x=x, width=width, height=height)
        made.tool_tip(f"{signal.doc}\n$(pv_name)")
        if isinstance(signal.kind, Text):
            made.format("String")
        if kind is widget.TextUpdate:
            made.background_color(226, 231, 237)
            if height == HEIGHT:
                made.vertical_alignment_middle()
        return made

    def row(self, label: str, name: str, wide: bool = False) -> Any:
        """A label, the PV and, unless the row is `wide`, its readback."""
        self.text(label, self.x, LABEL - GAP)
        paired = not wide and self.signal(f"{name}_RBV")
        made = self.field(name, self.x + LABEL, FIELD if paired else 2 * FIELD + GAP)
        if paired:
            self.field(f"{name}_RBV", self.x + LABEL + FIELD + GAP, FIELD)
        self.y += ROW
        return made

    def rows(self, *rows: tuple[str, str], wide: bool = False) -> None:
        for label, name in rows:
            self.row(label, name, wide)

    def pair(self, label: str, first: str, second: str) -> None:
        self.text(label, self.x, LABEL - GAP)
        self._side_by_side(first, second)

    def button_row(self, label: str, target: str, value: int, name: str) -> None:
        self.button(label, target, self.x, LABEL - GAP, value)
        self._side_by_side(name, f"{name}_RBV")

    def _side_by_side(self, first: str, second: str) -> None:
        self.field(first, self.x + LABEL, FIELD)
        self.field(second, self.x + LABEL + FIELD + GAP, FIELD)
        self.y += ROW

    def log(self, name: str, label: str, file: str) -> None:
        self.message(name, _LOG_WIDTH, lines=8)
        self.text(label, self.x, LABEL - GAP)
        self.field(file, self.x + LABEL, _LOG_WIDTH - LABEL)
        self.y += ROW

    def slots(self, columns: Sequence[Slots]) -> None:
        """Each slot has a row, which shows while the loaded program uses it."""
        self.top = self.y + 2 * GAP
        x = MARGIN
        for heading, prefixes, numeric in columns:
            self.column(x)
            width = 84 if numeric else FIELD
            with self._only_with(f"{prefixes[0]}Name_RBV"):
                self.heading(heading)
            for prefix in prefixes:
                with self._only_with(f"{prefix}Name_RBV"):
                    self.field(f"{prefix}Name_RBV", x, FIELD).transparent(True)
                    self.field(f"{prefix}Value", x + FIELD + 4, width)
                    self.field(f"{prefix}Value_RBV", x + FIELD + width + 8, width)
                self.y += ROW
            x += FIELD + 2 * width + 26

    def message(self, name: str, width: int = COLUMN, lines: int = 3) -> None:
        self.field(name, self.x, width, 19 * lines + 6)
        self.y += 19 * lines + 12

    def button(self, label: str, target: str, x: int, width: int, value: int = 1) -> None:
        """It puts a value to a PV, or opens a screen."""
        opens = target.endswith(".bob")
        made = self.add(
            widget.ActionButton, label, "" if opens else self.pv(target), x=x, width=width
        )
        if opens:
            made.action_open_display(target, "tab")
        else:
            made.action_write_pv(self.pv(target), value)
            made.alarm_border(True)  # so that a refusal shows where it was asked for

    def buttons(self, *buttons: tuple[str, str]) -> None:
        width = (COLUMN + GAP) // len(buttons) - GAP
        for index, (label, target) in enumerate(buttons):
            self.button(label, target, self.x + index * (width + GAP), width)
        self.y += ROW + 4

    def write(self, path: Path) -> None:
        self.screen.width(self._right + MARGIN)
        self.screen.height(self._bottom + MARGIN)
        self.screen.write_screen(str(path))
