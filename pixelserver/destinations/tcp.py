"""FS: whole FITS files, one after another, over TCP."""

import re

from pixelserver.fits.file import Product
from pixelserver.messages import Command, PipelineError, Sent, do
from pixelserver.refusal import Refusal

from .destination import Destination, Naming
from .receiver import Receiver


class FitsSocket(Destination):
    """The first OUT makes the connection to each receiver."""

    name, aliases, argument = "FS", ("FITSSOCKET",), "host:port"
    several = True
    _receivers: tuple[Receiver, ...] = ()
    _essential = False

    @classmethod
    def check(cls, argument: str) -> None:
        host = r"[A-Za-z0-9][A-Za-z0-9.-]{0,60}|\[[0-9a-fA-F:]+\]"
        match = re.fullmatch(rf"({host}):([0-9]{{1,5}})", argument)
        if not match or not 0 < int(match[2]) < 65536:
            raise Refusal(f"a FITS socket needs host:port, not {argument[:80]!r}")

    @classmethod
    def opening(cls, argument: str, naming: Naming) -> Command:
        return do("OPEN", argument, not naming.on_disk)

    def do_open(self, where: str, essential: bool = True) -> None:
        """Unless it is `essential`, as the only copy is, a failure is just a warning."""
        super().do_open(where)
        timeout_s = self.shared.socket_timeout_s
        self._receivers = tuple(Receiver(each, timeout_s, self.progress) for each in where.split())
        self._essential = essential

    def do_close(self) -> None:
        super().do_close()
        for receiver in self._receivers:
            receiver.close()
        self._receivers = ()

    def send(self, product: Product) -> None:
        if not self._receivers:
            raise PipelineError("no OPEN has named a receiver")
        contents = product.to_bytes()
        problems = {}
        for receiver in self._receivers:
            try:
                receiver.send(contents, last=product.exposure is not None)
            except OSError as error:
                receiver.close()
                problems[receiver.address] = f"cannot send to {receiver.address}: {error}"
            else:
                self.emit(Sent(self.name, receiver.address))
        if self._essential and len(problems) == len(self._receivers):
            raise PipelineError("; ".join(problems.values()))
        for address, problem in problems.items():
            self.emit(Sent(self.name, address, problem))
            self._warn(problem)
