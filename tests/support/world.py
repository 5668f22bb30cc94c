"""An instrument among things that can go wrong, and a record of what was seen from outside it."""

import csv
import errno
import io
import logging
import re
import socketserver
import threading
from collections import defaultdict
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import zmq
from astropy.io import fits
from caproto import ChannelType

from ioc import process
from ioc.frontends.ca.channels import Directory
from ioc.frontends.ca.pvs import Peer, Written
from ioc.frontends.gemini.controller import GeminiCommands
from ioc.link import client
from pixelserver import storage
from pixelserver.destinations.destination import Destination
from pixelserver.destinations.registry import DESTINATIONS
from pixelserver.link import server
from pixelserver.link.forward import forward

from . import archon, eventually, small
from .in_process import InProcess
from .rig import rigged

SLOW_S = 0.05
_EXPID = re.compile(r"EXPID\W+(\d{8}T[\d.]+)")
_MOMENTS = "DetectorState_RBV", "ArrayCounter_RBV", "Preparing_RBV", "Outcome_RBV"


class _Receive(socketserver.StreamRequestHandler):
    def handle(self):
        world = self.server.world
        with suppress(OSError):
            if "dead receiver" in world.faults:
                self.request.recv(100)
            else:
                first = self.rfile.read(2880 * 10)
                world.received.update(_EXPID.findall(first.decode("latin-1")))
                self.rfile.read()


class World(InProcess):
    """`kind` is nici, ccd or archon. `faults` are those in force, and `down` the ended services.

    `begun` has the ids that ExposureId_RBV showed, by array. `displayed` has those of the images
    that were published, `received` those that the socket got, and `taped` those that TAPE took.
    """

    def __init__(self, folder, stack, kind="nici", fast=True):
        super().__init__(folder, stack)
        self.kind = kind
        self.fast = fast
        self.faults = set()
        self.down = {}
        self.begun = defaultdict(list)
        self.displayed = set()
        self.received = set()
        self.taped = set()
        self.changes = 0
        self._changed = threading.Condition()
        self._services = {}
        self._headers = {}
        self.night = self.data / "night"
        self.night.mkdir()
        self._install_faults()
        self._config = self._configure()
        self.restart()
        for array in self.arrays:
            self.put(f":{array}:fits1:FilePath", "night")

    def _configure(self):
        if self.kind != "archon":
            return getattr(small, self.kind)(self.folder)
        bench = self._stack.enter_context(archon.bench(fast=self.fast))
        (self.folder / "lab.acf").write_text(archon.small_acf().saved())
        return archon.config(self.folder, A1=(bench, {"acf": "lab.acf", "load": True}))

    def _install_faults(self):
        world, write = self, storage.write

        class Tape(Destination):
            name = "TAPE"

            def send(self, product):
                world._suffer("plugin")
                world.taped.add(product.exposure)

        def faulty_write(fill, target):
            if not target.folder.endswith(storage.RESCUED):
                self._suffer("write")
            return write(fill, target)

        def own_forward(_, *arguments):
            """A service's own context may be destroyed while this thread still uses it."""
            return forward(zmq.Context.instance(), *arguments)

        def silence(link):
            """Only a service that is down is silent, however busy the host."""
            return SimpleNamespace(end=lambda: None, is_too_long=lambda: link.endpoint in self.down)

        enter = self._stack.enter_context
        enter(mock.patch.dict(DESTINATIONS, TAPE=Tape))
        enter(mock.patch.object(storage, "write", faulty_write))
        enter(mock.patch.object(server, "forward", own_forward))
        enter(mock.patch.object(client, "PING_S", SLOW_S))
        enter(mock.patch.object(client.Link, "_first_silence", silence))
        receiver = enter(socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Receive))
        receiver.world = self
        receiver.daemon_threads = True
        threading.Thread(target=receiver.serve_forever, args=[0.02], daemon=True).start()
        self._stack.callback(receiver.shutdown)
        self.receiver = "{}:{}".format(*receiver.server_address)

    def _suffer(self, what):
        if f"slow {what}" in self.faults:
            threading.Event().wait(SLOW_S)
        if f"failing {what}" in self.faults:
            raise OSError(errno.ENOSPC, "No space left on device")

    def _serve(self, service):
        thread = threading.Thread(target=service.serve, daemon=True)
        thread.start()
        self._services[service._control.last_endpoint.decode()] = service, thread
        self._stack.callback(self._end, service, thread)

    @staticmethod
    def _end(service, thread):
        service.stop()
        thread.join()
        service.context.destroy(linger=0)

    def restart(self):
        """Shuts the IOC down, if it runs, and starts another."""
        self.revive()
        self.serve(self._config, self.fast)
        self.arrays = [array.name for array in self.instrument.arrays]
        self.client = self.socket()
        self.run(self._observe())
        if self.kind == "archon" and not self.error:
            self.put("archon1:Power", "On")

    def kill(self):
        """From here on, nothing that the IOC does reaches its night log or its pixel servers."""

        async def cut_off():
            night_log = self.instrument.ledger.night_log
            while night_log._writing and not night_log._writing.done():
                await night_log.written()
            night_log._start = lambda: None
            for array in self.instrument.arrays:
                array.occupancy.is_shut = True
                array.path.link.disconnect("killed")
            await self.instrument.shut_down()

        self.await_notice()
        self.run(cut_off())

    async def _observe(self):
        GeminiCommands(self.instrument)
        for array in self.arrays:
            begun = self.signal(f":{array}:cam1:ExposureId_RBV")
            begun.watch(lambda a=array, s=begun: self.begun[a].append(s.value))
            header = self.signal(f":{array}:image1:Header_RBV")
            header.watch(lambda s=header: self.displayed.update(_EXPID.findall(s.value)))
            for name in _MOMENTS:
                self.signal(f":{array}:cam1:{name}").watch(self._count_change)

    def _count_change(self):
        with self._changed:
            self.changes += 1
            self._changed.notify_all()

    def pass_moments(self, count):
        """Lets that many readbacks change, if they will. Nothing may depend on whether they do."""
        with self._changed:
            wanted = self.changes + count
            while self.changes < wanted and self.is_busy and self._changed.wait(4 * SLOW_S):
                pass

    @property
    def is_busy(self):
        return any(array.occupancy.operation for array in self.instrument.arrays)

    def remove_folder(self):
        """Its finished files are moved to where the tests can still count them."""
        if self.night.exists():
            attic = self.night.rename(self.folder / f"attic{len(list(self.folder.glob('attic*')))}")
            for hidden in attic.glob(".*"):
                hidden.unlink(missing_ok=True)

    def service(self, array, role):
        return self._services[self._endpoints[array][role]][0]

    def bring_down(self, array, role, gently=False):
        """It says nothing more. Only a pixel server that ends `gently` saves its kept images."""
        endpoint = self._endpoints[array].get(role)
        if not endpoint or endpoint in self.down:
            return
        service, thread = self._services[endpoint]
        service._send = lambda *_: None
        if role == "pixelserver" and service._pipeline and not gently:
            service._pipeline.rescue = lambda: None
        self._end(service, thread)
        self.down[endpoint] = array, role

    def await_notice(self):
        """Until the IOC knows of each service that is down."""
        for name, role in self.down.values():
            array = self.instrument.arrays[self.arrays.index(name)]
            link = array.controller._link if role == "board" else array.path.link
            eventually(lambda link=link: not link.up)

    def revive(self):
        self.await_notice()
        for endpoint, (array, role) in self.down.items():
            if role == "board":
                self._serve(process.board(endpoint, None, []))
            else:
                scans = self._endpoints[array]["scans"]
                self._serve(process.pixel_server(endpoint, scans, None, self.data, []))
        self.down.clear()

    def mend(self):
        self.faults.clear()
        self.night.mkdir(exist_ok=True)
        self.revive()

    def cad(self, name, **arguments):
        """Starts one of Gemini's commands, and gives the reason if it is refused."""

        async def caput(name, value):
            pv = Directory(self.instrument).find(f"{self.instrument.config.prefix}dc:{name}").target
            text = Written(np.array([str(value).encode()]), ChannelType.STRING, is_text=False)
            await pv.put(text, Peer(("127.0.0.1", 5064), "desk", "ann"))

        async def apply():
            for letter, value in arguments.items():
                await caput(f"{name}.{letter}", value)
            await caput(f"{name}.DIR", "MARK")
            await caput("apply.DIR", "START")

        self.run(apply())
        self.wait(":dc:applyC.VAL", lambda state: state != "BUSY")
        return self.get(":dc:apply.MESS") or self.get(":dc:applyC.OMSS")

    def settle(self):
        """Waits until the IOC has nothing left to do."""

        async def settle():
            for array in self.instrument.arrays:
                if array.occupancy.operation:
                    await array.occupancy.operation.ended()
            for array in self.instrument.arrays:
                if array.path.link.up:
                    await array.path.drain()
            await self.instrument.ledger.night_log.written(timeout_s=30)

        self.await_notice()
        self.run(settle())

    def header(self, path):
        """The primary header. A file never changes, once it has its name."""
        key = path.stat().st_ino, path.name
        if key not in self._headers:
            self._headers[key] = fits.Header.fromfile(path)
        return self._headers[key]

    def files(self):
        """Those on the disk, by their EXPID."""
        found = defaultdict(list)
        for path in self.folder.rglob("*.fits"):
            found[self.header(path).get("EXPID")].append(path)
        return found

    def rows(self):
        logs = sorted(self.data.glob("*.csv"))
        return [row for path in logs for row in csv.DictReader(io.StringIO(path.read_text()))]


class _Tracebacks(logging.Handler):
    def __init__(self):
        super().__init__()
        self.seen = []

    def emit(self, record):
        if record.exc_info:
            self.seen.append(self.format(record))


@contextmanager
def world(folder, kind="nici", fast=True):
    """No traceback may be logged while it lasts."""
    Path(folder).mkdir(exist_ok=True)
    tracebacks = _Tracebacks()
    logging.getLogger().addHandler(tracebacks)
    try:
        with rigged(folder, lambda *where: World(*where, kind, fast)) as made:
            try:
                yield made
            finally:
                made.mend()
    finally:
        logging.getLogger().removeHandler(tracebacks)
    assert not tracebacks.seen, tracebacks.seen[0]
