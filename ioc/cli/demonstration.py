"""The demonstration: a private IOC, one exposure through Channel Access, and a picture of it."""

import os
import socket
import subprocess
import sys
import tempfile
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
    ports = []
    with socket.socket() as a, socket.socket() as b, socket.socket() as c, socket.socket() as d:
        for probe in (a, b, c, d):
            probe.bind(("127.0.0.1", 0))
            ports.append(str(probe.getsockname()[1]))
    environment: dict[str, str] = {}
    for client, server in (("CA", "CAS"), ("PVA", "PVAS")):
        environment |= dict.fromkeys(
            (f"EPICS_{client}_AUTO_ADDR_LIST", f"EPICS_{server}_AUTO_BEACON_ADDR_LIST"), "NO"
        )
        lists = (
            f"EPICS_{client}_ADDR_LIST",
            f"EPICS_{server}_INTF_ADDR_LIST",
            f"EPICS_{server}_BEACON_ADDR_LIST",
        )
        environment |= dict.fromkeys(lists, "127.0.0.1")
        environment |= dict.fromkeys(
            (f"EPICS_{client}_SERVER_PORT", f"EPICS_{server}_SERVER_PORT"), ports.pop()
        )
    environment |= dict.fromkeys(("EPICS_CA_REPEATER_PORT", "EPICS_CAS_BEACON_PORT"), ports.pop())
    return environment | dict.fromkeys(
        ("EPICS_PVA_BROADCAST_PORT", "EPICS_PVAS_BROADCAST_PORT"), ports.pop()
    )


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
            path, _ = storage.write([Path(camera.files[0]).read_bytes()], target)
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
    figure.colorbar(
        shown,
        label="ADU above the sky",
        shrink=0.85,
        ticks=[0, 30, 100, 300, 1000, 3000],
        format="%d",
    )
    figure.savefig(path, dpi=110)
