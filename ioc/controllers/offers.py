"""What only some controllers can do. Each ability is a protocol, and a field of `Offers`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Generic, NamedTuple, Protocol, TypeVar

from ioc.exposure.clocking import Clocking
from ioc.exposure.steps import RunMain
from ioc.signals.signal import Setting, Signal
from sequencer.detectors.layout import Layout

from .screen import Screen

C = TypeVar("C", bound=Clocking, contravariant=True)


class Parameter(NamedTuple):
    name: str
    kind: str
    value: int | str


class Parameters(Protocol):
    """A timing program's live parameters."""

    def parameters(self) -> list[Parameter]:
        """Those that the hardware holds."""


class Trace(NamedTuple):
    """A function's slices: how long each lasts, and each named line's level in it."""

    durations_ns: list[int]
    levels: list[tuple[str, list[int]]]


class Programmable(Protocol):
    """Loads the programs that users give it, and describes the one that it holds."""

    file: Setting[str]
    loads: Signal[int]

    async def load(self, pattern: str) -> None:
        """The pattern is a program's text, source or compiled, or the name of its file."""

    def program_name(self) -> str: ...

    def functions(self) -> list[str]: ...

    def trace(self, function: str) -> Trace: ...


class RunState(StrEnum):
    EMPTY = "Empty"
    IDLE = "Idle"
    RUNNING = "Running"
    LOOPING = "Looping"
    FAULT = "Fault"


class ManualRuns(Protocol[C]):
    """Runs a program's mains by hand. It sends EndlessCall when a run waits for a pulse."""

    main: Setting[str]
    state: Signal[str]
    message: Signal[str]
    trigger_slots: int

    def triggered(self, slot: int) -> str:
        """The main that this trigger starts, or nothing."""

    def require_main(self, clocking: C, main: str) -> None: ...

    def layout(self, clocking: C, main: str) -> Layout: ...

    def pulse(self, stop: bool) -> None:
        """STEP, or STOP, for an endless call."""


class RawClocker(Protocol[C]):
    """Resets and scans the detector one command at a time, for NICI's CLOCK commands."""

    cadence: Setting[float]

    def reset(self, clocking: C) -> RunMain: ...

    def read(self, clocking: C) -> Layout:
        """The main that makes one scan."""

    async def set_reset_width(self, duration_us: int) -> None: ...

    async def set_mask(self, select: int, level: int, outputs: int = 0) -> None:
        """Chooses the inputs that trigger a scan."""


class BiasSupply(Protocol):
    """Bias voltages by name. `volts` are those asked for, and `held` those accepted."""

    volts: dict[str, float]
    settings: dict[str, Setting[float]]
    readbacks: dict[str, Signal[float]]

    @property
    def held(self) -> dict[str, float]: ...

    async def change(self, changes: Mapping[str, float]) -> None:
        """All or nothing."""


class FrameStore(Protocol):
    """Keeps the last frames that were read."""

    async def last(self) -> Clocking:
        """A clocking whose one frame is the newest complete one, which FetchStored takes."""


@dataclass(frozen=True)
class Offers(Generic[C]):
    """What a controller can do besides exposing. `inputs` sets an emulator's trigger inputs."""

    parameters: Parameters | None = None
    programs: Programmable | None = None
    runs: ManualRuns[C] | None = None
    clocker: RawClocker[C] | None = None
    biases: BiasSupply | None = None
    frames: FrameStore | None = None
    inputs: Setting[int] | None = None
    screens: Sequence[Screen] = ()
