"""A destination in one file: it saves each image's first extension as a numpy array."""

import numpy as np

from pixelserver.destinations.destination import Destination
from pixelserver.fits.file import Product
from pixelserver.messages import Saved
from pixelserver.refusal import Refusal


class NumpyFile(Destination):
    """`NPY latest` in the Destinations setting keeps the latest image in latest.npy."""

    name = "NPY"
    argument = "name"

    @classmethod
    def check(cls, argument: str) -> None:
        if not argument.isalnum():
            raise Refusal(f"NPY needs a name of letters and digits, not {argument!r}")

    def send(self, product: Product) -> None:
        path = self.shared.root / f"{self.where}.npy"
        np.save(path, product.planes[0].data)
        self.emit(Saved(self.name, str(path)))
