"""Detector geometry, and which output line drives what."""

from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

Line = Annotated[int, Field(ge=0, le=31)]


class Strict(BaseModel):
    """Configuration that refuses unknown keys and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Mirror(Strict):
    flip_x: bool
    flip_y: bool


class AladdinWiring(Strict):
    """Syncs, phases and resets act when low. Phases are listed in the order they follow a sync."""

    size: int = Field(ge=32, le=2048, multiple_of=32)
    quadrants: tuple[Mirror, Mirror, Mirror, Mirror]
    row_sync: Line
    row_phases: tuple[Line, Line]
    row_select: Line
    row_deselect: Line
    column_sync: Line
    column_phases: tuple[Line, Line]
    global_reset: Line
    row_reset: Line

    @property
    def channels(self) -> int:
        return 32

    @property
    def shape(self) -> tuple[int, int]:
        return self.size, self.size


class Segment(NamedTuple):
    """Where a segment lies on the sensor, and which way its clocking runs."""

    name: str
    x: int
    y: int
    flip_x: bool
    flip_y: bool


class CcdWiring(Strict):
    """Phases are listed in the order that moves charge towards the output."""

    rows: int = Field(ge=4, le=4096)
    columns: int = Field(ge=4, le=1024)
    prescan: int = Field(ge=0, le=64)
    upper_flip_x: bool
    parallel: tuple[Line, ...] = Field(min_length=3, max_length=4)
    serial: tuple[Line, ...] = Field(min_length=3, max_length=4)
    reset_gate: Line
    hold_reset: Line
    ramp_down: Line
    ramp_up: Line
    shutter: Line

    @property
    def channels(self) -> int:
        return 16

    @property
    def shape(self) -> tuple[int, int]:
        return 2 * self.rows, 8 * self.columns

    @property
    def cells(self) -> int:
        """The serial register's length, with one cell for the charge that trails a row."""
        return self.prescan + self.columns + 1

    def segments(self) -> list[Segment]:
        """In channel order, which is the order of a file's extensions."""
        lower = [Segment(f"Segment1{n}", n * self.columns, 0, True, False) for n in range(8)]
        return lower + [
            Segment(f"Segment0{n}", n * self.columns, self.rows, self.upper_flip_x, True)
            for n in reversed(range(8))
        ]
