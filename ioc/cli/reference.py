"""The commands that derive from the signals' declarations: the PV list and the screens."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .hosts import ConfigName, Prefix, configured

if TYPE_CHECKING:
    from ..model.instrument import Instrument


def _instrument(config: str, prefix: str | None) -> "Instrument":
    import asyncio

    from ..app import describe

    return asyncio.run(describe(configured(config, prefix=prefix)))


def pvs(
    config: ConfigName = "nici",
    prefix: Prefix = None,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the reference page.")] = False,
) -> None:
    """List every PV with its type, access, range and description."""
    from .. import pvlist

    print((pvlist.page if markdown else pvlist.listing)(_instrument(config, prefix)), end="")


def screens(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the .bob files go.")],
    config: Annotated[
        str, typer.Option(help="A YAML file, or nici, lsst-e2v or lsst-itl.")
    ] = "nici",
    prefix: Prefix = None,
) -> None:
    """Write Phoebus screens. Open arrayioc.bob first."""
    from ..screens import write_all

    print(*write_all(_instrument(config, prefix), folder), sep="\n")
