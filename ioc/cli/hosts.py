"""The commands that serve: the IOC, and a board or a pixel server on a host of its own."""

import signal
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ioc import process
from ioc.signals.refused import Refused

from .options import PATH, PORT, configured, prefix

if TYPE_CHECKING:
    from pixelserver.link.service import Service

_keys = click.option("--keys", type=PATH, help="The folder from `arrayioc keys`, for other hosts.")
_CLASS = "[DIR/]MODULE:CLASS"
_LISTEN = "The endpoint that the IOC connects to."


@click.command()
@click.argument("config", default="nici")
@prefix
@click.option("--data-dir", type=PATH, help="Where files and settings go; ./data by default.")
@click.option("--seq-dir", type=PATH, multiple=True, help="A folder that seq1:File may load from.")
@click.option("--command-port", type=PORT, help="The command socket's port; 7500 by default.")
@click.option("--display-port", type=PORT, help="The web display's port; 7501 by default.")
@click.option("--fast", flag_value=True, default=None, help="Run emulated time at full speed.")
def run(config: str, seq_dir: Sequence[Path], **overrides: Any) -> None:
    """Serve an instrument, until Ctrl-C or SIGTERM.

    CONFIG is a YAML file, or nici (the default), gnirs, lsst-e2v, lsst-itl, lsst-raft or archon.
    """
    process.prepare()
    settings = configured(config, **overrides)
    folders = [*(folder.resolve() for folder in seq_dir), *settings.seq_dirs]
    for folder in folders:
        if not folder.is_dir():
            raise Refused(f"the sequence folder {folder} does not exist")
    settings.data_dir.mkdir(parents=True, exist_ok=True)
    from ioc import app

    app.serve(settings.model_copy(update={"seq_dirs": folders}))


def _serve(service: "Service", line: str) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: service.stop())
    print(line, flush=True)
    service.serve()


@click.command()
@click.option("--listen", default="tcp://127.0.0.1:5600", help=_LISTEN)
@_keys
@click.option("--detector", multiple=True, metavar=_CLASS, help="A detector kind of your own.")
def board(listen: str, keys: Path | None, detector: Sequence[str]) -> None:
    """Run an emulated board alone. The IOC tells it which detector it has."""
    process.prepare()
    _serve(process.board(listen, keys, detector), f"board ready at {listen}")


@click.command()
@click.option("--listen", default="tcp://127.0.0.1:5610", help=_LISTEN)
@click.option("--scans", help="The endpoint for the board; by default, the next port.")
@click.option("--data-dir", type=PATH, default="data", help="Where files go.")
@_keys
@click.option("--destination", multiple=True, metavar=_CLASS, help="A destination of your own.")
def pixelserver(
    listen: str, scans: str | None, data_dir: Path, keys: Path | None, destination: Sequence[str]
) -> None:
    """Run a pixel server alone."""
    process.prepare()
    service = process.pixel_server(listen, scans, keys, data_dir, destination)
    _serve(service, f"pixel server ready at {listen}")


@click.command()
@click.argument("folder", type=PATH)
def keys(folder: Path) -> None:
    """Make the CURVE key for links between hosts. Copy FOLDER to each of them."""
    from pixelserver.link.security import make_keys

    print(make_keys(folder))


@click.command("archon-standin")
@click.option("--port", type=PORT, default=4242, help="0 takes a free one.")
@click.option("--fast", is_flag=True, help="Jump over each wait for a frame.")
@click.option("--modules-of", type=PATH, metavar="ACF", help="Have the modules that it lists.")
@click.option(
    "--power-time",
    type=click.FloatRange(0, 3600),
    metavar="SECONDS",
    help="How long power takes to come up or go down; 0.5 by default, or 0.05 with --fast.",
)
@click.option("--power-fails", is_flag=True, help="Fall back to off during every power-up.")
@click.option("--shutter-active-low", is_flag=True, help="Open when the trigger output is low.")
def archon_standin(
    port: int,
    fast: bool,
    modules_of: Path | None,
    power_time: float | None,
    power_fails: bool,
    shutter_active_low: bool,
) -> None:
    """Run an unconfigured stand-in for an STA Archon, on 127.0.0.1."""
    process.prepare()
    from ioc.controllers.archon.standin.device import USUAL_MODULES, Device
    from ioc.controllers.archon.standin.server import Server
    from sequencer.archon import reader
    from sequencer.archon.modules import modules_for

    modules = modules_for(reader.read(modules_of, repeated="last")) if modules_of else USUAL_MODULES
    device = Device(
        modules, fast, power_s=power_time, power_fails=power_fails, active_low=shutter_active_low
    )
    with Server(device, port) as server, suppress(KeyboardInterrupt):
        print(f"stand-in Archon ready at 127.0.0.1:{server.port}", flush=True)
        server.serve_forever()
