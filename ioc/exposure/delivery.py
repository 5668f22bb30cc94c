"""The router and destination scripts that turn exposures into files and displayed images."""

import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import TYPE_CHECKING

from ioc.detectors.clocking import Clocking
from pixelserver.link.messages import Submit
from pixelserver.messages import Card, Command, Repeat, Script, Value
from pixelserver.pipeline import PEER
from sequencer.detectors.layout import CcdImage

from . import cards as headers
from . import routing as destinations
from .sampling import Exposure, Parameters, Picture, calibration_setup, do

if TYPE_CHECKING:
    from ioc.instrument.array import Array

Step = Command | Repeat
_HEADER_BYTES = 200_000


@dataclass
class Shot:
    """One array's part in an exposure."""

    array: "Array"
    clocking: Clocking
    parameters: Parameters
    exposure: Exposure


def _with_cards(verb: str, cards: list[Card], *args: Value) -> Command:
    return Command(verb, args, tuple(cards))


class Delivery:
    """The first array's settings decide where the images of all go, and it writes the file.

    `frames` is the length of a cube, or 0 when each image is a file of its own.
    """

    def __init__(self, shots: list[Shot], images: int, frames: int = 0, dhs: bool = False) -> None:
        self._shots, self._images, self._frames = shots, images, frames
        self.lead = lead = shots[0].array
        self._to = to = destinations.parse(lead.camera.destinations.value + ", DHS" * dhs)
        self._raw = lead.camera.raw.value == "Yes"
        self.writes_file = to.file and lead.files.auto_save.value == "Yes"
        self.stores = ("FF", *["FS"] * bool(to.socket), *["DHS"] * to.dhs)
        if len(shots) > 1 and (self._raw or any(len(s.exposure.pictures) != 1 for s in shots)):
            raise ValueError("arrays that share a file must each read one image, without RawOutput")
        if frames and (self.stores != ("FF",) or len(set(shots[0].parameters.pattern)) > 1):
            raise ValueError("a stream goes to FF and QUICKLOOK only, with one coadd buffer")
        self._submissions = self._scripts()

    def submit(self) -> None:
        for shot, submission in zip(self._shots, self._submissions, strict=True):
            shot.array.links.pixels.send(submission)

    @property
    def folders(self) -> list[str]:
        """Those that must have room, relative to the data folder."""
        folder = PurePosixPath(self.lead.files.path.value, self._to.prefix or "name").parent
        folders = [str(folder)] * self.writes_file + ["."] * self._to.dhs
        return folders if self._submissions[0].image else []

    @property
    def size(self) -> int:
        """About the bytes that will be written. A cube without end is counted as ten frames."""
        total = 0
        for shot in self._shots:
            whole = 0 if self._raw or self._frames else math.prod(shot.array.shape)
            for picture in shot.exposure.pictures:
                pixels = picture.image.stored_words
                pixels = pixels if isinstance(picture.image, CcdImage) else whole or pixels
                total += 4 * pixels * (len(picture.outputs) + self._raw)
        return total * (self._images or 10 if self._frames else 1) + _HEADER_BYTES

    def _scripts(self) -> list[Submit]:
        """One for each array."""
        if self._frames:
            return [self._stream(self._shots[0])]
        images: list[list[Step]] = [[] for _ in self._shots]
        outputs: list[dict[str, list[Step]]] = [defaultdict(list) for _ in self._shots]
        for slot in range(len(self._shots[0].exposure.pictures)):
            taken: list[Step] = []
            versions = 0
            for shot, image, output in zip(self._shots, images, outputs, strict=True):
                picture, leads = shot.exposure.pictures[slot], shot.array is self.lead
                image += [do("USE", slot), *calibration_setup(shot.parameters), *picture.script]
                for index, item in enumerate(picture.outputs):
                    versions += item.name == "SCI"
                    every = headers.extensions(
                        shot.array,
                        shot.clocking,
                        shot.parameters,
                        picture.image,
                        item,
                        versions,
                        not self._raw,
                    )
                    cards = [_with_cards("EXTENSION", cards) for cards in every]
                    taken += [do("NEW" if leads else "JOIN"), *cards]
                    targets = [*(self.stores if leads else [PEER]), *["QUICKLOOK"] * (index == 0)]
                    image += [*item.script, do("NARROW"), *[do("DECODE")] * (not self._raw)]
                    image.append(do("SENDTO", *targets))
                    if index == 0:
                        output["QUICKLOOK"] += [
                            self._primary(shot),
                            do("NEW"),
                            do("DECODE"),
                            *cards,
                            do("OUT"),
                        ]
            for name in self.stores:
                outputs[0][name] += self._store(name, taken)
        return [
            Submit(tuple(image), {name: tuple(script) for name, script in output.items()})
            for image, output in zip(images, outputs, strict=True)
        ]

    def _primary(self, *shots: Shot) -> Command:
        first = shots[0]
        cards = headers.primary(first.array, first.clocking, first.parameters, self._images)
        for shot in shots[1:]:
            cards += headers.channel_cards(shot.array, shot.parameters)
        if len(shots) > 1:
            cards.append(
                ("DETECT", " ".join(f"Array{s.array.number}" for s in shots), "sources of the data")
            )
        compress = self.lead.files.compress.value == "Yes"
        return _with_cards("PRIMARY", cards, first.array.camera.infrared, compress)

    def _contents(self) -> list[Step]:
        programs = [
            do("PROGRAM", n, shot.clocking.compiled) for n, shot in enumerate(self._shots, 1)
        ]
        return [self._primary(*self._shots), *programs]

    def _store(self, name: str, taken: list[Step]) -> list[Step]:
        files = self.lead.files
        if name == "FF":
            opening = files.open_command(self._to.prefix)
        elif name == "FS":
            opening = do("OPEN", self._to.socket, not (self.writes_file or self._to.dhs))
        else:
            opening = do("OPEN", self.lead.camera.sequence.value or files.name.value)
        script = [opening, *self._contents(), *taken, *[do("MAP")] * self._raw]
        if files.conversion.value != "NONE":
            script.append(do("CONVERT", files.conversion.value))
        return [
            *script,
            do("HOLD" if name == "FF" and not self.writes_file else "OUT"),
            do("CLOSE"),
        ]

    def _stream(self, shot: Shot) -> Submit:
        picture: Picture = shot.exposure.pictures[0]
        output, targets = picture.outputs[0], ["QUICKLOOK", *["FF"] * self.writes_file]
        frame = (*picture.script, *output.script, do("SENDTO", *targets))
        image: Script = (
            do("USE", 0),
            *calibration_setup(shot.parameters),
            Repeat(self._frames, frame),
        )
        outputs: dict[str, Script] = {"QUICKLOOK": (self._primary(shot), do("LIVE", self._frames))}
        if self.writes_file:
            (cards,) = headers.extensions(
                shot.array, shot.clocking, shot.parameters, picture.image, output, 1, False
            )
            cube = _with_cards("CUBE", cards, self._frames)
            outputs["FF"] = (
                self.lead.files.open_command(self._to.prefix),
                *self._contents(),
                cube,
                do("CLOSE"),
            )
        return Submit(image, outputs)
