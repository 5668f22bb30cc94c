"""Serves the page and what it shows, from threads of its own. Nothing here changes anything."""

import json
import logging
import math
import re
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_address
from pathlib import Path
from socketserver import TCPServer
from typing import Any
from urllib.parse import unquote, urlsplit

from ioc.instrument import Array, ImagePlugin, Instrument
from ioc.signals.signal import Signal

log = logging.getLogger(__name__)
_STATIC = {path.name: path for path in Path(__file__).with_name("static").iterdir()}
_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}
_MAX_CONNECTIONS = 32


def _shown(signal: Signal[Any]) -> dict[str, Any]:
    known = not (isinstance(signal.value, float) and math.isnan(signal.value))
    return {"value": signal.shown if known else None, "alarm": int(signal.alarm)}


def _caption(array: Array) -> dict[str, Any] | None:
    """Of the exposure whose image is shown. Its outcome is None until its files are closed."""
    if not (account := array.ledger.get(array.displays.exposure)):
        return None
    return {
        "id": account.id,
        "object": account.object,
        "seconds": account.exposure_s,
        "outcome": account.outcome if account.ended else None,
        "cause": account.cause,
        "files": list(account.files),
    }


def _array_state(array: Array) -> dict[str, Any]:
    camera, displays = array.camera, array.displays
    signals: dict[str, Signal[Any]] = {
        "state": camera.state,
        "message": camera.message,
        "progress": camera.progress,
        "remaining": camera.remaining,
        "mode": camera.mode,
        "time": camera.time,
        "reads": camera.reads,
        "coadds": camera.coadds,
        "images": camera.images,
        "imageMode": camera.image_mode,
        "done": camera.images_done,
        "counter": camera.counter,
        "subarrays": camera.window.read,
        "frameTime": camera.frame_time,
        "file": array.files.last,
        "pending": array.files.pending,
        "unsaved": array.files.unsaved,
        "object": array.files.texts["OBJECT"],
        "segment": displays.segment,
    }
    offers = array.controller.offers
    if offers.runs:
        signals["sequencer"] = offers.runs.state
    return {
        "name": array.name,
        "infrared": array.kind.segments == 1,
        "sampled": len(array.kind.can.modes) > 1,
        "emulated": array.controller.simulated,
        "signals": {name: _shown(signal) for name, signal in signals.items()},
        "caption": _caption(array),
        "version": {"image": displays.image.version, "preview": displays.preview.version},
        "program": offers.programs.program_name() if offers.programs else "",
        "loads": offers.programs.loads.value if offers.programs else 0,
        "functions": offers.programs.functions() if offers.programs else [],
        "pointers": offers.parameters.parameters() if offers.parameters else [],
    }


def _state(instrument: Instrument) -> dict[str, Any]:
    return {
        "name": instrument.config.name,
        "prefix": instrument.config.prefix,
        "state": _shown(instrument.monitor.state),
        "message": instrument.monitor.message.value,
        "mosaic": instrument.mosaic.plugin.version if instrument.mosaic else None,
        "arrays": [_array_state(array) for array in instrument.arrays],
    }


def _function(array: Array, name: str) -> dict[str, Any]:
    trace = array.controller.require(array.controller.offers.programs, "sequencer").trace(name)
    return {"durations": trace.durations_ns, "lines": trace.levels}


class _Handler(BaseHTTPRequestHandler):
    timeout = 10

    def __init__(self, instrument: Instrument, *args: Any) -> None:
        self._instrument = instrument
        super().__init__(*args)

    def _host_is_ours(self) -> bool:
        """Another site's page could otherwise read ours, by pointing its own name at this host."""
        config, given = self._instrument.config, self.headers.get("Host")
        if given is None:  # every browser sends one
            return True
        host = re.sub(r":\d*$", "", given.strip().lower()).strip("[]").removesuffix(".")
        with suppress(ValueError):
            if ip_address(host).is_loopback:
                return True
        ours = "localhost", self.connection.getsockname()[0], config.interface
        return host in (name.lower() for name in (*ours, *config.display_hosts))

    def do_HEAD(self) -> None:
        self.do_GET()

    def do_GET(self) -> None:
        if not self._host_is_ours():
            self.send_error(403, explain="To use this host name, add it to display_hosts")
            return
        arrays = {array.name: array for array in self._instrument.arrays}
        try:
            match [unquote(part) for part in urlsplit(self.path).path.split("/")[1:]]:
                case ["state"]:
                    self._send_json(_state(self._instrument))
                case ["function", array, name]:
                    self._send_json(_function(arrays[array], name))
                case ["image", array]:
                    self._send_image(arrays[array].displays.image)
                case ["preview", array]:
                    self._send_image(arrays[array].displays.preview)
                case ["mosaic"] if self._instrument.mosaic:
                    self._send_image(self._instrument.mosaic.plugin)
                case parts:
                    path = _STATIC["/".join(parts) or "index.html"]
                    self._send(path.read_bytes(), f"{_TYPES[path.suffix]}; charset=utf-8")
        except (KeyError, ValueError):
            self.send_error(404)

    def _send_image(self, plugin: ImagePlugin) -> None:
        image = plugin.image
        self._send(image.astype("<f4").data, "application/octet-stream", image.shape[1])

    def _send_json(self, data: object) -> None:
        self._send(json.dumps(data).encode(), "application/json")

    def _send(self, body: bytes | memoryview, content_type: str, width: int = 0) -> None:
        self.send_response(200)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(memoryview(body).nbytes))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", "default-src 'self'")
        self.send_header("X-Content-Type-Options", "nosniff")
        if width:
            self.send_header("X-Width", str(width))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        log.debug(format, *args)


class _Server(ThreadingHTTPServer):
    request_queue_size = 64
    _slots = threading.Semaphore(_MAX_CONNECTIONS)

    def server_bind(self) -> None:
        """Without the base class's look-up of the host's name, which can take seconds."""
        TCPServer.server_bind(self)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._slots.acquire(timeout=1)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with suppress(OSError):
                super().finish_request(request, client_address)
        finally:
            self._slots.release()


@asynccontextmanager
async def serve(instrument: Instrument, port: int) -> AsyncIterator[str]:
    """Gives the address."""
    with _Server((instrument.config.interface, port), partial(_Handler, instrument)) as server:
        threading.Thread(target=server.serve_forever, args=[0.2], daemon=True).start()
        try:
            yield "{}:{}".format(*server.socket.getsockname())
        finally:
            server.shutdown()
