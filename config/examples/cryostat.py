"""A site's own PVs: a cryostat that drifts towards its setpoint. cryostat.yaml serves it."""

from caproto.server import PVGroup, pvproperty


class Cryostat(PVGroup):
    setpoint = pvproperty(
        value=30.0, units="K", lower_ctrl_limit=25, upper_ctrl_limit=80, doc="Temperature to hold"
    )
    temperature = pvproperty(
        value=0.0,
        units="K",
        precision=2,
        lower_alarm_limit=20,
        upper_alarm_limit=40,
        read_only=True,
        doc="Detector temperature",
    )

    @temperature.startup
    async def temperature(self, instance, async_lib):
        await instance.write(self.setpoint.value)  # open the real controller here

    @temperature.scan(period=1)
    async def temperature(self, instance, async_lib):
        await instance.write(instance.value + (self.setpoint.value - instance.value) / 2)

    @setpoint.putter
    async def setpoint(self, instance, kelvin):
        if abs(kelvin - self.temperature.value) > 15:
            raise ValueError("a step of over 15 K would strain the detector")
