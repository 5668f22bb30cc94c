"""A real IOC in a process of its own, driven through libca and its command socket."""

import itertools
import os
import queue
import re
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

from . import eventually, network

# isort: split
import numpy as np
import psutil
from astropy.io import fits
from epics import ca, dbr

_numbers = itertools.count()
TIMEOUT = 60


class Refused(Exception):
    pass


class Socket:
    def __init__(self, port, source="127.0.0.1"):
        self.socket = socket.create_connection(("127.0.0.1", port), TIMEOUT, (source, 0))
        self.lines = self.socket.makefile("r", encoding="utf-8", newline="\n")
        self.reports = []

    def reply(self):
        while (line := self.lines.readline().rstrip("\n")).startswith("REPORT "):
            self.reports.append(line.removeprefix("REPORT "))
        return line

    def ask(self, line):
        self.socket.sendall(line.encode() + b"\n")
        return self.reply()

    def ok(self, *lines):
        """Gives the last reply's value."""
        for line in lines:
            reply = self.ask(line)
            assert reply.startswith("OK"), f"{line}: {reply}"
        return reply[3:]

    def close(self):
        self.lines.close()
        self.socket.close()


class Observer:
    """What tests do to an instrument. Names are within A1, unless they start with a colon."""

    def put(self, name, value=1):
        self.start(name, value)()

    def set(self, group="cam1", **values):
        for name, value in values.items():
            self.put(f"{group}:{name}", value)

    def wait(self, name, wanted):
        """Until the PV has this value, or one that this function accepts."""
        accepts = wanted if callable(wanted) else lambda value: value == wanted
        with self.watch(name) as events:
            if not accepts(self.get(name)):
                eventually(lambda: any(accepts(value) for _, value in events), TIMEOUT)

    def socket(self, **options):
        self._sockets.append(Socket(self.port, **options))
        return self._sockets[-1]

    def image(self, group="image1"):
        shape = self.get(f"{group}:ArraySize1_RBV"), self.get(f"{group}:ArraySize0_RBV")
        return self.get(f"{group}:ArrayData").reshape(shape)

    def acquire(self, **camera):
        self.set(**camera)
        self.put("cam1:Acquire")
        assert self.get("cam1:DetectorState_RBV") == "Idle", self.get("cam1:StatusMessage_RBV")
        return self.image()

    def file(self):
        return read_fits(self.get("fits1:FullFileName_RBV"))

    def show(self, scene, array="A1"):
        """Puts a scene in front of an ideal detector."""
        fits.writeto(self.data / "scene.fits", np.asarray(scene, np.float32), overwrite=True)
        self.set(f":{array}:sim1", Ideal="Yes", SceneFile="scene.fits", Scene="File")


class Ioc(Observer):
    """An IOC's process."""

    def __init__(
        self, config, folder, *options, fast=True, prefix=None, wrapper=(), tracebacks=False
    ):
        self._tracebacks_expected = tracebacks
        self.folder, self.data = Path(folder), Path(folder, "data").resolve()
        self.prefix = prefix or f"T{os.getpid()}x{next(_numbers)}:"
        self.ca_port = network.CA_PORTS.pop(0)
        self.environment = os.environ | dict.fromkeys(
            ("EPICS_CA_SERVER_PORT", "EPICS_CAS_SERVER_PORT"), str(self.ca_port)
        )
        self.log = self.folder / "ioc.log"
        self._channels, self._sockets, self._keep = {}, [], []
        command = [*wrapper, sys.executable, "-m", "ioc", "run", config, "--prefix", self.prefix]
        command += ["--data-dir", self.data, "--command-port", 0, "--display-port", 0, *options]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [*map(str, command), *["--fast"] * fast],
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                env=self.environment,
            )
        self.banner = ""
        for line in self.process.stdout:
            self.banner += line
            if " ready: " in line:
                break
        assert " ready: " in self.banner, self.log.read_text()
        self.port = int(re.search(r"Command socket: .*:(\d+)", self.banner)[1])
        self.url = re.search(r"http://\S+", self.banner)[0]

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.close()

    def close(self):
        if self.process.stdout.closed:
            return
        for client in self._sockets:
            client.close()
        for chid in self._channels.values():
            ca.clear_channel(chid)
        children = self.children() if self.process.poll() is None else []
        self.process.terminate()
        self.process.wait(TIMEOUT)
        self.process.stdout.close()
        network.CA_PORTS.append(self.ca_port)
        eventually(lambda: not any(map(alive, children)))
        log = self.log.read_text()
        assert self._tracebacks_expected or "Traceback" not in log, log

    def children(self):
        return psutil.Process(self.process.pid).children()

    def child(self, role, array="A1"):
        return next(c for c in self.children() if f"/{array}-{role} " in " ".join(c.cmdline()))

    def name(self, name):
        return self.prefix + (name[1:] if name[0] == ":" else f"A1:{name}")

    def connect(self, names):
        """Connecting many at once is far quicker than one by one."""
        names = list(names)
        for name in names:
            ca.create_channel(self.name(name), connect=False)
        return [self.chid(name) for name in names]

    def chid(self, name):
        name = self.name(name)
        if name not in self._channels:
            chid = ca.create_channel(name, connect=False)
            assert ca.isConnected(chid) or ca.connect_channel(chid, timeout=TIMEOUT), name
            self._channels[name] = chid
        return self._channels[name]

    def _form(self, name):
        kind = ca.field_type(self.chid(name))
        return dbr.STRING if kind == dbr.ENUM else kind

    def get(self, name):
        return _plain(
            ca.get(self.chid(name), ftype=self._form(name), timeout=TIMEOUT), self._form(name)
        )

    def get_all(self, names):
        """In one round trip."""
        forms = {name: self._form(name) for name in names}
        for name, form in forms.items():
            ca.get(self.chid(name), ftype=form, wait=False)
        ca.flush_io()
        return {
            name: _plain(ca.get_complete(self.chid(name), ftype=form, timeout=TIMEOUT), form)
            for name, form in forms.items()
        }

    def metadata(self, name, ctrl=False):
        kind = ca.promote_type(self.chid(name), use_time=not ctrl, use_ctrl=ctrl)
        return ca.get_with_metadata(self.chid(name), ftype=kind, timeout=TIMEOUT)

    def start(self, name, value=1):
        """A put with completion. Gives a function that waits for it, and raises Refused."""
        chid, statuses = self.chid(name), queue.Queue()
        text = str(value).encode()
        kind, data = dbr.STRING, text[:39].ljust(40, b"\0")
        if ca.field_type(chid) == dbr.CHAR:
            kind, data = dbr.CHAR, text + b"\0"
        # pyepics's own put hides the status.
        callback = dbr.make_callback(lambda args: statuses.put(args.status), dbr.event_handler_args)
        self._keep.append(callback)
        status = ca.libca.ca_array_put_callback(
            kind, len(data) if kind else 1, chid, data, callback, None
        )
        ca.flush_io()

        def wait():
            if status != dbr.ECA_NORMAL or statuses.get(timeout=TIMEOUT) != dbr.ECA_NORMAL:
                array = name.split(":")[1] if re.match(r":A\d+:", name) else "A1"
                raise Refused(self.get(f":{array}:cam1:StatusMessage_RBV"))

        return wait

    @contextmanager
    def watch(self, *names):
        """A list that gains (name, value) for each update, in order, after the first values."""
        events, seen, ready = [], set(), threading.Event()

        def callback_for(name):
            def callback(value, **_):
                if name in seen:
                    events.append((name, _plain(value, self._forms[name])))
                seen.add(name)
                if len(seen) == len(names):
                    ready.set()

            return callback

        self._forms = getattr(self, "_forms", {}) | {name: self._form(name) for name in names}
        handles = [
            ca.create_subscription(self.chid(n), ftype=self._forms[n], callback=callback_for(n))
            for n in names
        ]
        assert ready.wait(TIMEOUT)
        try:
            yield events
            self.get(":HEARTBEAT")  # its reply follows every update that was posted before
        finally:
            for handle in handles:
                ca.clear_subscription(handle[2])
            self._keep.append(handles)

    def remember(self, names):
        self.connect(names := list(names))
        self._defaults = self.get_all(names)

    def restore(self):
        """Leaves a shared IOC as it started."""
        for client in self._sockets:
            client.close()
        self.put(":Acquire", 0)
        self.put("cam1:Abort")
        self.put(":sm1:Recover")
        self.put("fits1:Discard")
        now = self.get_all(self._defaults)
        for name, value in self._defaults.items():
            if name.endswith("seq1:File") or now[name] != value:
                self.put(name, value)
                now = self.get_all(self._defaults)


def _plain(value, form):
    if form == dbr.CHAR:
        return bytes(np.atleast_1d(value).astype("u1")).partition(b"\0")[0].decode()
    return value


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def read_fits(path):
    with fits.open(path, memmap=False) as hdus:
        for hdu in hdus:
            _ = hdu.data
        return hdus
