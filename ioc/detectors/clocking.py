"""Where kinds of detector that were written for the second release import Clocking from."""

from ioc.exposure.clocking import TracedClocking as Clocking

__all__ = ["Clocking"]
