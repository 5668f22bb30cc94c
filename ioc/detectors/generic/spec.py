"""The keys under `detector:` for a generic one."""

from pydantic import PositiveFloat

from sequencer.detectors.spec import DetectorSpec


class GenericSpec(DetectorSpec):
    """Only a lab can know its gain, noise and saturation. A ramp starts from these defaults."""

    gain_e_per_adu: PositiveFloat = 2
    read_noise_e: PositiveFloat = 20
    saturation_adu: PositiveFloat | None = None  # of one raw read

    @property
    def measured(self) -> bool:
        return {"gain_e_per_adu", "read_noise_e"} <= self.model_fields_set

    @property
    def shape(self) -> tuple[int, int]:
        """Until a program has been read."""
        return 1, 1
