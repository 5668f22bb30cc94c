"""The command line. Each command imports what it needs when it runs, to start quickly."""

import sys
from collections.abc import Callable

import click

from ioc import __version__

from . import clients, hosts, reference, seq, starter

_HELP = {"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 100}


@click.group(
    commands=[
        starter.init,
        hosts.run,
        hosts.board,
        hosts.pixelserver,
        hosts.keys,
        hosts.archon_standin,
        clients.demo,
        clients.expose,
        clients.macro,
        reference.pvs,
        reference.screens,
        seq.seq,
    ],
    context_settings=_HELP,
)
@click.version_option(__version__, message="arrayioc %(version)s")
def arrayioc() -> None:
    """An EPICS detector controller for astronomical arrays. Try `arrayioc demo` first."""


def _reporting(command: Callable[[], object]) -> None:
    """Bad input gets a message, never a traceback."""
    from ioc.signals.refused import REFUSALS
    from sequencer import CompileError

    try:
        command()
    except CompileError as error:
        sys.exit(str(error))
    except (*REFUSALS, OSError) as error:
        sys.exit(f"error: {error}")


def main() -> None:
    _reporting(arrayioc)


def seqcompiler() -> None:
    _reporting(seq.seqcompiler)
