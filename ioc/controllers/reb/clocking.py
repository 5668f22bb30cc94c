"""A REB's program with its pointers and subarrays, frozen, and the scans that follow from them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ioc.config.schema import ArrayConfig, RecipeStep
from ioc.detectors.kind import DetectorKind
from ioc.exposure.clocking import FrameReadout, TracedClocking
from ioc.exposure.recipes import Reads, Recipe, Sampling, Schedule
from ioc.exposure.settings import SampleMode
from ioc.exposure.subarrays import Readout
from ioc.signals.refused import REFUSALS, Refused
from sequencer import Program, format_compiled
from sequencer.detectors.layout import Layout
from sequencer.diagnostics import unknown
from sequencer.driver import Loadout
from sequencer.firmware.board import predict
from sequencer.firmware.engine import preview
from sequencer.firmware.tree import Tree
from sequencer.waveform.tree import Node, Piece

from . import schedules


@dataclass(frozen=True, eq=False)
class RebClocking(TracedClocking):
    """A REB's program for one detector. `config` says which mains reset, expose and read it.

    `wanted` marks the pixels of the subarrays: others that share their blocks are dropped.
    """

    loadout: Loadout
    kind: DetectorKind
    config: ArrayConfig
    asked: Readout = field(default_factory=Readout)
    wanted: NDArray[np.bool_] | None = None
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

    def line_name(self, line: int) -> str:
        named = (name for name, other in self.program.clocks.items() if other == line)
        return next(named, f"line {line}")

    def runs(self) -> Iterator[list[Piece]]:
        return (preview(self.tree, address)[0] for address in self.program.mains.values())

    def layout(self, main: str) -> Layout:
        """Refuses a main that does not exist, or that exceeds a limit."""
        address = self.program.main_address(main)
        if main not in self._layouts:
            try:
                self._layouts[main] = self._trimmed(predict(self.kind.follow, self.tree, address))
            except REFUSALS as error:
                self._layouts[main] = f"main {main}: {error}"
        if isinstance(layout := self._layouts[main], str):
            raise Refused(layout)
        return layout

    def require_pausable(self, address: int) -> None:
        """A pause stops the main that exposes, and its end starts that main again."""
        before, *_ = preview(self.tree, address)[0]
        if before.node.cycles:
            raise Refused("the main clocks before its endless call, so it cannot be started again")

    def _trimmed(self, layout: Layout) -> Layout:
        for scan in layout.scans:
            if self.wanted is not None and scan.pixels is not None:
                scan.pixels = np.where(self.wanted.ravel()[scan.pixels], scan.pixels, -1)
        return layout

    def finite(self, main: str, endless_calls: int = 0) -> Layout:
        """As `layout`, for a main that an acquisition must be able to see through."""
        layout = self.layout(main)
        if layout.fault:
            raise Refused(f"main {main} would hang the board: {layout.fault}")
        if layout.endless_calls != endless_calls:
            raise Refused(
                f"main {main} has {layout.endless_calls} endless calls, not {endless_calls}"
            )
        return layout

    def reset(self) -> Layout:
        return self.kind.reset(self)

    def read(self) -> Layout:
        return self.kind.read(self)

    def configured_reset(self) -> Layout:
        layout = self.finite(self.config.reset_main)
        if layout.scans:
            raise Refused(f"main {self.config.reset_main} must not read an image")
        return layout

    def reset_waveform(self) -> tuple[Node, ...]:
        return self.tree.routine(self.reset().address)

    def configured_read(self) -> Layout:
        if not self.kind.nondestructive:
            raise Refused(f"{self.kind.noun} is not scanned by CLOCK commands")
        layout = self.finite(self.config.read_main)
        if len(layout.scans) != 1:
            raise Refused(f"main {self.config.read_main} reads {len(layout.scans)} images, not 1")
        return layout

    def _mains(self, dark: bool = False) -> schedules.Mains:
        """Those of the first configured recipe that the program suits.

        In the `dark`, a main gives way to any whose name is its own with Dark added.
        """
        mains = self.program.mains
        for steps in self.config.recipes:
            if all(step.run in mains for step in steps if step.run):
                if dark:
                    steps = [self._dark_variant(step) for step in steps]
                return [(s, self.finite(s.run, s.expose) if s.run else None) for s in steps]
        missing = next(s.run for s in self.config.recipes[0] if s.run and s.run not in mains)
        raise Refused(f"no recipe suits this program: {unknown('main', missing, mains)}")

    def _dark_variant(self, step: RecipeStep) -> RecipeStep:
        if step.run and (variant := f"{step.run}Dark") in self.program.mains:
            return RecipeStep(run=variant, expose=step.expose)
        return step

    def frame(self) -> FrameReadout:
        if self.kind.nondestructive:
            self.reset()
            reads = [self.read()]
        else:
            reads = [main for _, main in self._mains() if main and main.scans]
        seconds = sum(self.ns(read.cycles) for read in reads) / 1e9
        return FrameReadout(seconds, reads[0].scans[0] if reads else None)

    def minimum_ns(self, sampling: Sampling) -> int:
        read = self.read()
        reset = self.reset()
        if sampling.mode is SampleMode.SINGLE:
            return self.ns(reset.cycles - (reset.reset_cycle or 0) + read.scans[0].first_cycle)
        return sampling.frames_in_time * self.ns(read.cycles)

    def schedule(self, recipe: Recipe) -> Schedule:
        if isinstance(recipe, Reads):
            return schedules.of_reads(recipe, self.reset(), self.read(), self.ns)
        mains = self._mains(dark=recipe.dark or not recipe.time_ns)
        return schedules.of_integration(recipe, mains, self.ns, self.config.external_shutter)
