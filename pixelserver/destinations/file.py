"""FF: numbered FITS files and cubes, in the data folder."""

import re
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from pixelserver import storage
from pixelserver.fits import cube
from pixelserver.fits.cards import overridden, with_axes
from pixelserver.fits.file import Product, write
from pixelserver.messages import (
    FOUND,
    READS,
    Card,
    Command,
    Frame,
    PipelineError,
    Report,
    Saved,
    do,
)
from pixelserver.refusal import Refusal
from pixelserver.storage import Target

from . import salvage
from .destination import USUAL_TEMPLATE, Destination, Naming, Shared
from .draft import Draft
from .kept import Home
from .order import Order
from .worker import Action

_TEMPLATE = re.compile(r"%s/?([^%/]*)(?:%s([^%/]*)(?:(%0?\d?(?:\.\d)?d)([^%/]*))?)?")


def check_name(name: str) -> None:
    if not (0 < len(name.encode()) <= 200 and name.isprintable()) or name[0] == "." or "/" in name:
        raise Refusal("a file name has 1 to 200 printable bytes, no / and no leading dot")


def split_template(template: str, name: str) -> tuple[str, str, str]:
    """A file's name before its number, the number's format if it has one, and what follows."""
    match = _TEMPLATE.fullmatch(template)
    if not match:
        order = "%s for the path, then perhaps %s for the name and %d for the number"
        raise Refusal(f"a file template has {order}, as in {USUAL_TEMPLATE}")
    before, between, counter, suffix = match.groups("")
    stem = before if match[2] is None else before + name + between
    if not counter and "." in between + before:
        stem, dot, extension = stem.rpartition(".")
        suffix = dot + extension
    check_name(PurePosixPath(stem + suffix).name)
    return stem, counter, suffix


class FitsFile(Destination):
    """Its argument, which only `fitsfile` takes, stands in for FileName."""

    name = "FF"
    aliases: tuple[str, ...] = ("FITSFILE",)
    _target: Target | None = None
    _last: Product | None = None

    def __init__(self, shared: Shared) -> None:
        self._asked: deque[tuple[Action, Callable[[str], None]]] = deque()
        super().__init__(shared)

    @classmethod
    def takes_argument(cls, word: str) -> bool:
        return word.upper() == "FITSFILE"

    @classmethod
    def check(cls, argument: str) -> None:
        if ".." in argument.split("/"):
            raise Refusal(f"the file prefix {argument} leads outside the data folder")
        if argument:
            check_name(argument.rpartition("/")[2])

    @classmethod
    def opening(cls, argument: str, naming: Naming) -> Command:
        if naming.template == USUAL_TEMPLATE:
            return do("NUMBER", naming.folder, argument or naming.stem, naming.number)
        stem, counter, suffix = split_template(naming.template, argument or naming.stem)
        if not counter:
            return do("NUMBER", naming.folder, stem, -1, suffix)
        return do("NUMBER", naming.folder, stem, naming.number, suffix, counter)

    @classmethod
    def raw_opening(cls, where: str, naming: Naming) -> Command:
        """A place is a whole file name. Without one, the next numbered file is taken."""
        if not where:
            return cls.opening("", naming)
        check_name(where.rpartition("/")[2])
        return do("OPEN", str(PurePosixPath(naming.folder, where)))

    @classmethod
    def folder(cls, argument: str, naming: Naming) -> str | None:
        return str(PurePosixPath(naming.folder, argument or naming.stem).parent)

    def do_open(self, where: str) -> None:
        super().do_open(where)
        path = storage.inside(self.shared.root, where)
        self._target = Target(str(path.parent), path.stem, -1, path.suffix)

    def do_close(self) -> None:
        super().do_close()
        self._target = None

    def do_number(self, folder: str, stem: str, number: int, *form: str) -> None:
        """As OPEN, for numbered files. `form` may give their suffix and their number's format."""
        path = storage.inside(self.shared.root, str(Path(folder, stem)))
        self._target = Target(str(path.parent), path.name, number, *form)

    def carry_out(self, order: Order) -> None:
        """The last image gives way now, as two rafts' images might not fit in memory."""
        self._write_asked()
        self.forget_last()
        super().carry_out(order)

    def ask_for_last(self, open_file: Action, reply: Callable[[str], None]) -> None:
        """Has the last image written in one step, so that no order comes between.

        Orders go before scripts, and a reset drops scripts, so each of those also does it.
        """
        self._asked.append((open_file, reply))
        self.submit(iter([self._write_asked]))

    def _write_asked(self) -> None:
        """A failure is only for whoever asked, as the series has lost nothing."""
        while self._asked:
            open_file, reply = self._asked.popleft()
            target = self._target
            try:
                if not self._last:
                    raise Refusal("there is no image to write")
                open_file()
                self._write(self._last)
            except Exception as error:
                reply(str(error) or repr(error))
            else:
                reply("")
            finally:
                self._target = target

    def forget_last(self) -> None:
        self._last = None

    def hold_file(self) -> None:
        """As OUT, but the file is only kept in memory, for RESAVE."""
        self._last = self.product()

    def do_resave(self) -> None:
        """Writes the images that could not be written, or else the last one."""
        entries = self.shared.kept.entries()
        if not entries and self._last:
            self._write(self._last)
        for entry in sorted(entries, key=lambda entry: entry.home is not None):
            self._write(entry.product, entry.home)
            self.shared.kept.remove(entry)

    def do_discard(self) -> None:
        self.shared.kept.clear()

    def take_stream(self, frames: int | None, cards: Sequence[Card]) -> None:
        """Streams raw images into one file, until it has all or the pipeline is reset."""
        draft, self.draft = self.draft, Draft()
        pixel_map, rows, columns = self.map.pixel_map().packed()
        image_cards = overridden(list(cards), draft.items)
        plan = cube.Cube(
            target=self.target,
            cards=draft.cards + with_axes(draft.items, image_cards),
            image_cards=image_cards,
            programs=draft.programs,
            rows=rows.tolist(),
            columns=columns.tolist(),
            exposure=draft.exposure,
        )
        root = self.shared.root
        with (
            salvage.marked(root),
            storage.part_file(plan.target.folder) as part,
            closing(cube.Recording(part)) as recording,
        ):
            try:
                recording.record(plan, pixel_map, self.batches(frames, 0.02))
            finally:
                if finished := recording.finish(root):
                    if finished.path.parent != Path(plan.target.folder):
                        self._warn(f"its folder has gone, so the cube is {finished.path}")
                    self.emit(Saved(self.name, str(finished.path), finished.number))

    def do_salvage(self, folder: str) -> None:
        """Finishes the cubes, and removes the other part files, that a dead writer left."""
        root = self.shared.root
        for path, _, plan, _ in salvage.cubes(root, storage.inside(root, folder), self._warn):
            self.emit(Report(f"recovered the frames of an interrupted cube as {path}", True))
            if plan.exposure:
                self.emit(
                    Saved(READS if plan.of_reads else FOUND, str(path), exposure=plan.exposure)
                )

    def send(self, product: Product) -> None:
        self._last = product
        self._write(product)

    def abandon(self, frames: list[Frame]) -> None:
        """An earlier IOC's exposure that lacks only another array's image is kept."""
        self._write_asked()
        if self.draft.cards and not self.exposure and (self.draft.frames or frames):
            self.draft.frames += [(frame, []) for frame in frames]
            self.shared.keep(self.product())
        super().abandon(frames)

    @property
    def target(self) -> Target:
        if self._target is None:
            raise PipelineError("no OPEN has named a file")
        return self._target

    def _write(self, product: Product, home: Home | None = None) -> None:
        name, target = home or (self.name, self.target)
        if home:
            Path(target.folder).mkdir(exist_ok=True)

        def fill(part: BinaryIO, number: int) -> None:
            own: list[Card] = [("SEQNUM", number, "this file's number")] if number >= 0 else []
            write(self.progressing(replace(product, cards=own + product.cards).hdus()), part)

        path, number = storage.write(fill, target)
        self.emit(Saved(name, str(path), number, exposure=product.exposure))
