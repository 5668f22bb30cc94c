"""An Aladdin's geometry, wiring and physical parameters."""

from collections.abc import Mapping
from typing import ClassVar

from pydantic import Field, NonNegativeFloat, PositiveFloat

from sequencer.detectors.spec import Line, SensorSpec, Share, Strict


class Mirror(Strict):
    flip_x: bool
    flip_y: bool


class AladdinWiring(Strict):
    """Syncs, phases and resets act when low. Phases are listed in the order they follow a sync."""

    size: int = Field(ge=32, le=4096, multiple_of=32)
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


class AladdinSpec(SensorSpec):
    wiring: AladdinWiring
    bias_pattern_adu: NonNegativeFloat
    odd_row_response: PositiveFloat
    hot_pixel_share: Share
    hot_pixel_e_per_s: NonNegativeFloat
    gamma_per_e: float = Field(ge=0, le=1e-5)
    eta_per_e2: float = Field(ge=0, le=1e-10)
    well_e_per_volt: PositiveFloat
    well_biases: tuple[str, str]
    cosmic_rays_per_s: NonNegativeFloat
    cosmic_ray_e: NonNegativeFloat
    adc_max: ClassVar[int] = (1 << 16) - 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.wiring.shape

    def bias_volts(self, volts: Mapping[str, float]) -> float:
        """The diodes' reverse bias."""
        low, high = self.well_biases
        return round(volts[high] - volts[low], 9)

    def well_e(self, volts: Mapping[str, float]) -> float:
        return max(0.0, self.bias_volts(volts)) * self.well_e_per_volt

    def measured_e(self, true_e: float) -> float:
        """Inverts the published correction, true = m (1 + gamma m + eta m^2); Newton's method."""
        m, gamma, eta = true_e, self.gamma_per_e, self.eta_per_e2
        for _ in range(20):
            m -= (m * (1 + gamma * m + eta * m * m) - true_e) / (
                1 + 2 * gamma * m + 3 * eta * m * m
            )
        return m
