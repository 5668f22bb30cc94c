"""Images over pvAccess, as NTNDArray. It needs the `pva` extra."""

import os
from functools import partial
from typing import Any

import numpy as np
from p4p.nt import NTNDArray
from p4p.server import Server
from p4p.server.thread import SharedPV

from .model.images import ImagePlugin
from .model.instrument import Instrument

NAMES = ("Pva1:Image", "Pva2:Image")


def _value(nt: Any, plugin: ImagePlugin) -> Any:
    value = nt.wrap(plugin.image.astype(np.float32), timestamp=plugin.data.time)
    value["uniqueId"] = plugin.unique_id.value
    for field in ("secondsPastEpoch", "nanoseconds"):
        value[f"dataTimeStamp.{field}"] = value[f"timeStamp.{field}"]
    return value


def _post(pv: Any, nt: Any, plugin: ImagePlugin) -> None:
    pv.post(_value(nt, plugin))


def serve(instrument: Instrument) -> Any:
    """A running server, to be used as a context manager. Its PVs are read-only."""
    nt, config, pvs = NTNDArray(), instrument.config, {}
    for array in instrument.arrays:
        for name, plugin in zip(NAMES, (array.image, array.preview), strict=True):
            pv = pvs[f"{config.prefix}{array.name}:{name}"] = SharedPV(initial=_value(nt, plugin))
            plugin.data.watch(partial(_post, pv, nt, plugin))
    defaults = {
        "EPICS_PVAS_INTF_ADDR_LIST": config.interface,
        "EPICS_PVAS_AUTO_BEACON_ADDR_LIST": "NO",
        "EPICS_PVAS_BEACON_ADDR_LIST": "127.0.0.1",
    }
    settings = {name: os.environ.get(name) or default for name, default in defaults.items()}
    return Server([pvs], conf=settings)
