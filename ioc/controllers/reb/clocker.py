"""The clocker's group: background resets, and the scan trigger."""

import math
from contextlib import suppress

from ioc.controllers.controller import Host
from ioc.exposure.steps import RunMain
from ioc.signals.kinds import INT_MAX, Real, Whole
from ioc.signals.refused import REFUSALS, Refused
from sequencer.detectors.layout import Layout

from . import messages as m
from .board_state import BoardState
from .clocking import RebClocking
from .loader import Sequencer

_RESET_POINTER = "ResetWidth"
_RESET_UNIT_US = 10
_NO_RESETS = m.Background(address=0, cadence_ns=0)


class Clocker:
    """What the board does between jobs, and for raw commands."""

    def __init__(self, host: Host, board: BoardState, sequencer: Sequencer) -> None:
        self._kind = host.kind
        self._board = board
        self._sequencer = sequencer
        group = host.group.sub("clock1:")
        usual_s = host.config.background_reset_s if host.kind.can.resets else 0.0
        self.cadence = group.setting(
            "ResetPeriod",
            Real(0, 3600, "s", 6),
            usual_s,
            doc="Between background resets; 0 for none",
            apply=self._set_cadence,
        )
        self._resets = group.status("ResetCount_RBV", Whole(), 0, "Background resets done")
        self._outputs = group.status("Outputs_RBV", Whole(0, 255), 0, "External output pins")
        self._told = _NO_RESETS
        sequencer.on_loading.append(self._pause)
        sequencer.on_loaded.append(self._follow_program)
        host.events.on(m.BoardStatus, self._show)

    def _show(self, status: m.BoardStatus) -> None:
        self._resets.set(status.resets & INT_MAX)
        self._outputs.set(status.outputs)

    def _background(self, cadence_s: float, clocking: RebClocking | None) -> m.Background:
        """A program whose reset is unfit to run gets none, and none comes before the last ends."""
        if cadence_s and clocking:
            with suppress(*REFUSALS):
                reset = clocking.reset()
                cadence_ns = max(clocking.ns(reset.cycles), round(cadence_s * 1e9))
                return m.Background(reset.address, cadence_ns)
        return _NO_RESETS

    def _tell(self, background: m.Background) -> None:
        self._told = background
        self._board.keep(background)
        self._board.link.send(background)

    async def _set_cadence(self, seconds: float) -> None:
        if seconds and not self._kind.can.resets:
            raise Refused(f"{self._kind.noun} has no background resets")
        background = self._background(seconds, self._sequencer.loaded)
        await self._board.tell(background)
        self._told = background

    def _pause(self, clocking: RebClocking, reloading: bool) -> None:
        """No reset may start while the program under it changes."""
        moves = self._background(self.cadence.value, clocking) != self._told
        if self._told.cadence_ns and (reloading or moves):
            self._tell(_NO_RESETS)

    def _follow_program(self) -> None:
        background = self._background(self.cadence.value, self._sequencer.loaded)
        if background != self._told and not self._sequencer.writing:
            self._tell(background)

    def reset(self, clocking: RebClocking) -> RunMain:
        main = clocking.reset()
        return RunMain(main.address, begins_ns=clocking.ns(main.reset_cycle or 0), label="reset")

    def read(self, clocking: RebClocking) -> Layout:
        return clocking.read()

    async def set_reset_width(self, duration_us: int) -> None:
        await self._sequencer.set_pointer(_RESET_POINTER, math.ceil(duration_us / _RESET_UNIT_US))

    async def set_mask(self, select: int, level: int, outputs: int = 0) -> None:
        if level & ~select:
            raise Refused("mask2 has bits that mask1 does not select, so it could never match")
        await self._board.tell(m.ScanMask(select, level, outputs))
