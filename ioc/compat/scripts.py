"""Rewrites a router's script, one command at a time."""

from collections.abc import Callable

from pixelserver.messages import Command, Repeat, Script


def rewritten(script: Script, rewrite: Callable[[Command], Command | None]) -> Script:
    """A command that becomes None is left out."""
    steps = (
        Repeat(step.count, rewritten(step.body, rewrite))
        if isinstance(step, Repeat)
        else rewrite(step)
        for step in script
    )
    return tuple(step for step in steps if step)
