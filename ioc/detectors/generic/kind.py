"""A detector that takes its size and its sampling from its controller's program."""

from dataclasses import replace

from ioc.detectors.kind import Abilities, DetectorConfig, DetectorKind
from ioc.exposure.clocking import Clocking
from ioc.exposure.plan import Plan, Response
from ioc.exposure.record import Conditions
from ioc.exposure.settings import SampleMode, Settings
from pixelserver.messages import MOST_SHOWN_WHOLE
from sequencer.detectors.layout import ScanFormat

from .cards import InfraredLayout, ShutterLayout
from .spec import GenericSpec

_MAX_TAPS = 72


class GenericKind(DetectorKind):
    name = "generic"
    spec_type = GenericSpec
    views = _MAX_TAPS
    spec: GenericSpec

    def __init__(self, config: DetectorConfig) -> None:
        super().__init__(config)
        self.model = "Generic detector"
        self.most_pixels = 2 * MOST_SHOWN_WHOLE

    def suit(self, nondestructive: bool, shape: tuple[int, int] | None) -> None:
        """It becomes whatever the program reads."""
        self.nondestructive = nondestructive
        self.shape = shape or self.shape
        if nondestructive:
            self.can = Abilities(tuple(SampleMode), beams=True)
            self.layout = InfraredLayout(self.spec)
        else:
            self.can = Abilities(shutter=True)
            self.layout = ShutterLayout(self.spec)

    def response(
        self, clocking: Clocking, scan: ScanFormat | None, conditions: Conditions
    ) -> Response:
        top_adu = scan.top_adu if scan and scan.top_adu else 65535
        saturation_adu = min(self.spec.saturation_adu or top_adu, top_adu)
        return Response((self.spec.gain_e_per_adu,), self.spec.read_noise_e, saturation_adu)

    def plan(self, settings: Settings, clocking: Clocking, response: Response) -> Plan:
        plan = super().plan(settings, clocking, response)
        if settings.mode is not SampleMode.RAMP or self.spec.measured:
            return plan
        assumed = "the ramp's VAR and DQ assume a gain and a noise: configure your own"
        return replace(plan, warnings=(*plan.warnings, assumed))
