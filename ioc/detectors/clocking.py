"""A REB's program with its pointers and subarrays, frozen, and the scans that follow from them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ioc.signals.refused import REFUSALS, Refused
from sequencer import Program, format_compiled
from sequencer.detectors.layout import Follow, Layout
from sequencer.driver import Loadout
from sequencer.firmware.board import predict
from sequencer.firmware.engine import preview
from sequencer.firmware.tree import Tree
from sequencer.waveform.tree import Piece

from .subarrays import Readout


@dataclass(frozen=True, eq=False)
class Clocking:
    """`wanted` marks the pixels of the subarrays: others that share their blocks are dropped.

    Its methods take tens of milliseconds, the first time.
    """

    loadout: Loadout
    follow: Follow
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
        """The pieces of each main."""
        return (preview(self.tree, address)[0] for address in self.program.mains.values())

    def layout(self, main: str) -> Layout:
        """Refuses a main that does not exist, or that exceeds a limit."""
        address = self.program.main_address(main)
        if main not in self._layouts:
            try:
                self._layouts[main] = self._trimmed(predict(self.follow, self.tree, address))
            except REFUSALS as error:
                self._layouts[main] = f"main {main}: {error}"
        if isinstance(layout := self._layouts[main], str):
            raise Refused(layout)
        return layout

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
