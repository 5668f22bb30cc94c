"""Images over pvAccess, as NTNDArray. It needs the `pva` extra."""

import os
import socket
from typing import Any

import numpy as np
from p4p.nt import NTNDArray
from p4p.server import Server
from p4p.server.asyncio import SharedPV

from ioc.instrument.images import ImagePlugin
from ioc.instrument.instrument import Instrument

NAMES = ("Pva1:Image", "Pva2:Image")
_MONO = ("i", 0)  # areaDetector's clients read an int32, where p4p would send an int64


class _Image:
    """A PV that is open, and converts images, only while somebody is connected."""

    def __init__(self, plugin: ImagePlugin) -> None:
        self._plugin, self._nt = plugin, NTNDArray()
        self.pv = SharedPV(handler=self)
        plugin.data.watch(self._post)

    def _value(self) -> Any:
        """timeStamp is when it was posted, and dataTimeStamp is the exposure's start."""
        plugin = self._plugin
        value = self._nt.wrap(plugin.image.astype(np.float32), timestamp=plugin.data.time)
        value["uniqueId"] = plugin.unique_id.value
        value["attribute"] = [{"name": "ColorMode", "value": _MONO}]
        seconds, fraction = divmod(plugin.stamp.value, 1)
        value["dataTimeStamp.secondsPastEpoch"] = int(seconds)
        value["dataTimeStamp.nanoseconds"] = int(fraction * 1e9)
        return value

    def _post(self) -> None:
        if self.pv.isOpen():
            self.pv.post(self._value())

    def onFirstConnect(self, pv: Any) -> None:
        if not pv.isOpen():
            pv.open(self._value())

    def onLastDisconnect(self, pv: Any) -> None:
        pv.close()


def serve(instrument: Instrument) -> Any:
    """A running server, to be used as a context manager. Its PVs are read-only."""
    config = instrument.config
    interface = socket.gethostbyname(config.interface)
    pvs = {
        f"{config.prefix}{array.name}:{name}": _Image(plugin).pv
        for array in instrument.arrays
        for name, plugin in zip(NAMES, (array.displays.image, array.displays.preview), strict=True)
    }
    named = os.environ.get("EPICS_PVAS_INTF_ADDR_LIST") or interface
    defaults = {"EPICS_PVAS_INTF_ADDR_LIST": interface}
    if all(entry.startswith(("127.", "localhost")) for entry in named.split()):
        defaults["EPICS_PVAS_AUTO_BEACON_ADDR_LIST"] = "NO"
        defaults["EPICS_PVAS_BEACON_ADDR_LIST"] = "127.0.0.1"
    settings = {name: os.environ.get(name) or default for name, default in defaults.items()}
    return Server([pvs], conf=settings)
