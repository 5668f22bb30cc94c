"""DHS: complete files, named by data label, in a spool folder."""

import re

from pixelserver.fits.file import Product
from pixelserver.messages import Command, Frame, do
from pixelserver.refusal import Refusal

from .destination import Naming
from .draft import Draft
from .file import FitsFile
from .kept import Home

DHS_FOLDER = "dhs"


def check_label(label: str) -> None:
    if not re.fullmatch(r"([A-Za-z0-9_][A-Za-z0-9_.+:-]{0,199})?", label):
        raise Refusal("a data label names a file: use letters, digits and _ . + : -")


class Dhs(FitsFile):
    name, aliases = "DHS", ("DATA", "DEST", "DATADEST")

    @classmethod
    def takes_argument(cls, word: str) -> bool:
        return False

    @classmethod
    def opening(cls, argument: str, naming: Naming) -> Command:
        return do("OPEN", naming.label or naming.stem)

    @classmethod
    def raw_opening(cls, where: str, naming: Naming) -> Command:
        label = (where or naming.label or naming.stem).replace(" ", "_")
        check_label(label)
        return do("OPEN", label)

    @classmethod
    def folder(cls, argument: str, naming: Naming) -> str | None:
        return "."

    def do_open(self, where: str) -> None:
        super().do_open(f"{DHS_FOLDER}/{where.removesuffix('.fits')}.fits")
        self.where = where

    def send(self, product: Product) -> None:
        home = Home(self.name, self.target)
        product.cards.append(("DATALAB", self.where, "data label"))
        self._write(product, home)

    def keep(self, product: Product) -> None:
        """It is written again to the spool, under its label."""
        self.shared.kept.add(product, Home(self.name, self._target) if self._target else None)

    def abandon(self, frames: list[Frame]) -> None:
        self.draft = Draft()
