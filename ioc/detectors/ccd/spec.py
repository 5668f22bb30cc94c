"""A CCD's geometry, wiring and physical parameters."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, PositiveFloat

from sequencer.detectors.noise import Noise
from sequencer.detectors.spec import Line, SensorSpec, Share, Strict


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


class CcdSpec(SensorSpec):
    wiring: CcdWiring
    vendor: str
    ramp_ns: PositiveFloat
    gain_spread: Share
    full_well_e: PositiveFloat
    register_well_e: PositiveFloat
    parallel_cti: float = Field(ge=0, le=1e-4)
    serial_cti: float = Field(ge=0, le=1e-4)
    traps_per_segment: int = Field(ge=0, le=1000)
    trap_e_per_pump: NonNegativeFloat
    adc_max: ClassVar[int] = (1 << 18) - 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.wiring.shape

    @property
    def field(self) -> int:
        """Another sensor lies elsewhere in the focal plane."""
        return self.pattern_seed - 1

    def gains(self, ramp_ns: float, ideal: bool) -> list[float]:
        """Electrons per ADU for each segment, spread evenly about the configured gain."""
        spread = 0 if ideal else self.gain_spread
        gain = self.gain_e_per_adu * self.ramp_ns / ramp_ns
        return [gain * (1 + spread * (7 * n % 16 - 7.5) / 7.5) for n in range(16)]

    def biases_adu(self, ideal: bool) -> NDArray[np.float32]:
        """Each segment's level with no charge."""
        offsets = self.output_offset_adu * Noise([self.pattern_seed]).normal((16,))
        return self.bias_adu + offsets * (not ideal)

    def saturations_adu(self, ramp_ns: float, ideal: bool, bin_x: int, bin_y: int) -> list[int]:
        """For each segment, a level that every full pixel reaches.

        Binned rows add up in the register, which has a well of its own. On its way out, a full
        pixel may lose charge at every transfer, and then be read low by five times the noise.
        """
        full_e = min(self.full_well_e * bin_y, self.register_well_e) * bin_x
        if not ideal:
            lost = self.parallel_cti * self.wiring.rows + self.serial_cti * self.wiring.cells
            full_e = full_e * (1 - lost) - 5 * self.noise_e(ramp_ns)
        levels = self.biases_adu(ideal) + full_e / np.array(self.gains(ramp_ns, ideal))
        return [min(self.adc_max, math.floor(level)) for level in levels]

    def noise_e(self, ramp_ns: float) -> float:
        """White noise averages down over a longer ramp."""
        return self.read_noise_e * math.sqrt(self.ramp_ns / ramp_ns)
