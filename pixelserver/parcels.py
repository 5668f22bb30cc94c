"""Each exposure's finished images, which wait here until the IOC has said what files they make."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from .decode import Decoder
from .messages import Frame
from .refusal import Refusal


@dataclass
class Parcel:
    """`frames` are this array's, with the map of each. `parts` are others', by array and index.

    It is `closed` once the router will add no more.
    """

    frames: list[Frame] = field(default_factory=list)
    decoders: list[Decoder] = field(default_factory=list)
    parts: dict[tuple[int, int], Frame] = field(default_factory=dict)
    closed: bool = False

    @property
    def span_ns(self) -> tuple[int, int]:
        """From its first integration's start to its last scan's end."""
        return self.frames[0].exposure_ns, self.frames[-1].end_ns

    def add(self, decoder: Decoder, frame: Frame) -> None:
        self.frames.append(frame)
        self.decoders.append(decoder)

    def frame(self, source: int, index: int) -> Frame:
        try:
            return self.parts[source, index] if source else self.frames[index]
        except LookupError:
            raise Refusal(f"image {index} of array {source} has not come") from None


class Parcels:
    def __init__(self) -> None:
        self._parcels: dict[str, Parcel] = {}

    def open(self, exposure: str) -> Parcel:
        self._parcels[exposure] = Parcel()
        return self._parcels[exposure]

    def get(self, exposure: str) -> Parcel | None:
        return self._parcels.get(exposure)

    def __getitem__(self, exposure: str) -> Parcel:
        if exposure not in self._parcels:
            raise Refusal(f"the pixel server holds no image of {exposure}")
        return self._parcels[exposure]

    @property
    def unfinished(self) -> Sequence[Parcel]:
        return [parcel for parcel in self._parcels.values() if not parcel.closed]

    def release(self, exposure: str) -> None:
        self._parcels.pop(exposure, None)

    def clear(self) -> None:
        self._parcels.clear()
