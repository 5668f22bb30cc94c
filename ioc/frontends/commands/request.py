"""One command on its way to a command object."""

from dataclasses import dataclass

from ioc.instrument import Api, Array, Client, Instrument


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

    @property
    def api(self) -> Api:
        return Api(self.arrays, self.client, words=f"command {self.line!r:.200}")
