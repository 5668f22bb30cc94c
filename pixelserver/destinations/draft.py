"""The file that a destination's commands are building up, and how it becomes a product."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Self

import numpy as np

from pixelserver.arrays import convert
from pixelserver.decode import Decoder
from pixelserver.fits import wcs
from pixelserver.fits.cards import agreed, overridden, with_axes
from pixelserver.fits.file import Plane, Product
from pixelserver.fits.sections import overruns
from pixelserver.fits.times import frame_times, made_now, observation_times, shutter_times
from pixelserver.messages import Card, Frame, PipelineError

from .description import File


@dataclass
class Draft:
    """`frames` holds each image with the cards of its extensions. `items` are a user's cards."""

    cards: list[Card] = field(default_factory=list)
    frames: list[tuple[Frame, list[list[Card]]]] = field(default_factory=list)
    items: list[Card] = field(default_factory=list)
    programs: dict[int, str] = field(default_factory=dict)
    pixel_map: Plane | None = None
    conversion: str = "NONE"
    split_date: bool = True
    compress: bool = False
    exposure: str | None = None
    place: int = 0

    @classmethod
    def of(cls, file: File, exposure: str) -> Self:
        """With no image or item yet."""
        return cls(
            cards=list(file.cards),
            programs=file.programs,
            conversion=file.conversion,
            split_date=file.split_date,
            compress=file.compress,
            exposure=exposure,
            place=file.place,
        )

    def add_map(self, decoder: Decoder) -> None:
        pixel_map = decoder.pixel_map()
        height, width = pixel_map.shape
        cards: list[Card] = [("EXTNAME", "MAP", "each raw pixel's index in the image, or -1")]
        cards += [("MAPWIDTH", width, "columns in the image"), ("MAPHIGH", height, "rows in it")]
        self.pixel_map = Plane(pixel_map.places.astype(np.int32), cards)

    def product(self, defaults: list[Card], warn: Callable[[str], None]) -> Product:
        """`defaults` are for a file of raw commands, which has no planned cards."""
        if not self.frames and not self.pixel_map:
            raise PipelineError("OUT came before any NEW")
        items = self.items if self.cards else wcs.layered(defaults, self.items)
        warn_once = cache(warn)
        planes: list[Plane] = []
        for frame, headers in self.frames:
            times = frame_times(frame.exposure_ns, frame.start_ns, frame.end_ns)
            for index, data in enumerate(frame.data if frame.data.ndim == 3 else [frame.data]):
                cards = headers[index] if headers else _unplanned(frame, len(planes) + 1)
                cards = cards + shutter_times(frame, cards) + times
                beyond = [card for card in items if overruns(card, data.shape)]
                for keyword, section, _ in beyond:
                    warn_once(f"{keyword} {section} lies outside an image, which does not get it")
                fitting = [card for card in items if card not in beyond]
                cards = overridden(cards, fitting, data.ndim, warn_once)
                planes.append(self._converted(Plane(data, cards), warn))
        if planes and planes[0].data.ndim == 2:
            primary = self._primary() + with_axes(items, planes[0].cards)
        else:
            primary = self._primary() + wcs.completed(items, warn=warn_once)
        if self.pixel_map:
            planes.append(self.pixel_map)
        return Product(primary, planes, self.programs, self.compress, self.exposure, self.place)

    def _primary(self) -> list[Card]:
        """It says of the pixels only what is true of every image."""
        if not self.frames:
            return [*self.cards, made_now()]
        found = [
            [*(frame.cards or ()), *shutter_times(frame, headers[0] if headers else [])]
            for frame, headers in self.frames
        ]
        disputed = {"BUNIT"} | {card[0] for cards in found for card in cards}
        if self.conversion != "NONE":
            disputed.add("SATLEVEL")
        start_ns = min(frame.exposure_ns for frame, _ in self.frames)
        end_ns = max(frame.end_ns for frame, _ in self.frames)
        return [
            *(card for card in self.cards if card[0] not in disputed),
            *(card for card in agreed(found) if card[0] != "BUNIT"),
            *observation_times(start_ns, end_ns, self.split_date),
            made_now(),
        ]

    def _converted(self, plane: Plane, warn: Callable[[str], None]) -> Plane:
        if plane.data.dtype == np.uint8:  # flags, which Gemini keeps in 16 bits
            return Plane(plane.data.astype(np.uint16), plane.cards)
        if self.conversion == "NONE":
            return plane
        data, clipped, blank = convert(plane.data, self.conversion)
        cards = list(plane.cards)
        for keyword, level, comment in plane.cards:
            if keyword == "SATLEVEL" and data.dtype.kind != "f" and not isinstance(level, str):
                cards.append((keyword, min(level, np.iinfo(data.dtype).max), comment))
        cards.append(("NCLIPPED", clipped, f"pixels clipped in converting to {self.conversion}"))
        if blank is not None:
            cards.append(("BLANK", blank, "stands for a pixel with no value"))
        if clipped:
            warn(f"{clipped} pixels clipped to {self.conversion}")
        return Plane(data, cards)


def _unplanned(frame: Frame, version: int) -> list[Card]:
    noted = [("BUNIT", "adu", "")] if frame.cards is None else frame.cards
    return [("EXTNAME", "SCI", ""), ("EXTVER", version, ""), *noted]
