"""The commands that derive from the signals' declarations: the PV list and the screens."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from .options import PATH, configured, prefix

if TYPE_CHECKING:
    from ioc.instrument.instrument import Instrument


def _instrument(config: str, prefix: str | None) -> "Instrument":
    import asyncio

    from ioc.app import describe

    return asyncio.run(describe(configured(config, prefix=prefix)))


@click.command()
@click.argument("config", default="nici")
@prefix
@click.option("--markdown", is_flag=True, help="Print the reference page.")
def pvs(config: str, prefix: str | None, markdown: bool) -> None:
    """List every PV of CONFIG, with its type, access, range and description."""
    import asyncio

    from ioc.frontends.ca import groups, pvlist
    from ioc.frontends.ca.channels import Directory

    async def listing() -> str:  # a group's constructor may need a running loop
        site = groups.load(instrument, Directory(instrument))
        return "".join(f"{line}\n" for line in pvlist.listing(instrument, site))

    instrument = _instrument(config, prefix)
    print(pvlist.page(instrument) if markdown else asyncio.run(listing()), end="")


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--config", default="nici", help="A YAML file, or a bundled instrument.")
@prefix
def screens(folder: Path, config: str, prefix: str | None) -> None:
    """Write Phoebus screens in DIR. Open arrayioc.bob first."""
    from ioc.frontends.phoebus.screens import write_all

    print(*write_all(_instrument(config, prefix), folder), sep="\n")
