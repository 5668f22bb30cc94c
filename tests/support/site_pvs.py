"""PVGroups as a site might write them, mistakes included."""

import sys

from caproto import ChannelType
from caproto.server import PVGroup, pvproperty


class Probe(PVGroup):
    number = pvproperty(value=0.0)
    level = pvproperty(
        value=1.0,
        record="ao",
        units="V",
        precision=2,
        doc="A level",
        lower_disp_limit=-20,
        upper_disp_limit=20,
        lower_ctrl_limit=-10,
        upper_ctrl_limit=10,
        lower_alarm_limit=-8,
        upper_alarm_limit=8,
        value_atol=0.5,
        log_atol=2,
    )
    trace = pvproperty(value=[1.0, 2.0, 3.0], max_length=8, record="waveform")
    note = pvproperty(value="", max_length=80, string_encoding="utf-8")
    word = pvproperty(value="full")
    valve = pvproperty(value="Shut", dtype=ChannelType.ENUM, enum_strings=["Shut", "Open"])
    reads = pvproperty(value=0, read_only=True)
    fragile = pvproperty(value=0)
    unborn = pvproperty(value=0)
    ticks = pvproperty(value=0)

    @reads.getter
    async def reads(self, instance):
        return instance.value + 1

    @fragile.putter
    async def fragile(self, instance, value):
        return sys.exit(1) if value == 1 else 1 // int(value)

    @unborn.startup
    async def unborn(self, instance, async_lib):
        raise OSError("no such serial port")

    @ticks.scan(period=0.2)
    async def ticks(self, instance, async_lib):
        await instance.write(instance.value + 1)
        if instance.value == 1:
            raise OSError("a garbled reply")

    @ticks.shutdown
    async def ticks(self, instance, async_lib):
        self.log.warning("the probe is closed")


class Plain(PVGroup):
    number = pvproperty(value=0.0)


class Clash(PVGroup):
    time = pvproperty(name="A1:cam1:AcquireTime", value=0.0)
