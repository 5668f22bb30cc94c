"""Loads the PVGroups that the configuration names, and runs their hooks."""

import asyncio
import logging
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from caproto import AlarmSeverity, AlarmStatus, ChannelAlarm
from caproto.asyncio.server import AsyncioAsyncLayer
from caproto.server import PVGroup

from ioc.config.schema import GroupConfig
from ioc.instrument.instrument import Instrument
from ioc.signals.refused import REFUSALS, Refused
from pixelserver.plugins import import_named

from .channels import Directory
from .site import SitePv

log = logging.getLogger(__name__)
_SHUTDOWN_S = 5


def load(instrument: Instrument, directory: Directory) -> list[SitePv]:
    """Adds their PVs to the directory. Raises Refused, naming the group and the cause."""
    pvs = []
    for entry in instrument.config.pvgroups:
        try:
            for name, data in _instance(entry, instrument.config.prefix).pvdb.items():
                _check_free(name, instrument, directory)
                if data.pvspec.alarm_group is None:
                    # In caproto they share one, so that any PV's update clears the others' alarms.
                    data.alarm = ChannelAlarm(status=data.status, severity=data.severity)
                directory.site[name] = pv = SitePv(name, data, instrument)
                pvs.append(pv)
        except REFUSALS as error:
            raise Refused(f"pvgroups: {Path(entry.name).name}: {error}") from None
    return pvs


def _instance(entry: GroupConfig, prefix: str) -> PVGroup:
    kind = import_named(entry.name)
    if not (isinstance(kind, type) and issubclass(kind, PVGroup)):
        raise Refused("it is not a subclass of caproto's PVGroup")
    literal = prefix.replace("{", "{{").replace("}", "}}")  # caproto expands {macros}
    try:
        return kind(prefix=literal + entry.prefix, **entry.args_for(kind))
    except (Exception, SystemExit) as error:
        raise Refused(f"it cannot be made: {error!r}") from None


def _check_free(name: str, instrument: Instrument, directory: Directory) -> None:
    own = name.removeprefix(instrument.config.prefix)
    if re.match(rf"({'|'.join(instrument.config.arrays)}):seq1:Ptr:", own):
        raise Refused(f"{name} is among the names that are kept for programs' pointers")
    if directory.find(name):
        raise Refused(f"{name} is already the name of a PV; give the group another prefix")


async def _run_hook(pv: SitePv, hook: str) -> None:
    """A PV whose hook has died is no longer kept up, so it goes INVALID."""
    if method := getattr(pv.data, f"server_{hook}", None):
        try:
            await method(AsyncioAsyncLayer())
        except (Exception, SystemExit):
            log.exception("the %s hook of %s failed", hook, pv.name)
            await pv.set_alarm(AlarmStatus.SOFT, AlarmSeverity.INVALID_ALARM)


@asynccontextmanager
async def running(pvs: list[SitePv]) -> AsyncIterator[None]:
    pvs = [*pvs, *(field for pv in pvs for field in pv.hooked_fields())]
    tasks = [asyncio.create_task(_run_hook(pv, h)) for h in ("startup", "scan") for pv in pvs]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        if closing := [asyncio.create_task(_run_hook(pv, "shutdown")) for pv in pvs]:
            await asyncio.wait(closing, timeout=_SHUTDOWN_S)
