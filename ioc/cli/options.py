"""What several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ioc.config.schema import Config

PATH = click.Path(path_type=Path, readable=False)
PORT = click.IntRange(0, 65535)
prefix = click.option("--prefix", help="The start of every PV's name.")


def configured(name: str, **overrides: Any) -> "Config":
    from ioc.config.loading import load_config

    config = load_config(name, {k: value for k, value in overrides.items() if value is not None})
    folders = [folder.resolve() for folder in config.seq_dirs]
    return config.model_copy(update={"data_dir": config.data_dir.resolve(), "seq_dirs": folders})
