"""A stand-in Archon on a thread of the test's own, which notes its commands and can misbehave."""

import re
import socket
import threading
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import yaml

from ioc.controllers.archon.standin.device import USUAL_MODULES, Device
from ioc.controllers.archon.standin.server import Server, Session
from ioc.signals.refused import REFUSALS
from sequencer.archon import reader
from sequencer.archon.acf import Entry

from . import SHARED

REAL = SHARED / "archon-files"
PROFILES = {
    "90prime": "sta",
    "osu4k_1amp": "sta",
    "lvm_2021_crlf": "sta",
    "lvm_100khz": "sdss-lvm",
    "boss_v8": "sdss-boss",
    "hispec_h2rg": "hispec",
}
LINES, PIXELS = 24, 40
PLAIN = Path(__file__).with_name("plain.acf")


def small_acf(file=PLAIN, **changes):
    """With four taps of 40 by 24."""
    size = {"PIXELCOUNT": PIXELS, "LINECOUNT": LINES, "Pixels": PIXELS, "Lines": LINES}
    return reader.read(file).changed(size | changes, "a test")


def scripted(edits, **parameters):
    """The small one, with more parameters. `edits` replace script lines, and "" adds at the end."""
    acf = small_acf()
    lines = [new for old in (*acf.listed("LINE").values(), "") for new in edits.get(old, [old])]
    named = [*acf.listed("PARAMETER").values(), *(f"{k}={v}" for k, v in parameters.items())]
    keys = {"LINES": len(lines), "PARAMETERS": len(named)}
    keys |= {f"LINE{n}": line for n, line in enumerate(lines)}
    keys |= {f"PARAMETER{n}": text for n, text in enumerate(named)}
    entries = {key: Entry(str(value), "a test") for key, value in keys.items()}
    return replace(acf, entries={**acf.entries, **entries})


class _Session(Session):
    def answer(self, tag, command):
        self.server.heard.append(command)
        for pattern, mishap in list(self.server.mishaps.items()):
            if re.match(pattern, command):
                del self.server.mishaps[pattern]
                return mishap(self, tag, command)
        return super().answer(tag, command)


class Bench(Server):
    """`mishaps` has, by pattern, what to do in place of answering the next such command."""

    def __init__(self, modules=USUAL_MODULES, fast=True):
        super().__init__(Device(modules, fast, power_s=0))
        self.RequestHandlerClass, self.heard, self.mishaps = _Session, [], {}

    def do(self, *commands):
        with self.turn:
            return [self.device.execute(command) for command in commands][-1]

    def configure(self, file):
        writes = (f"WCONFIG{n:04X}{line}" for n, line in enumerate(file.lines()))
        self.do("CLEARCONFIG", *writes, "APPLYALL", "POWERON")

    def newest(self):
        held = self.device.buffers.held[self.device.buffers.writing]
        return held.data.view(f"<u{held.geometry.sample_bytes}").reshape(held.geometry.shape)

    def changes(self):
        """The commands since the last call, but for those that only look."""
        heard, self.heard = self.heard, []
        return [c for c in heard if not re.match("STATUS|SYSTEM|FRAME|RCONFIG|FETCH|LOCK", c)]


@contextmanager
def bench(**options):
    with Bench(**options) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def config(folder, **arrays):
    """Each array is given as its bench and its keys."""
    described = {
        name: {"archon": {"host": "127.0.0.1", "port": server.port, "profile": "sta", **keys}}
        for name, (server, keys) in arrays.items()
    }
    (folder / "lab.yaml").write_text(yaml.safe_dump({"arrays": described, "pvaccess": False}))
    return folder / "lab.yaml"


def silence(session, tag, command):
    pass


def refusal(session, tag, command):
    session.server.device.log.append("no reason")
    session.wfile.write(b"?" + tag + b"\n")


def cut_link(session, tag, command):
    session.wfile.write(b"<" + tag + b":" + bytes(1024))
    session.request.shutdown(socket.SHUT_RDWR)


def reboot(session, tag, command):
    session.server.device = Device(fast=True)
    session.request.shutdown(socket.SHUT_RDWR)


def overrun(session, tag, command):
    session.server.do("FASTLOADPARAM Exposures 3")
    stall(session, tag, command)


def stall(session, tag, command):
    """Three more frames come before this command is carried out."""
    session.server.do("FRAME", "FRAME", "FRAME")
    Session.answer(session, tag, command)


def hang_up(session, tag, command):
    session.request.shutdown(socket.SHUT_RDWR)


def unconfirmed(session, tag, command):
    """It is carried out, but the link breaks before the reply."""
    with suppress(*REFUSALS):
        session.server.do(command)
    hang_up(session, tag, command)
