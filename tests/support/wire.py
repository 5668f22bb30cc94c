"""A client that shows each Channel Access message, and that can write as JCA does."""

import socket
from itertools import count

import caproto as ca

from .live import TIMEOUT

LONG, DOUBLE, STRING = ca.ChannelType.LONG, ca.ChannelType.DOUBLE, ca.ChannelType.STRING
VALUE, LOG, ALARM, PROPERTY = 1, 2, 4, 8


class Wire:
    def __init__(self, ioc, source="127.0.0.1", window=0):
        self.ioc, self.ids, self.sids, self.rights = ioc, count(1), {}, {}
        self.socket = socket.socket()
        if window:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, window)
        self.socket.settimeout(TIMEOUT)
        self.socket.bind((source, 0))
        self.socket.connect(("127.0.0.1", ioc.ca_port))
        self.parser = ca.VirtualCircuit(ca.CLIENT, self.socket.getpeername(), 0)
        self.ask(ca.VersionRequest(0, 13), ca.ClientNameRequest("ann"), ca.HostNameRequest("desk"))

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.socket.close()

    def send(self, *requests):
        self.socket.sendall(b"".join(map(bytes, requests)))

    def receive(self):
        data = self.socket.recv(1 << 20)
        assert data, "the IOC closed the connection"
        return self.parser.recv(data)[0]

    def ask(self, *requests):
        """Every message up to the answer to an echo, which follows the requests."""
        self.send(*requests, ca.EchoRequest())
        replies = []
        while not (replies and isinstance(replies[-1], ca.EchoResponse)):
            replies += self.receive()
        return replies[:-1]

    def sid(self, name):
        if name not in self.sids:
            rights, created = self.ask(
                ca.CreateChanRequest(self.ioc.name(name), next(self.ids), 13)
            )
            self.sids[name], self.rights[name] = created.sid, rights.access_rights
        return self.sids[name]

    def writing(self, name, values, data_type=DOUBLE):
        return ca.WriteNotifyRequest(values, data_type, len(values), self.sid(name), next(self.ids))

    def reading(self, name, data_type=DOUBLE, count=0):
        return ca.ReadNotifyRequest(data_type, count, self.sid(name), next(self.ids))

    def put(self, name, values, data_type=DOUBLE):
        """Whether it succeeded. As JCA does, it gives up at an error message for the put."""
        self.send(self.writing(name, values, data_type))
        first = next(iter(self.receive()))
        assert isinstance(first, ca.WriteNotifyResponse), "JCA would never complete this put"
        self.ask()
        return first.status.name == "ECA_NORMAL"

    def type_in(self, name, text):
        """As Phoebus writes to a char waveform: UTF-16 units as longs, with a closing 0."""
        return self.put(name, [*memoryview(text.encode("utf-16-le")).cast("H"), 0], LONG)

    def subscribe(self, name, mask=VALUE | ALARM, data_type=DOUBLE):
        """Gives the first update."""
        (first,) = self.ask(
            ca.EventAddRequest(data_type, 0, self.sid(name), next(self.ids), 0, 0, 0, mask)
        )
        return first

    def updates(self):
        return [update.data.tolist() for update in self.ask()]
