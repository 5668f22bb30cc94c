"""The commands that act as an IOC's client."""

from pathlib import Path
from typing import Annotated

import typer


def expose(
    time: Annotated[
        float | None, typer.Option("--time", "-t", help="Integration time, in seconds.")
    ] = None,
    mode: Annotated[str | None, typer.Option(help="Single, Fowler or Ramp.")] = None,
    reads: Annotated[int | None, typer.Option(help="Reads in each group, or in a ramp.")] = None,
    coadds: Annotated[int | None, typer.Option(help="Coadds in each image.")] = None,
    images: Annotated[int, typer.Option("--images", "-n", help="Images to take.")] = 1,
    subarrays: Annotated[str | None, typer.Option(help="'x y w h, x y w h', or full.")] = None,
    target: Annotated[str | None, typer.Option("--object", help="OBJECT in the header.")] = None,
    prefix: Annotated[str, typer.Option(help="The IOC's prefix.")] = "NICI:",
    array: Annotated[str, typer.Option(help="The array.")] = "A1",
) -> None:
    """Expose with a progress bar, and print each file. Settings not given stay as they are."""
    from ..expose import Camera

    settings = {
        "cam1:Subarrays": subarrays,
        "cam1:AcquireTime": time,
        "cam1:SampleMode": mode,
        "cam1:NumReads": reads,
        "cam1:NumExposures": coadds,
        "cam1:NumImages": images,
        "cam1:ImageMode": "Multiple",
        "fits1:Object": target,
    }
    with Camera(f"{prefix}{array}:") as camera:
        camera.expose({name: value for name, value in settings.items() if value is not None})


def demo(
    folder: Annotated[Path, typer.Argument(help="Where the two files go.")] = Path("demo"),
) -> None:
    """Start an IOC, take a Fowler exposure of a star field, and leave a FITS file and a PNG."""
    from ..demo import run

    run(folder)


def macro(
    file: Annotated[
        Path, typer.Argument(help="A Tcl file, or a bundled macro: fowler, ladder, chop.")
    ],
    arguments: Annotated[list[str] | None, typer.Argument(help="The macro's $argv.")] = None,
    host: Annotated[str, typer.Option(help="The IOC's host.")] = "127.0.0.1",
    port: Annotated[
        int, typer.Option("--port", "--command-port", help="Its command socket.")
    ] = 7500,
) -> None:
    """Run a Tcl macro, in which NICI's command objects are commands."""
    from importlib.resources import files

    from ..commands.macro import run

    bundled = Path(str(files("arrayioc_config")), "macros", f"{file.stem}.tcl")
    named_only = not file.exists() and file.name == str(file) and bundled.exists()
    raise typer.Exit(run(bundled if named_only else file, host, port, arguments or ()))
