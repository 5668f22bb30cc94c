"""The servers and clients that benchmarks run in processes of their own."""

import asyncio
import ctypes
import itertools
import json
import os
import queue
import sys
import time
from typing import Any

import numpy as np

from ioc.config.loading import load_config

PIXELS = 1024 * 1024
_TIME_FLOAT, _DOUBLE = 16, 6
_CALLBACK = ctypes.CFUNCTYPE(None)


def _images() -> Any:
    return itertools.cycle(np.random.default_rng().random((2, PIXELS), np.float32))


def c_ioc(prefix: str, pause_s: str, arrays: str) -> None:
    """EPICS base's IOC, posting images to each array with a pause between."""
    from softioc import asyncio_dispatcher, builder, softioc

    builder.SetDeviceName(prefix.rstrip(":"))
    names = [f"A{n + 1}:image1:ArrayData" for n in range(int(arrays))]
    waveforms = [builder.WaveformIn(name, length=PIXELS, datatype=np.float32) for name in names]
    builder.aOut("A1:cam1:AcquirePeriod", initial_value=0)
    builder.LoadDatabase()
    softioc.iocInit(asyncio_dispatcher.AsyncioDispatcher(), enable_pva=False)
    print("ready", flush=True)
    for image in _images():
        for waveform in waveforms:
            waveform.set(image)
        time.sleep(float(pause_s))


def our_server(prefix: str, pause_s: str, arrays: str) -> None:
    """Our Channel Access server, given the same images by the same loop."""
    import uvloop

    from ioc.app import describe

    pass
    from ioc.frontends.ca import network
    from ioc.frontends.ca.channels import Directory
    from ioc.frontends.ca.server import serve
    from ioc.process import prepare

    prepare()

    async def post() -> None:
        instrument = await describe(load_config("nici", {"prefix": prefix}))
        async with serve(Directory(instrument), network.for_server("127.0.0.1")):
            print("ready", flush=True)
            for number, image in enumerate(_images()):
                for array in instrument.arrays[: int(arrays)]:
                    array.displays.image.publish(image.reshape(1024, 1024), time.time(), number, 1)
                await asyncio.sleep(float(pause_s))

    uvloop.run(post())


def _connect(*names: str) -> tuple[Any, list[ctypes.c_void_p]]:
    """Bare libca, so that the client adds as little as it can."""
    libca, chids = ctypes.CDLL(os.environ["PYEPICS_LIBCA"]), [ctypes.c_void_p() for _ in names]
    libca.ca_pend_io.argtypes = [ctypes.c_double]
    libca.ca_context_create(1)
    for name, chid in zip(names, chids, strict=True):
        libca.ca_create_channel(name.encode(), None, None, 0, ctypes.byref(chid))
    assert libca.ca_pend_io(30) == 1
    return libca, chids


def viewer(seconds: str, *names: str) -> None:
    """Monitors images, and prints how many came each second."""
    libca, chids = _connect(*names)
    arrivals: list[None] = []
    callback = _CALLBACK(lambda: arrivals.append(None))
    for chid in chids:
        libca.ca_create_subscription(_TIME_FLOAT, ctypes.c_ulong(0), chid, 1, callback, None, None)
    libca.ca_flush_io()
    time.sleep(0.5)
    print("ready", flush=True)
    before = len(arrivals)
    time.sleep(float(seconds))
    print((len(arrivals) - before) / float(seconds), flush=True)
    os._exit(0)


def prober(name: str, samples: str) -> None:
    """Prints the times of gets, of puts with completion, and from a put to its monitor."""
    libca, (chid,) = _connect(name)
    completed, updated = queue.SimpleQueue[float](), queue.SimpleQueue[float]()
    on_put, on_update = (
        _CALLBACK(lambda q=q: q.put(time.perf_counter())) for q in (completed, updated)
    )
    libca.ca_create_subscription(_DOUBLE, ctypes.c_ulong(1), chid, 1, on_update, None, None)
    libca.ca_flush_io()
    updated.get()
    print("ready", flush=True)
    times: dict[str, list[float]] = {"get": [], "put": [], "monitor": []}
    value, one = ctypes.c_double(), ctypes.c_ulong(1)
    for number in range(1, int(samples) + 1):
        time.sleep(0.002)
        start = time.perf_counter()
        libca.ca_array_get(_DOUBLE, one, chid, ctypes.byref(value))
        libca.ca_pend_io(10)
        times["get"].append(time.perf_counter() - start)
        time.sleep(0.002)
        value.value, start = value.value + number / 1e7, time.perf_counter()
        libca.ca_array_put_callback(_DOUBLE, one, chid, ctypes.byref(value), on_put, None)
        libca.ca_flush_io()
        times["put"].append(completed.get() - start)
        times["monitor"].append(updated.get() - start)
    print(json.dumps(times), flush=True)
    os._exit(0)


def bare_receiver(endpoint: str, scans: str) -> None:
    """Receives scans and does nothing with them, printing a line after each batch."""
    import zmq

    from ioc.process import prepare

    prepare()
    socket = zmq.Context().socket(zmq.PULL)
    socket.hwm = 4
    socket.bind(endpoint)
    print("ready", flush=True)
    while True:
        for _ in range(int(scans)):
            socket.recv_multipart(copy=False)
        print("done", flush=True)


def pixel_server(endpoint: str, folder: str) -> None:
    from ioc.cli import arrayioc

    arrayioc(["pixelserver", "--listen", endpoint, "--data-dir", folder])


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
