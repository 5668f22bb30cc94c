"""An instrument inside the test's process, which starts in milliseconds and can be killed."""

import asyncio
import tempfile
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path

import yaml

from ioc import process
from ioc.config.loading import load_config
from ioc.instrument import Api, Client, Instrument
from ioc.link.children import Children
from ioc.signals.signal import Alarm

from . import eventually
from .archon import bench, small_acf
from .live import Observer, read_fits

_TEST = Client("127.0.0.1", "a test")


class Rig(Observer):
    """It runs on a loop of its own. Its pixel servers and boards are threads, which outlive it."""

    def __init__(self, folder, stack):
        self.folder = self.data = Path(folder).resolve()
        self.instrument, self.bugs = None, []
        self._stack, self._sockets, self._endpoints = stack, [], {}

    def _hosts(self, name, array):
        """Starts an array's pixel server and board, once, and gives the keys that name them."""
        if name not in self._endpoints:
            folder = self._stack.enter_context(tempfile.TemporaryDirectory())
            keys = {role: f"ipc://{folder}/{role}" for role in ("pixelserver", "scans")}
            self._serve(process.pixel_server(*keys.values(), None, self.data, []))
            if not array.archon:
                keys["board"] = f"ipc://{folder}/board"
                self._serve(process.board(keys["board"], None, []))
            self._endpoints[name] = keys
        return self._endpoints[name]

    def _serve(self, service):
        thread = threading.Thread(target=service.serve, daemon=True)
        thread.start()
        for end in lambda: service.context.destroy(linger=0), thread.join, service.stop:
            self._stack.callback(end)

    def use(self, endpoints):
        """Gives A1 this board and pixel server in place of the threads."""
        self._endpoints["A1"] = endpoints
        return self

    def serve(self, path, fast=True, **array):
        """Starts it from a configuration, in which these keys of A1 are changed."""
        self.stop()
        arrays = {name: self._hosts(name, a) for name, a in load_config(str(path)).arrays.items()}
        arrays["A1"] = array | arrays["A1"]
        changes = {"arrays": arrays, "fast": fast, "data_dir": str(self.data)}
        (self.folder / "rig.yaml").write_text(yaml.safe_dump(changes | {"extends": str(path)}))
        config = load_config(str(self.folder / "rig.yaml"))
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda _, context: self.bugs.append(context))
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

        async def start():
            self.instrument = Instrument(config, Children(config))
            await self.instrument.start()
            saved = self.instrument.saved_settings()
            await saved.restore()
            self._keeping = asyncio.create_task(saved.keep())
            self._beating = asyncio.create_task(self.instrument.beat())
            await asyncio.sleep(0)

        self.run(start())
        return self

    def stop(self, kill=False):
        """A killed instrument sends nothing more."""

        async def stop():
            if kill:
                self.instrument.arrays[0].path.link.disconnect("killed")
                self.instrument.arrays[0].controller._journal._writer.shutdown()
            else:
                await self.instrument.close()
            while tasks := asyncio.all_tasks() - {asyncio.current_task()}:
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks)
            await asyncio.get_running_loop().shutdown_default_executor()

        if self.instrument:
            self.run(stop())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()
            self.instrument = None

    def run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(60)

    def signal(self, name):
        return self.instrument.signals[name[1:] if name[0] == ":" else f"A1:{name}"]

    def get(self, name):
        return self.signal(name).shown

    def alarm(self, name):
        return self.signal(name).alarm

    def begin(self, name, value=1):
        """A put that is not waited for."""
        work = Api(self.instrument.arrays, _TEST).put(self.signal(name), value)
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def put(self, name, value=1):
        self.begin(name, value).result(60)

    def wait(self, name, wanted):
        accepts = wanted if callable(wanted) else lambda value: value == wanted
        eventually(lambda: accepts(self.get(name)))

    @property
    def error(self):
        return self.get(":sm1:Message_RBV")

    @property
    def message(self):
        return self.get("cam1:StatusMessage_RBV")

    @property
    def warning(self):
        return self.message if self.alarm("cam1:StatusMessage_RBV") is Alarm.MINOR else ""

    def expose(self, seconds, frame_type="Normal"):
        """Gives the file's image, with the primary header's cards in its own."""
        self.put("cam1:AcquireTime", seconds)
        self.put("cam1:FrameType", frame_type)
        self.put("cam1:Acquire")
        assert self.get("cam1:DetectorState_RBV") == "Idle", self.message
        return self.saved()

    def saved(self):
        primary, science, *_ = read_fits(self.get("fits1:FullFileName_RBV"))
        science.header.extend(primary.header, unique=True)
        return science


class ArchonRig(Rig):
    """Its array is an Archon, on a bench."""

    def __init__(self, folder, stack, **bench_options):
        super().__init__(folder, stack)
        self.server = stack.enter_context(bench(**bench_options))
        self.keys = {
            "host": "127.0.0.1",
            "port": self.server.port,
            "profile": "sta",
            "timeout_s": 1,
        }

    @property
    def device(self):
        return self.server.device

    def write(self, acf=None, **changes):
        """Makes this the configured ACF."""
        (self.folder / "lab.acf").write_text((acf or small_acf(**changes)).saved())
        self.keys["acf"] = "lab.acf"
        return self

    def start(self, **keys):
        """Starts it, with these keys under `archon` as well as the earlier ones."""
        self.keys |= keys
        described = {"arrays": {"A1": {"archon": self.keys}}}
        (self.folder / "lab.yaml").write_text(yaml.safe_dump(described))
        return self.serve(self.folder / "lab.yaml")

    def on(self):
        self.put("archon1:Power", "On")
        return self


@contextmanager
def rigged(folder, kind=ArchonRig, **options):
    with ExitStack() as stack:
        rig = kind(folder, stack, **options)
        try:
            yield rig
        finally:
            rig.stop()  # before its pixel servers, or it waits for their answers
    assert not rig.bugs
