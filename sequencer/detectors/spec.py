"""What the configuration says of any detector. See docs/reference/detectors.md."""

from typing import Annotated, ClassVar

from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

Line = Annotated[int, Field(ge=0, le=31)]
_SAFE_SHARE = 0.97  # of the nominal saturation level, which differs a little between pixels
Share = Annotated[float, Field(ge=0, le=0.25)]


class Strict(BaseModel):
    """Configuration that refuses unknown keys and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class DetectorSpec(Strict):
    """The keys under `detector`. Each kind adds its own, and says what shape they give it."""

    kind: str
    gain_e_per_adu: PositiveFloat
    read_noise_e: NonNegativeFloat
    sky_e_per_s: NonNegativeFloat = 100
    stars_per_megapixel: float = Field(100, ge=0, le=10_000)

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        raise NotImplementedError

    @property
    def field(self) -> int:
        """Which field of stars it sees."""
        return 0


class SensorSpec(DetectorSpec):
    """What the Aladdin and the CCD have in common."""

    reset_noise_e: NonNegativeFloat
    dark_e_per_s: NonNegativeFloat
    bias_adu: NonNegativeInt
    output_offset_adu: NonNegativeFloat
    response_spread: Share
    pattern_seed: NonNegativeInt = 1
    adc_max: ClassVar[int]

    def saturation_adu(self, full_adu: float, ideal: bool) -> float:
        """A level that every full pixel reaches, given a nominal full well's signal."""
        margin_adu = 0 if ideal else 3 * self.output_offset_adu
        return min(self.adc_max, self.bias_adu + _SAFE_SHARE * full_adu - margin_adu)
