"""What a program, its pointers and the subarrays imply: frame time, image size and decode map."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ioc.config import ArrayConfig, RecipeStep
from pixelserver.link.messages import Geometry
from sequencer import Program, format_compiled
from sequencer.detectors.layout import AladdinImage, CcdImage, Image, Layout, predict
from sequencer.detectors.spec import AladdinSpec
from sequencer.diagnostics import unknown
from sequencer.driver import Loadout
from sequencer.firmware.tree import Tree

from . import subarrays


@dataclass(frozen=True, eq=False)
class Clocking:
    """One state of the sequencer. Its methods take tens of milliseconds, the first time."""

    config: ArrayConfig
    loadout: Loadout
    rectangles: subarrays.Rectangles = ()
    _layouts: dict[str, Layout | str] = field(default_factory=dict, init=False)

    @property
    def program(self) -> Program:
        return self.loadout.program

    def ns(self, cycles: int) -> int:
        return cycles * self.program.clock_period_ns

    @cached_property
    def tree(self) -> Tree:
        return Tree(self.program.words)

    @cached_property
    def compiled(self) -> str:
        return format_compiled(self.loadout.named())

    def layout(self, main: str) -> Layout:
        """Raises ValueError if there is no such main, or it exceeds a limit."""
        address = self.program.main_address(main)
        if main not in self._layouts:
            try:
                self._layouts[main] = predict(self.config.detector.wiring, self.tree, address)
            except ValueError as error:
                self._layouts[main] = f"main {main}: {error}"
        if isinstance(layout := self._layouts[main], str):
            raise ValueError(layout)
        return layout

    def finite(self, main: str, endless_calls: int = 0) -> Layout:
        """As `layout`, for a main that an acquisition must be able to see through."""
        layout = self.layout(main)
        if layout.fault:
            raise ValueError(f"main {main} would hang the board: {layout.fault}")
        if layout.endless_calls != endless_calls:
            raise ValueError(
                f"main {main} has {layout.endless_calls} endless calls, not {endless_calls}"
            )
        return layout

    def read(self) -> tuple[Layout, AladdinImage]:
        layout = self.finite(self.config.read_main)
        if len(layout.images) != 1 or not isinstance(layout.images[0], AladdinImage):
            raise ValueError(
                f"main {self.config.read_main} reads {len(layout.images)} images, not 1"
            )
        return layout, layout.images[0]

    def reset(self) -> Layout:
        layout = self.finite(self.config.reset_main)
        if layout.images:
            raise ValueError(f"main {self.config.reset_main} must not read an image")
        return layout

    def recipe(self) -> list[tuple[RecipeStep, Layout | None]]:
        """The first recipe whose mains the program has."""
        mains = self.program.mains
        for steps in self.config.recipes:
            if all(step.run in mains for step in steps if step.run):
                return [(s, self.finite(s.run, s.expose) if s.run else None) for s in steps]
        missing = next(s.run for s in self.config.recipes[0] if s.run and s.run not in mains)
        raise ValueError(f"no recipe suits this program: {unknown('main', missing, mains)}")

    def frame(self) -> tuple[float, Image | None]:
        """The frame time in seconds, and the image that Acquire would read."""
        if isinstance(self.config.detector, AladdinSpec):
            self.reset()
            layout, image = self.read()
            return self.ns(layout.cycles) / 1e9, image
        reads = [layout for _, layout in self.recipe() if layout and layout.images]
        seconds = sum(self.ns(read.cycles) for read in reads) / 1e9
        return seconds, reads[0].images[0] if reads else None

    def geometry(self, slot: int, image: Image) -> Geometry:
        if isinstance(image, CcdImage):
            return Geometry(slot, widths=tuple(image.widths))
        if not self.rectangles:
            return Geometry(slot, image.pixels)
        wanted = subarrays.mask(self.rectangles, self.config.detector.wiring.shape[0]).ravel()
        return Geometry(slot, np.where(wanted[image.pixels], image.pixels, -1))

    def pixels_read(self, image: Image) -> NDArray[np.bool_] | None:
        """Where the decoded image, or a CCD's segment, has pixels that were read. None for all."""
        if isinstance(image, CcdImage):
            read = np.arange(max(image.widths)) < np.array(image.widths)[:, None]
        else:
            places = self.geometry(0, image).places
            assert places is not None
            read = np.zeros(self.config.detector.wiring.shape, bool)
            read.flat[places[places >= 0]] = True
        return None if read.all() else read

    def ramp_ns(self, image: Image | None) -> int:
        return self.ns(image.ramp_cycles) if isinstance(image, CcdImage) else 0
