"""FS: whole FITS files, one after another, over TCP."""

import re
import socket

from pixelserver.fits.file import Product
from pixelserver.messages import Command, PipelineError, Report, do
from pixelserver.refusal import Refusal

from .destination import Destination, Naming


class FitsSocket(Destination):
    """The first OUT makes the connection."""

    name, aliases, argument = "FS", ("FITSSOCKET",), "host:port"
    _address: tuple[str, int] | None = None
    _socket: socket.socket | None = None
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
        host, _, port = where.rpartition(":")
        self._address, self._essential = (host.strip("[]"), int(port)), essential

    def do_close(self) -> None:
        super().do_close()
        self._disconnect()
        self._address = None

    def send(self, product: Product) -> None:
        if self._address is None:
            raise PipelineError("no OPEN has named a receiver")
        try:
            if self._socket is None:
                self._socket = socket.create_connection(self._address, self.shared.socket_timeout_s)
            unsent = product.to_bytes()
            while unsent:  # the timeout is for a receiver that stalls, not for the whole file
                unsent = unsent[self._socket.send(unsent) :]
        except OSError as error:
            self._disconnect()
            problem = "cannot send to {}:{}: {}".format(*self._address, error)
            if self._essential:
                self.shared.keep(product)
                raise PipelineError(f"{problem}; the image is kept") from None
            self.emit(Report(f"{self.name}: {problem}", warning=True))

    def _disconnect(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None
