"""The commands that act as an IOC's client."""

import sys
from collections.abc import Sequence
from pathlib import Path

import click

from .options import PATH, PORT

_PVS = {
    "subarrays": "cam1:Subarrays",
    "time": "cam1:AcquireTime",
    "mode": "cam1:SampleMode",
    "reads": "cam1:NumReads",
    "coadds": "cam1:NumExposures",
    "images": "cam1:NumImages",
    "object": "fits1:Object",
}


@click.command()
@click.option("-t", "--time", type=float, help="Integration time, in seconds.")
@click.option("--mode", help="Single, Fowler or Ramp.")
@click.option("--reads", type=int, help="Reads in each group, or in a ramp.")
@click.option("--coadds", type=int, help="Coadds in each image.")
@click.option("-n", "--images", default=1, help="Images to take; 0 for no limit.")
@click.option("--subarrays", help="'x y w h, x y w h', or full.")
@click.option("--object", help="OBJECT in the header.")
@click.option("--prefix", default="NICI:", help="The IOC's prefix.")
@click.option("--array", default="A1", help="The array.")
def expose(prefix: str, array: str, **given: object) -> None:
    """Expose with a progress bar, and print each file. Settings not given stay as they are."""
    from .camera import Camera

    settings = {pv: given[option] for option, pv in _PVS.items() if given[option] is not None}
    with Camera(f"{prefix}{array}:") as camera:
        camera.expose(settings | {"cam1:ImageMode": "Multiple"})


@click.command()
@click.argument("folder", type=PATH, default="demo")
def demo(folder: Path) -> None:
    """Start an IOC, expose a star field, and leave a FITS file and a PNG in FOLDER (./demo)."""
    from .demonstration import run

    run(folder)


@click.command(context_settings={"ignore_unknown_options": True}, add_help_option=False)
@click.argument("file", type=PATH, required=False)
@click.argument("arguments", nargs=-1)
@click.option("--host", default="127.0.0.1", help="The IOC's host.")
@click.option("--port", "--command-port", "port", type=PORT, default=7500, help="Its socket.")
@click.option("-h", "--help", "explain", is_flag=True, help="Describe FILE, or this command.")
def macro(file: Path | None, arguments: Sequence[str], host: str, port: int, explain: bool) -> None:
    """Run a Tcl macro, in which NICI's command objects are commands.

    FILE may also be a bundled macro: expose, fowler, ladder or chop. ARGUMENTS become $argv.
    """
    from . import tcl

    if explain:
        print(tcl.usage(tcl.find(file)) if file else click.get_current_context().get_help())
    elif file is None:
        raise click.UsageError("Missing argument 'FILE'.")
    else:
        sys.exit(tcl.run(tcl.find(file), host, port, arguments))
