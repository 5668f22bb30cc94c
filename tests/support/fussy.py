"""A board that refuses 666 and -1 V, and fails on the seed 666; and a destination that quits."""

import sys

from ioc.detectors.aladdin.emulator import Aladdin
from ioc.detectors.aladdin.kind import AladdinKind
from pixelserver.destinations.destination import Destination
from sequencer.diagnostics import ProgramError
from sequencer.firmware.board import Board

write = Board.write


def fussy_write(board, words):
    if 666 in words.values():
        raise ProgramError("not that word")
    write(board, words)


Board.write = fussy_write


class Fussy(Aladdin):
    def set_biases(self, volts):
        if -1 in volts.values():
            raise ProgramError("not that voltage")
        super().set_biases(volts)

    def seed(self, seed):
        self.divisor = seed[0] - 666
        super().seed(seed)

    def rest(self, *arguments):
        if hasattr(self, "divisor"):
            _ = 1 / self.divisor
        super().rest(*arguments)


class FussyKind(AladdinKind):
    name, emulator = "fussy", Fussy


class Quitter(Destination):
    name = "QUIT"

    def send(self, product):
        self.sent = True
        sys.exit("leaving")

    def abandon(self, frames):
        if vars(self).pop("sent", False):
            raise KeyError("and again")
