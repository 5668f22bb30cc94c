"""A controller's own screen, described without any display tool."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol


class Slots(NamedTuple):
    """A column of pointers. Each prefix has a Name_RBV, a Value and a Value_RBV."""

    heading: str
    prefixes: Sequence[str]
    numeric: bool


class Canvas(Protocol):
    """The page that a screen is drawn on.

    Rows go down a column. Names are within the array, unless they start with a colon.
    """

    def next_column(self) -> None: ...

    def heading(self, text: str) -> None: ...

    def rows(self, *rows: tuple[str, str], wide: bool = False) -> None:
        """For each a label, the PV and, unless the rows are `wide`, its readback."""

    def pair(self, label: str, first: str, second: str) -> None: ...

    def buttons(self, *buttons: tuple[str, str]) -> None:
        """Each is a label, and a PV to put 1 to or a screen to open."""

    def button_row(self, label: str, target: str, value: int, name: str) -> None:
        """A button that puts a value to its target, then a PV and its readback."""

    def message(self, name: str) -> None: ...

    def log(self, name: str, label: str, file: str) -> None:
        """A large box of text, above a row for a file's name."""

    def slots(self, columns: Sequence[Slots]) -> None:
        """Goes below all the columns so far."""


class Screen(NamedTuple):
    """A screen's label, and the function that draws it.

    A `shared` screen serves every array that offers it. Of any other, each has its own.
    """

    label: str
    draw: Callable[[Canvas], None]
    shared: bool
