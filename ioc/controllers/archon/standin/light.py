"""How long light has fallen on a stand-in's detector when a frame starts."""

from sequencer.archon.acf import Acf
from sequencer.archon.machine import Clocked
from sequencer.archon.script import INT, Script


class Light:
    """The light on a CCD, behind a shutter on the trigger output, or on an infrared array.

    A script that never raises INT is taken for an infrared array's. That has no shutter, and its
    charge grows from the first frame after a parameter was last set.
    """

    def __init__(self, active_low: bool) -> None:
        self._active_low = active_low
        self.keeps_charge = False  # whether the last frame left its charge for the next to read
        self._set_tick = self._flushed_tick = 0
        self._restarted_lit = 0
        self._last_frame: Clocked | None = None
        self._first_read_tick: int | None = None

    def start_over(self, tick: int) -> None:
        """Notes that a parameter was set, which is how every exposure starts."""
        self._set_tick = tick
        self._first_read_tick = None

    def flush(self, tick: int) -> None:
        """Notes that an integration was abandoned, whose charge an idle script clears."""
        self._flushed_tick = tick

    def restart(self, lit: int) -> None:
        """Notes INT's count of ticks at a restart. Later pulses are parts of one exposure."""
        self._restarted_lit = lit

    def ticks(self, frame: Clocked, script: Script, applied: Acf) -> int:
        """It must be asked once for each frame, in order."""
        states = (state for each in script.instructions for state in (each.state, each.held))
        self.keeps_charge = not any(levels & INT for levels, _ in states)
        if not self.keeps_charge:
            return self._through_shutter(frame, applied)
        if self._first_read_tick is None:
            self._first_read_tick = frame.start
        return frame.start - self._first_read_tick

    def _through_shutter(self, frame: Clocked, applied: Acf) -> int:
        """Charge gathers from the rise of INT to the first pixel.

        If INT gave no pulse, it gathers from the last parameter or frame, whichever came later.
        """
        last = self._last_frame or Clocked(start=0, rise=0, fall=0)
        self._last_frame = frame
        if max(last.start, self._flushed_tick) <= frame.rise > 0:
            fall = frame.fall if frame.fall > frame.rise else frame.start
            high = max(fall - frame.rise, frame.lit - max(last.lit, self._restarted_lit))
            low = frame.start - fall
        else:
            high = 0
            low = max(0, frame.start - max(self._set_tick, last.start, last.end))
        ticks = 0
        if self._is_open(applied, int_high=True):
            ticks += high
        if self._is_open(applied, int_high=False):
            ticks += low
        return ticks

    def _is_open(self, applied: Acf, int_high: bool) -> bool:
        forced = applied.text("TRIGOUTFORCE") == "1"
        level = applied.text("TRIGOUTLEVEL") == "1" if forced else int_high
        output_high = level != (applied.text("TRIGOUTINVERT") == "1")
        return output_high != self._active_low
