"""The images that are only in memory, because a write has failed or is stuck."""

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from pixelserver.fits.file import Product
from pixelserver.messages import Event, Unsaved
from pixelserver.storage import Target

from .order import Order


class Home(NamedTuple):
    """A destination's own place for a file, which no setting changes."""

    destination: str
    target: Target


@dataclass(eq=False)
class Entry:
    """Without a `home`, it is written again as the next numbered file."""

    product: Product
    home: Home | None


def _image(product: Product) -> Hashable:
    """The same for each destination's copy of one image."""
    return (product.exposure, product.place) if product.exposure else id(product.planes[0])


class Kept:
    """Any thread may use it. Each change is announced."""

    def __init__(self, emit: Callable[[Event | None], None]) -> None:
        self._emit = emit
        self._lock = threading.RLock()
        self._entries: list[Entry] = []
        self._overdue: Sequence[Order] = ()

    def entries(self) -> list[Entry]:
        return list(self._entries)

    def add(self, product: Product, home: Home | None = None) -> None:
        with self._lock:
            if all((_image(e.product), e.home) != (_image(product), home) for e in self._entries):
                self._entries.append(Entry(product, home))
                self.announce()

    def remove(self, entry: Entry) -> None:
        with self._lock:
            self._entries = [other for other in self._entries if other is not entry]
            self.announce()

    def clear(self) -> None:
        with self._lock:
            self._entries = []
            self.announce()

    def wait_for(self, overdue: Sequence[Order]) -> None:
        """These wait at a destination that is or was stuck, and count until they are written."""
        with self._lock:
            if overdue != self._overdue:
                self._overdue = overdue
                self.announce()

    def inherit(self, earlier: "Kept") -> None:
        """From a pipeline that has been closed."""
        with self._lock:
            self._entries += earlier._entries
            self._entries += [Entry(order.product(), None) for order in earlier._overdue]

    @contextmanager
    def handing_over(self) -> Iterator[list[Product]]:
        """Gives one product for each image. They count as kept until the caller has done."""
        with self._lock:
            entries, overdue = list(self._entries), self._overdue
        products = [entry.product for entry in entries] + [order.product() for order in overdue]
        yield list({_image(product): product for product in products}.values())
        with self._lock:
            for order in overdue:
                order.rescued = True
            self._entries = [entry for entry in self._entries if entry not in entries]
            self._overdue = [order for order in self._overdue if not order.rescued]
            self.announce()

    def announce(self) -> None:
        with self._lock:
            images = {_image(entry.product): entry.product.exposure for entry in self._entries}
            images |= {(o.exposure, o.file.place): o.exposure for o in self._overdue}
            self._emit(Unsaved(len(images), exposures=tuple(filter(None, images.values()))))
