"""The four destinations: FITS file, FITS socket, DHS spool and quick look."""

import socket
from dataclasses import replace
from pathlib import Path

import numpy as np

from pixelserver import storage
from pixelserver.decode import PixelMap
from pixelserver.fits import cards as header_cards
from pixelserver.fits import cube
from pixelserver.fits.file import Product
from pixelserver.messages import Card, Frame, PipelineError, Report, Saved, Shown, Unsaved
from pixelserver.storage import Target

from .destination import Destination, Draft, Shared
from .preview import preview

DHS_FOLDER = "dhs"


class FitsFile(Destination):
    _target: Target | None = None
    _last: Product | None = None

    def do_open(self, where: str) -> None:
        super().do_open(where)
        path = storage.inside(self.shared.root, where)
        self._target = Target(str(path.parent), path.stem, -1, path.suffix)

    def do_close(self) -> None:
        super().do_close()
        self._target = None

    def do_number(self, folder: str, stem: str, number: int) -> None:
        """As OPEN, for numbered files."""
        path = storage.inside(self.shared.root, str(Path(folder, stem)))
        self._target = Target(str(path.parent), path.name, number)

    def do_hold(self) -> None:
        """As OUT, but the file is only kept in memory, for RESAVE."""
        self._last = self.product()

    def do_resave(self) -> None:
        """Writes the images that could not be written, or else the last one."""
        unsaved = self.shared.unsaved
        if not unsaved and self._last:
            self._write(self._last)
        while unsaved:
            self._write(unsaved[0])
            del unsaved[0]
            self.emit(Unsaved(len(unsaved)))

    def do_discard(self) -> None:
        self.shared.unsaved.clear()
        self.emit(Unsaved(0))

    def do_cube(self, image_cards: list[Card], frames: int) -> None:
        """Streams raw images into one file, until there are `frames` or the pipeline is reset."""
        assert isinstance(self.map, PixelMap)
        draft, self.draft = self.draft, Draft()
        pixel_map, rows, columns = self.map.packed()
        cards = draft.cards + self.take_items()
        plan = cube.Cube(
            self.target, cards, image_cards, draft.programs, rows.tolist(), columns.tolist()
        )
        with storage.part_file(plan.target.folder) as part:
            try:
                cube.record(part, plan, pixel_map, self.batches(frames, 0.02))
            finally:
                self._announce(cube.finish(part))

    def do_salvage(self, folder: str) -> None:
        """Finishes the cubes, and removes the other part files, that a dead writer left."""
        for part in storage.abandoned_parts(str(storage.inside(self.shared.root, folder))):
            if saved := cube.finish(part):
                self.emit(
                    Report(f"recovered the frames of an interrupted cube as {saved[0]}", True)
                )

    def send(self, product: Product) -> None:
        self._last = product
        try:
            self._write(product)
        except (OSError, PipelineError) as error:
            self.shared.keep(product)
            raise PipelineError(f"write failed, and the image is kept: {error}") from None

    def abandon(self, frames: list[Frame]) -> None:
        """An exposure that was complete, but for another array's image, is kept."""
        if self.draft.cards and (self.draft.frames or frames):
            self.draft.frames += [(frame, []) for frame in frames]
            self.shared.keep(self.product())
        super().abandon(frames)

    @property
    def target(self) -> Target:
        if self._target is None:
            raise PipelineError("no OPEN has named a file")
        return self._target

    def _write(self, product: Product) -> None:
        self._announce(storage.write(product.buffers(), self.target))

    def _announce(self, saved: tuple[Path, int] | None) -> None:
        if saved:
            self.emit(Saved(self.name, str(saved[0]), saved[1]))


class Dhs(FitsFile):
    """Complete files, named by data label, in a spool folder."""

    def do_open(self, where: str) -> None:
        super().do_open(f"{DHS_FOLDER}/{where.removesuffix('.fits')}.fits")
        self._label = where

    def send(self, product: Product) -> None:
        if self._target:
            product.cards.append(("DATALAB", self._label, "data label"))
        super().send(product)
        self._last = None

    def _write(self, product: Product) -> None:
        Path(self.target.folder).mkdir(exist_ok=True)
        super()._write(product)

    def abandon(self, frames: list[Frame]) -> None:
        self.draft = Draft()


class FitsSocket(Destination):
    """Whole FITS files, one after another, over TCP. The first OUT makes the connection."""

    _address: tuple[str, int] | None = None
    _socket: socket.socket | None = None
    _essential = False

    def do_open(self, where: str, essential: bool = True) -> None:
        """Unless it is `essential`, as the only copy is, a failure is just a warning."""
        super().do_open(where)
        host, _, port = where.rpartition(":")
        self._address, self._essential = (host.strip("[]"), int(port)), essential

    def do_close(self) -> None:
        super().do_close()
        self._disconnect()
        self._address = None

    def send(self, product: Product) -> None:
        if self._address is None:
            raise PipelineError("no OPEN has named a receiver")
        try:
            if self._socket is None:
                self._socket = socket.create_connection(self._address, self.shared.socket_timeout_s)
            for buffer in product.buffers():
                self._socket.sendall(buffer)
        except OSError as error:
            self._disconnect()
            problem = "cannot send to {}:{}: {}".format(*self._address, error)
            if self._essential:
                self.shared.keep(product)
                raise PipelineError(f"{problem}; the image is kept") from None
            self.emit(Report(f"{self.name}: {problem}", warning=True))

    def _disconnect(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None


class QuickLook(Destination):
    """The image PVs and the displays."""

    _segment = 0
    _observation = ""
    _last: tuple[Product, Shown] | None = None

    def do_open(self, where: str) -> None:
        super().do_open(where)
        self._observation = where

    def do_segment(self, segment: int) -> None:
        self._segment = segment
        if self._last:
            self.emit(replace(self._last[1], image=self._image(self._last[0]), images=0))

    def do_live(self, frames: int) -> None:
        """Shows the newest of a stream of raw images, ten times a second at most."""
        draft = self.draft
        for batch in self.batches(frames, 0.1):
            self.draft = replace(draft, frames=[(batch[-1], [])])
            self.do_decode()
            self.do_out(len(batch))

    def do_out(self, images: int = 1) -> None:
        time_ns = self.draft.frames[0][0].exposure_ns if self.draft.frames else 0
        product = self.product()
        image = self._image(product)
        cards: list[Card] = [
            ("NAXIS", 2, ""),
            ("NAXIS1", image.shape[1], ""),
            ("NAXIS2", len(image), ""),
        ]
        cards += product.cards + product.planes[0].cards
        cards += [("OBSID", self._observation, "")] * bool(self._observation)
        header = "\n".join(f"{key:<8}= {value}" for key, value, _ in header_cards.merged(cards))
        shown = Shown(image, preview(product.planes).astype(">f4"), time_ns, images, header)
        self._last = (product, shown) if len(product.planes) > 1 else None
        self.emit(shown)

    def _image(self, product: Product) -> np.ndarray:
        plane = product.planes[min(self._segment, len(product.planes) - 1)]
        return np.atleast_2d(plane.data).astype(">f4", copy=False)


def make_all(shared: Shared) -> dict[str, Destination]:
    kinds = {"FF": FitsFile, "FS": FitsSocket, "DHS": Dhs, "QUICKLOOK": QuickLook}
    return {name: kind(name, shared) for name, kind in kinds.items()}
