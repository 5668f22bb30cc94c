"""A CCD's serial registers, with the node and the held signal that follow them."""

import numpy as np

from sequencer.detectors.noise import Floats

from .area import Rows
from .serial import FIRST_CELL, SerialMap
from .spec import CcdWiring
from .video import Video


class Register:
    """`_trailing` is the charge that the last row left behind, which arrives with the next."""

    def __init__(self, wiring: CcdWiring) -> None:
        self._vector = np.zeros((FIRST_CELL + wiring.cells, wiring.channels), np.float32)
        start = FIRST_CELL + wiring.prescan
        self._under_rows = slice(start, start + wiring.columns)
        self._trailing = np.zeros((wiring.columns, wiring.channels), np.float32)

    def take(self, rows: Rows, serial: SerialMap, video: Video | None) -> None:
        """Receives each row and then clocks a line, many at once where that comes to the same."""
        count = len(rows.dark)
        if serial.flushes:
            self._receive(rows)
            self.clock(serial, video)
        elif serial.forgets and serial.conversions and video:
            for start in range(0, count, video.batch_lines):
                video.add(serial, self._lines(rows.part(start, video.batch_lines), serial))
        else:
            for start in range(count):
                self._receive(rows.part(start, 1))
                self.clock(serial, video)

    def clock(self, serial: SerialMap, video: Video | None) -> None:
        vector = self._vector
        if video and serial.conversions:
            video.add(serial, vector[None].copy())
        vector[:FIRST_CELL] = serial.carry @ vector
        if serial.disturbs:
            kept = vector[serial.kept].copy()
            vector[FIRST_CELL:] = 0
            vector[serial.kept_at] = kept

    def _receive(self, rows: Rows) -> None:
        """The rows are summed in the register."""
        register, trailing = self._vector[self._under_rows], self._trailing
        trailing += rows.dark.sum()
        register += trailing
        if (charge := rows.charge()) is None:
            trailing.fill(0)
        else:
            np.multiply(charge[-1], rows.deferred[-1], out=trailing)
            register += charge.sum(axis=0) if len(charge) > 1 else charge[0]
            register -= trailing

    def _lines(self, rows: Rows, serial: SerialMap) -> Floats:
        """The vector at the start of each line, for lines that owe nothing to those before last."""
        lines = np.empty((len(rows.dark), *self._vector.shape), np.float32)
        lines[:, : self._under_rows.start] = lines[:, self._under_rows.stop :] = 0
        arriving = lines[:, self._under_rows]
        if (charge := rows.charge()) is None:
            arriving[:], left = rows.dark[:, None, None], np.zeros_like(self._trailing[None])
        else:
            left = charge * rows.deferred[:, None, None]
            np.subtract(charge, left, out=arriving)
            arriving += rows.dark[:, None, None]
            arriving[1:] += left[:-1]
        arriving[0] += self._trailing
        lines[0] += self._vector
        carried = serial.carry[:, FIRST_CELL:] @ lines[:, FIRST_CELL:]
        lines[1:, :FIRST_CELL] = carried[:-1]
        self._vector[:FIRST_CELL], self._vector[FIRST_CELL:] = carried[-1], 0
        self._trailing[:] = left[-1]
        return lines
