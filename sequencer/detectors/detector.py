"""What the board needs of a detector."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

from numpy.typing import NDArray

from sequencer.waveform.tree import Played

from .noise import Floats


class Capture(NamedTuple):
    """The channel-interleaved words between SOI and EOI, and the times of those two.

    Its charge has gathered since the reset or clear at `since_ns`, and a shutter, if there is
    one, was open for `lit_ns` of that.
    """

    words: NDArray[Any]
    start_ns: int
    end_ns: int
    since_ns: int | None = None
    lit_ns: int | None = None


class Stream(NamedTuple):
    """For each place in a conversion, its segment's in a file; and the bits that come inverted."""

    order: tuple[int, ...]
    inverted_bits: int


class Detector(ABC):
    """An emulated detector. It sees only output words, their durations, light and biases."""

    @abstractmethod
    def illuminate(self, scene: Floats, ideal: bool, now_ns: int) -> None:
        """From now on `scene` falls on it, in electrons per second per pixel."""

    @abstractmethod
    def seed(self, seed: Sequence[int]) -> None:
        """Starts the noise afresh."""

    @abstractmethod
    def play(
        self, node: Played, start_ns: int, period_ns: int, lit_ns: int = 0
    ) -> Iterator[Capture]:
        """Responds to a piece of a run, during which an outside shutter is open for `lit_ns`."""

    def rest(self, word: int, duration_ns: int, end_ns: int, lit: bool = False) -> None:
        """Time passes with one word on the outputs."""

    def cut_short(self, node: Played, period_ns: int, lit_ns: int) -> None:
        """Of the last piece, only `node` was played. A detector may ignore this."""

    def inherit(self, earlier: Self) -> None:
        """Takes the charge that was there before the board was set up again, if that matters."""

    def set_biases(self, volts: Mapping[str, float]) -> None:
        """Only some detectors depend on them."""

    def use_stream(self, name: str) -> Stream | None:
        """Sends its words as that type of board does, if boards differ for this detector."""
        return None
