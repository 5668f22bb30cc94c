"""What an emulated board does between jobs: it watches its trigger, and resets the detector."""

from dataclasses import dataclass, field

from sequencer.firmware.board import Board

from .messages import Background, ScanMask


@dataclass
class ScanTrigger:
    """The latch that lets a scan start.

    It is set once the inputs match the mask, at `set_ns`, and stays so until it is armed.
    """

    mask: ScanMask = field(default_factory=lambda: ScanMask(0, 0))
    set_ns: int | None = 0
    inputs: int = 0
    inputs_ns: int = 0

    def arm(self, mask: ScanMask) -> None:
        self.mask = mask
        self.set_ns = None
        self.sense(self.inputs, self.inputs_ns)

    def sense(self, inputs: int, now_ns: int) -> None:
        self.inputs = inputs
        self.inputs_ns = now_ns
        if self.set_ns is None and inputs & self.mask.select == self.mask.level:
            self.set_ns = now_ns if self.mask.select else 0

    @property
    def outputs(self) -> int:
        return 0 if self.set_ns is None else self.mask.outputs


class BackgroundResets:
    """The resets that an idle board repeats.

    They count from the end of the last job or reset, at `since_ns`, unless they are `held`.
    """

    def __init__(self, board: Board) -> None:
        self._board = board
        self.since_ns = board.now_ns
        self.setting = Background(0, 0)
        self.held = False
        self.count = 0

    def catch_up(self, until_ns: int) -> None:
        """Does those that have come due. Only the last one leaves a mark."""
        board = self._board
        cadence_ns = self.setting.cadence_ns
        if cadence_ns and not self.held and (due := (until_ns - self.since_ns) // cadence_ns) > 0:
            self.since_ns += due * cadence_ns
            if self.since_ns >= board.now_ns:
                board.rest_until(self.since_ns)
                for piece in board.start(self.setting.address):
                    board.play(piece)
            self.count += due

    def change(self, setting: Background, now_ns: int) -> None:
        self.catch_up(now_ns)
        self.setting = setting
        self.since_ns = now_ns
