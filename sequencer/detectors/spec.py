"""The physical parameters of each kind of detector. docs/detectors.md gives their sources."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from .wiring import AladdinWiring, CcdWiring, Strict

Share = Annotated[float, Field(ge=0, le=0.25)]


class _Detector(Strict):
    gain_e_per_adu: PositiveFloat
    read_noise_e: NonNegativeFloat
    reset_noise_e: NonNegativeFloat
    dark_e_per_s: NonNegativeFloat
    bias_adu: NonNegativeInt
    output_offset_adu: NonNegativeFloat
    response_spread: Share
    sky_e_per_s: NonNegativeFloat
    stars_per_megapixel: float = Field(ge=0, le=10_000)
    pattern_seed: NonNegativeInt = 1


class AladdinSpec(_Detector):
    kind: Literal["aladdin"]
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

    @property
    def adc_max(self) -> int:
        return (1 << 16) - 1

    def well_e(self, volts: Mapping[str, float]) -> float:
        low, high = self.well_biases
        return max(0.0, volts[high] - volts[low]) * self.well_e_per_volt

    def measured_e(self, true_e: float) -> float:
        """Inverts the published correction, true = m (1 + gamma m + eta m^2); Newton's method."""
        m, gamma, eta = true_e, self.gamma_per_e, self.eta_per_e2
        for _ in range(20):
            m -= (m * (1 + gamma * m + eta * m * m) - true_e) / (
                1 + 2 * gamma * m + 3 * eta * m * m
            )
        return m


class CcdSpec(_Detector):
    kind: Literal["ccd"]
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

    @property
    def adc_max(self) -> int:
        return (1 << 18) - 1

    def gains(self, ramp_ns: float, ideal: bool) -> list[float]:
        """Electrons per ADU for each segment, spread evenly about the configured gain."""
        spread = 0 if ideal else self.gain_spread
        gain = self.gain_e_per_adu * self.ramp_ns / ramp_ns
        return [gain * (1 + spread * (7 * n % 16 - 7.5) / 7.5) for n in range(16)]

    def noise_e(self, ramp_ns: float) -> float:
        """White noise averages down over a longer ramp."""
        return self.read_noise_e * math.sqrt(self.ramp_ns / ramp_ns)


DetectorSpec = Annotated[AladdinSpec | CcdSpec, Field(discriminator="kind")]
