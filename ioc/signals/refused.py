"""How a request is turned down."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pixelserver.refusal import Refusal
from sequencer.diagnostics import ProgramError
from sequencer.diagnostics import unknown as unknown


class Refused(ValueError):
    """A request cannot be carried out, for a reason that its sender should be told."""


class LinkDown(Refused):
    """A board or pixel server is dead, frozen or cut off."""


REFUSALS = Refused, ProgramError, Refusal
"""Ours, and those of the two packages that cannot import it. Any other exception is a bug."""

Check = Callable[[], object]
"""It raises one of REFUSALS while some condition holds. It may give an awaitable that does."""


@contextmanager
def rechecked_by(check: Check) -> Iterator[None]:
    """Notes on a refusal how to tell when its cause has ended, unless it already says so."""
    try:
        yield
    except REFUSALS as error:
        vars(error).setdefault("recheck", check)
        raise


def require(check: Check) -> None:
    """Makes a check, whose refusal then stands for as long as it would fail."""
    with rechecked_by(check):
        check()


def recheck_of(refusal: Exception) -> Check | None:
    check: Check | None = vars(refusal).get("recheck")
    return check
