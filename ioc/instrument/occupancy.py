"""Which operation has an array, if any."""

from typing import Protocol

from ioc.signals.refused import Refused, require
from pixelserver.messages import Message

from .monitor import StatusMonitor


class Occupant(Protocol):
    """What an array needs of an operation."""

    description: str
    allows_write_file: bool

    def stop(self) -> None: ...

    def halt(self, problem: str, failed: bool = False) -> None: ...

    def hear(self, array_name: str, message: Message) -> None: ...

    async def ended(self) -> None: ...

    async def make_way(self) -> None: ...

    def files_of(self, array_name: str) -> str:
        """The array whose file settings apply to this one."""


class Occupancy:
    """Holds the one operation that may use an array."""

    def __init__(self, name: str, monitor: StatusMonitor) -> None:
        self.name = name
        self._monitor = monitor
        self.operation: Occupant | None = None
        self.is_shut = False

    def busy(self) -> str:
        return self.operation.description if self.operation else ""

    def require_free(self, in_error_too: bool = False) -> None:
        if self.is_shut:
            raise Refused("the IOC is shutting down")
        if not in_error_too:
            self._monitor.require_ok()
        require(self._check_idle)

    def _check_idle(self) -> None:
        if self.operation:
            raise Refused(f"{self.name} is busy with {self.operation.description}")

    def halt(self, problem: str, failed: bool = False) -> bool:
        """Ends the operation at once. False if there is none."""
        if operation := self.operation:
            operation.halt(problem, failed)
        return operation is not None

    def pass_on(self, message: Message) -> None:
        if self.operation:
            self.operation.hear(self.name, message)
