"""The commands that serve: the IOC, and a board or a pixel server on a host of its own."""

import logging
import os
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from ..config import Config
    from ..link.service import Service

ConfigName = Annotated[
    str, typer.Argument(metavar="CONFIG", help="A YAML file, or nici, lsst-e2v or lsst-itl.")
]
Prefix = Annotated[str | None, typer.Option(help="The start of every PV's name.")]
Listen = Annotated[str, typer.Option(help="The endpoint that the IOC connects to.")]
Keys = Annotated[
    Path | None, typer.Option(help="The folder from `arrayioc keys`; needed beyond loopback.")
]


def configured(name: str, **overrides: Any) -> "Config":
    from ..config import load_config

    config = load_config(
        name, {key: value for key, value in overrides.items() if value is not None}
    )
    folders = [folder.resolve() for folder in config.seq_dirs]
    return config.model_copy(update={"data_dir": config.data_dir.resolve(), "seq_dirs": folders})


def _start_process(verbose: bool = False) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)-7s %(message)s")
    for package in ("ioc", "pixelserver"):
        logging.getLogger(package).setLevel(logging.DEBUG if verbose else logging.INFO)
    # The arrays are small, and a pool of BLAS threads in every process only slows the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def run(
    config: ConfigName = "nici",
    prefix: Prefix = None,
    data_dir: Annotated[
        Path | None, typer.Option(help="Where files and saved settings go; ./data by default.")
    ] = None,
    seq_dir: Annotated[
        list[Path] | None, typer.Option(help="A folder that seq1:File may load from.")
    ] = None,
    command_port: Annotated[
        int | None, typer.Option(help="The command socket's port; 7500 by default.")
    ] = None,
    display_port: Annotated[
        int | None, typer.Option(help="The web display's port; 7501 by default.")
    ] = None,
    fast: Annotated[
        bool, typer.Option("--fast", help="Run emulated time as fast as possible.")
    ] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log more.")] = False,
) -> None:
    """Serve an instrument, with its boards and pixel servers, until Ctrl-C or SIGTERM."""
    import asyncio

    _start_process(verbose)
    settings = configured(
        config,
        prefix=prefix,
        data_dir=data_dir,
        command_port=command_port,
        display_port=display_port,
    )
    folders = [*(folder.resolve() for folder in seq_dir or ()), *settings.seq_dirs]
    for folder in folders:
        if not folder.is_dir():
            raise ValueError(f"the sequence folder {folder} does not exist")
    settings.data_dir.mkdir(parents=True, exist_ok=True)
    from .. import app

    asyncio.run(app.run(settings.model_copy(update={"seq_dirs": folders}), fast))


def _serve(service: "Service", line: str) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: service.stop())
    print(line, flush=True)
    service.serve()


def board(listen: Listen = "tcp://127.0.0.1:5600", keys: Keys = None) -> None:
    """Run an emulated board alone. The IOC tells it which detector it has."""
    _start_process()
    from ..link.board import BoardService
    from ..link.security import load_keys

    _serve(BoardService(listen, load_keys(keys)), f"board ready at {listen}")


def pixelserver(
    listen: Listen = "tcp://127.0.0.1:5610",
    scans: Annotated[
        str | None, typer.Option(help="The endpoint for the board; the next port by default.")
    ] = None,
    data_dir: Annotated[Path, typer.Option(help="Where files go.")] = Path("data"),
    keys: Keys = None,
) -> None:
    """Run a pixel server alone."""
    _start_process()
    from ..link.pixels import PixelService
    from ..link.security import check_endpoint, load_keys, next_port

    check_endpoint(listen, keys is not None)
    data_dir.mkdir(parents=True, exist_ok=True)
    service = PixelService(listen, scans or next_port(listen), load_keys(keys), data_dir)
    _serve(service, f"pixel server ready at {listen}")


def keys(
    folder: Annotated[Path, typer.Argument(help="Copy it to every host of the instrument.")],
) -> None:
    """Make the CURVE key for links between hosts."""
    from ..link.security import make_keys

    print(make_keys(folder))
