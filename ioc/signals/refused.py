"""How a request is turned down."""

from pixelserver.refusal import Refusal
from sequencer.diagnostics import ProgramError
from sequencer.diagnostics import unknown as unknown


class Refused(ValueError):
    """A request cannot be carried out, for a reason that its sender should be told."""


class LinkDown(Refused):
    """A board or pixel server is dead, frozen or cut off."""


REFUSALS = Refused, ProgramError, Refusal
"""Ours, and those of the two packages that cannot import it. Any other exception is a bug."""
