"""An emulated readout board: the sequencer's registers, wired to a detector."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from sequencer.detectors.detector import Capture, Detector
from sequencer.detectors.layout import Follow, Layout
from sequencer.detectors.table import MAX_IMAGES, MAX_WORDS
from sequencer.diagnostics import ProgramError
from sequencer.waveform.cut import first_cycles
from sequencer.waveform.tree import IDLE, Call, Fault, Piece

from . import hardware as hw
from .engine import Release, Run, at_once, preview
from .tree import Tree


class Board:
    """A sequencer's memory and the detector that it clocks.

    It keeps its own time, `now_ns`, which moves only by `rest_until`, `play` and `halt`.
    """

    def __init__(self, detector: Detector, now_ns: int = 0) -> None:
        self.detector = detector
        self.now_ns = now_ns
        self.period_ns = hw.CLOCK_PERIOD_NS
        self.shutter_open = False
        self.memory = dict.fromkeys(hw.memory_addresses(), 0)
        self._tree = Tree(self.memory)
        self._finite_runs: dict[int, Piece] = {}

    def write(self, words: Mapping[int, int]) -> None:
        """Bits that a register lacks are dropped, as on the board."""
        masks = {address: hw.register_mask(address) for address in words}
        if missing := [address for address, mask in masks.items() if mask is None]:
            raise ProgramError(f"the sequencer has no register at {missing[0]:#x}")
        self.memory.update({a: words[a] & mask for a, mask in masks.items() if mask})
        self._tree = Tree(self.memory)
        self._finite_runs.clear()

    def rest_until(self, time_ns: int, lit: bool = False) -> None:
        if time_ns > self.now_ns:
            lit = lit or self.shutter_open
            self.detector.rest(self._tree.idle_word, time_ns - self.now_ns, time_ns, lit)
            self.now_ns = time_ns

    def start(self, address: int, release: Release = at_once) -> Iterable[Piece]:
        """The pieces of a run, to be given to `play` in turn."""
        if address % 4 or not 0 <= address <= hw.LAST_START_ADDRESS:
            raise Fault(f"the board cannot start address {address}")
        if address in self._finite_runs:
            return (self._finite_runs[address],)
        return self._first_run(address, release)

    def _first_run(self, address: int, release: Release) -> Iterator[Piece]:
        count = 0
        for piece in Run(self._tree, address, release):
            count += 1
            yield piece
        if count == 1:
            self._finite_runs[address] = piece

    def play(self, piece: Piece, lit_ns: int = 0) -> list[Capture]:
        duration_ns = piece.node.cycles * self.period_ns
        lit_ns = duration_ns if self.shutter_open else lit_ns
        captures = list(self.detector.play(piece.node, self.now_ns, self.period_ns, lit_ns))
        self.now_ns += duration_ns
        return captures

    def halt(self, piece: Piece, lit_ns: int, time_ns: int) -> None:
        """Takes back what the piece that was just played did after `time_ns`."""
        if time_ns >= self.now_ns:
            return
        start_ns = self.now_ns - piece.node.cycles * self.period_ns
        cycles = max(0, time_ns - start_ns) // self.period_ns
        played = *first_cycles(piece.node, cycles), Call(IDLE, ((0, self._tree.idle_word),))
        played_ns = cycles * self.period_ns
        lit_ns = played_ns if self.shutter_open else min(lit_ns, played_ns)
        self.detector.cut_short(replace(piece.node, body=played), self.period_ns, lit_ns)
        self.now_ns = start_ns + played_ns


def predict(follow: Follow, tree: Tree, address: int) -> Layout:
    """Raises Fault if the run exceeds a limit or has an endless call inside an image."""
    pieces, fault = preview(tree, address)
    cycles = sum(piece.node.cycles for piece in pieces)
    endless_calls = sum(piece.looping for piece in pieces)
    layout = Layout(address, cycles, endless_calls, fault)
    follow(pieces, layout)
    words = sum(scan.sent_words for scan in layout.scans)
    if words > MAX_WORDS or len(layout.scans) > MAX_IMAGES:
        made = f"{len(layout.scans)} images of {words} pixels in all"
        raise Fault(f"the run would make {made}; the limits are {MAX_IMAGES} and {MAX_WORDS}")
    return layout
