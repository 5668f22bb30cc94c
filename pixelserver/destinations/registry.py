"""Every kind of destination. A site adds its own by the configuration, or by an entry point."""

from pixelserver.plugins import Registry

from .destination import Destination
from .dhs import Dhs
from .file import FitsFile
from .quicklook import QuickLook
from .tcp import FitsSocket

DESTINATIONS: Registry[Destination] = Registry(
    Destination, "arrayioc.destinations", FitsFile, FitsSocket, Dhs, QuickLook
)


def by_word() -> dict[str, type[Destination]]:
    """By each word that a user may call them, in upper case."""
    kinds = DESTINATIONS.values()
    return {word.upper(): kind for kind in kinds for word in (kind.name, *kind.aliases)}
