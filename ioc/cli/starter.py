"""`arrayioc init`."""

import re
from collections.abc import Iterator
from pathlib import Path

import click

from ioc.signals.refused import Refused

from .options import PATH


@click.command()
@click.argument("folder", type=PATH)
@click.option("--from", "name", default="nici", help="The bundled instrument to start from.")
def init(folder: Path, name: str) -> None:
    """Write a starter folder: a configuration, its program and a macro, to edit and run."""
    from ioc.config.schema import BUNDLED
    from sequencer.diagnostics import unknown

    bundled = {path.stem: path for path in sorted(BUNDLED.glob("*.yaml"))}
    if name.lower() not in bundled:
        raise unknown("bundled instrument", name, bundled)
    config = bundled[name.lower()]
    sources = {"instrument.yaml": config, "expose.tcl": BUNDLED / "macros" / "expose.tcl"}
    sources |= {path.name: path for path in _programs_named(config, BUNDLED / "programs")}
    if taken := [name for name in sources if (folder / name).exists()]:
        raise Refused(f"{folder} already has {', '.join(taken)}: nothing was written")
    folder.mkdir(parents=True, exist_ok=True)
    for file, source in sources.items():
        (folder / file).write_bytes(source.read_bytes())
        print(folder / file)
    print(f"Start it with `arrayioc run {folder / 'instrument.yaml'}`.")
    print(f"Then, in another shell: `arrayioc macro {folder / 'expose.tcl'}`.")


def _programs_named(file: Path, programs: Path) -> Iterator[Path]:
    """Those that it names outside its comments, and those that they name in turn."""
    words = set(re.findall(r"[\w.-]+", re.sub(r"#.*", "", file.read_text())))
    for program in sorted(programs.iterdir()):
        if program.name in words:
            yield program
            yield from _programs_named(program, programs)
