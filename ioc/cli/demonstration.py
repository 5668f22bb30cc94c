"""The demonstration: a private IOC, one exposure through Channel Access, and a picture of it."""

import os
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ioc.signals.refused import Refused
from pixelserver import storage
from pixelserver.arrays import Pixels

from .camera import Camera

_SETTINGS = {
    "cam1:SampleMode": "Fowler",
    "cam1:NumReads": 4,
    "cam1:AcquireTime": 3,
    "fits1:Object": "Star field",
}


def private_environment() -> dict[str, str]:
    """EPICS variables that keep an IOC and its clients on loopback, on ports of their own."""
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(4)]
        ca, pva, beacon, broadcast = (str(probe.getsockname()[1]) for probe in probes)
    settings = {
        "CA_AUTO_ADDR_LIST CAS_AUTO_BEACON_ADDR_LIST": "NO",
        "PVA_AUTO_ADDR_LIST PVAS_AUTO_BEACON_ADDR_LIST": "NO",
        "CA_ADDR_LIST CAS_INTF_ADDR_LIST CAS_BEACON_ADDR_LIST": "127.0.0.1",
        "PVA_ADDR_LIST PVAS_INTF_ADDR_LIST PVAS_BEACON_ADDR_LIST": "127.0.0.1",
        "CA_SERVER_PORT CAS_SERVER_PORT": ca,
        "PVA_SERVER_PORT PVAS_SERVER_PORT": pva,
        "CA_REPEATER_PORT CAS_BEACON_PORT": beacon,
        "PVA_BROADCAST_PORT PVAS_BROADCAST_PORT": broadcast,
    }
    return {f"EPICS_{name}": value for names, value in settings.items() for name in names.split()}


def run(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    os.environ.update(private_environment())
    command = [sys.executable, "-P", "-m", "ioc", "run"]
    command += ["--command-port", "0", "--display-port", "0", "--data-dir"]
    with (
        tempfile.TemporaryDirectory() as data,
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen([*command, data], stdout=subprocess.PIPE, stderr=log, text=True) as ioc,
    ):
        try:
            if not any(" ready: " in line for line in ioc.stdout or ()):
                log.seek(0)
                raise Refused(f"the IOC did not start:\n{log.read()}")
            print("Taking a 3 s Fowler-4 exposure on NICI:A1", file=sys.stderr)
            with Camera("NICI:A1:", on_file=lambda path: None) as camera:
                camera.expose(_SETTINGS)
                shape = camera.get("image1:ArraySize1_RBV"), camera.get("image1:ArraySize0_RBV")
                image = camera.pv("image1:ArrayData").read().data.reshape(shape)
            target = storage.Target(str(folder), "nici", 1)
            path, _ = storage.write(
                lambda file, _: file.write(Path(camera.files[0]).read_bytes()), target
            )
        finally:
            ioc.terminate()
    _draw(image, path.with_suffix(".png"))
    print(path, path.with_suffix(".png"), sep="\n")


def _draw(image: Pixels, path: Path) -> None:
    from matplotlib.colors import AsinhNorm
    from matplotlib.figure import Figure

    sky, top = np.percentile(image, [50, 99.97])
    figure = Figure(figsize=(7.6, 6.6), layout="constrained")
    axes = figure.subplots()
    shown = axes.imshow(
        image - sky, origin="lower", cmap="magma", norm=AsinhNorm(40, -15, top - sky)
    )
    axes.set(title="NICI A1, emulated: Fowler-4, 3 s", xlabel="Column", ylabel="Row")
    ticks = [0, 30, 100, 300, 1000, 3000]
    figure.colorbar(shown, label="ADU above the sky", shrink=0.85, ticks=ticks, format="%d")
    figure.savefig(path, dpi=110)
