"""The command line. Each command imports what it needs when it runs, to start quickly."""

import sys
from collections.abc import Callable

import typer

from .. import __version__
from . import clients, hosts, reference, seq

app = typer.Typer(
    help="An EPICS detector controller for astronomical arrays.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _command in (
    *(hosts.run, clients.demo, clients.expose, clients.macro),
    *(reference.pvs, reference.screens, hosts.board, hosts.pixelserver, hosts.keys),
):
    ignore = {"ignore_unknown_options": _command is clients.macro}
    app.command(context_settings=ignore)(_command)
app.add_typer(seq.app, name="seq")


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version:
        print(f"arrayioc {__version__}")
        raise typer.Exit


def _reporting(command: Callable[[], None]) -> None:
    """Bad input gets a message, never a traceback."""
    from sequencer import CompileError

    try:
        command()
    except CompileError as error:
        sys.exit(str(error))
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")


def main() -> None:
    _reporting(app)


def seqcompiler() -> None:
    single = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    single.command(no_args_is_help=True)(seq.seqcompiler)
    _reporting(single)
