"""One command on its way to a command object."""

from dataclasses import dataclass

from ioc.instrument.array import Array
from ioc.instrument.instrument import Client, Instrument


@dataclass
class Request:
    """`arrays` holds the one that the object's number names; all of them if it had none."""

    instrument: Instrument
    client: Client
    line: str
    arrays: list[Array]
    verb: str
    words: list[str]

    @property
    def array(self) -> Array:
        return self.arrays[0]

    def writes(self, engineering: bool = False, even_in_error: bool = False) -> None:
        """Must be called before anything is changed."""
        self.instrument.authorise(self.client, f"command {self.line!r:.200}", engineering)
        if not even_in_error:
            self.instrument.monitor.require_ok()
