"""Takes exposures from a running IOC, through Channel Access."""

import json
import sys
import threading
from collections.abc import Callable, Mapping
from typing import Any, Self

from caproto import CaprotoError, ChannelType
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from ioc.frontends.ca import client
from ioc.signals.refused import Refused

_TIMEOUT_S = 5
_ACCOUNT = "cam1:Account_RBV"


class Camera:
    def __init__(self, prefix: str, on_file: Callable[[str], None] = print) -> None:
        self._tell = on_file
        self._prefix, self._context = prefix, client.context()
        self.files: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._context.disconnect(wait=False)
        if isinstance(error, CaprotoError):
            hint = "is the IOC running, and EPICS_CA_ADDR_LIST set if it is on another host?"
            raise Refused(f"no answer from {self._prefix}cam1: {hint}") from None

    def pv(self, name: str) -> Any:
        (pv,) = self._context.get_pvs(self._prefix + name, timeout=_TIMEOUT_S)
        pv.wait_for_connection()
        return pv

    def get(self, name: str) -> Any:
        return client.plain(self.pv(name).read(data_type="control"))

    def put(self, name: str, value: object) -> None:
        pv, text = self.pv(name), str(value).encode()
        if not pv.access_rights & 2:
            raise Refused(f"this host may not write {pv.name}")
        if pv.channel.native_data_type == ChannelType.CHAR:
            response = pv.write(text + b"\0", timeout=60)
        else:
            response = pv.write([text[:39]], data_type=ChannelType.STRING, timeout=60)
        if not response.status.success:
            raise Refused(self.get("cam1:StatusMessage_RBV"))

    def _on_account(self, subscription: object, response: Any) -> None:
        self._announced.append(str(client.plain(response)))

    def _tell_files(self, before: str, last: str) -> None:
        """Those of the exposures that have ended since `before` was the last account."""
        announced = [self._announced.pop(0) for _ in range(len(self._announced))]
        for text in [*announced, last]:
            account = json.loads(text or "{}")
            if account.get("id") != json.loads(before or "{}").get("id"):
                for path in account.get("files", ()):
                    if path not in self.files:
                        self.files.append(path)
                        self._tell(path)

    def expose(self, settings: Mapping[str, object]) -> None:
        """Tells of each file as it is written. Ctrl-C ends the exposure."""
        if self.get("cam1:Acquire_RBV") != "Done":
            raise Refused(f"{self._prefix} is already acquiring")
        for name, value in settings.items():
            self.put(name, value)
        try:
            response = self._acquire()
        except KeyboardInterrupt:
            self.put("cam1:Acquire", 0)
            raise
        complete = self.get("cam1:NumImagesCounter_RBV") == self.get("cam1:NumImages_RBV")
        in_error = self.get("cam1:DetectorState_RBV") == "Error"
        if in_error or not complete or not response.status.success:
            raise Refused(self.get("cam1:StatusMessage_RBV"))
        if not self.files:
            print("no file was written: see fits1:AutoSave and cam1:Destinations", file=sys.stderr)

    def _acquire(self) -> Any:
        responses: list[Any] = []
        done = threading.Event()
        before = self.get(_ACCOUNT)
        self._announced: list[str] = []
        self.pv(_ACCOUNT).subscribe().add_callback(self._on_account)

        def finished(response: Any) -> None:
            responses.append(response)
            done.set()

        name, left = TextColumn("{task.description}"), TextColumn("{task.fields[left]}")
        columns = name, BarColumn(), TaskProgressColumn(), left
        total, console = self.get("cam1:NumImages_RBV"), Console(stderr=True)
        with Progress(*columns, console=console, redirect_stdout=sys.stdout.isatty()) as progress:
            bar = progress.add_task("Starting", total=100, left="")
            self.pv("cam1:Acquire").write([1], wait=False, callback=finished, timeout=None)
            while True:
                over = done.wait(0.1)
                number = self.get("cam1:NumImagesCounter_RBV") + 1
                place = f"{min(number, total)}/{total}" if total else number
                progress.update(
                    bar,
                    description=f"Image {place} {self.get('cam1:DetectorState_RBV'):<8}",
                    completed=self.get("cam1:Progress_RBV"),
                    left=f"{self.get('cam1:TimeRemaining_RBV'):.1f} s left",
                )
                self._tell_files(before, self.get(_ACCOUNT) if over else before)
                if over:
                    return responses[0]
