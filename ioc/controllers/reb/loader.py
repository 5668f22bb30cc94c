"""The sequencer group: loading programs, live pointers and the trigger table."""

import asyncio
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import sequencer
from ioc.config import ArrayConfig
from ioc.detectors import subarrays
from ioc.detectors.clocking import Clocking
from ioc.instrument.links import Links
from ioc.signals.kinds import Choice, Name, Real, Text, Whole
from ioc.signals.signal import Alarm, Group
from pixelserver import storage
from pixelserver.link import messages as m
from pixelserver.messages import Message
from sequencer import CompileError, Program
from sequencer.driver import Loadout
from sequencer.firmware.hardware import TRIGGER_SLOTS
from sequencer.firmware.tree import length

from .pointers import Pointers

STORED_PROGRAMS = "programs"
STATES = Choice("Empty", "Idle", "Running", "Looping", "Fault")


def find_program(name: str, folders: Sequence[Path], data_dir: Path) -> Path:
    """A file in a sequence folder, or a FITS file in the data folder, whose program is taken."""
    folders = [*folders, *[data_dir] * name.endswith(".fits")]
    allowed = []
    for folder in folders:
        with suppress(ValueError):
            allowed.append(storage.inside(folder, name))
    with suppress(OSError, ValueError, RuntimeError):
        here = Path(name).resolve()
        allowed += [here] * any(map(here.is_relative_to, folders))
    listed = ", ".join(map(str, folders))
    if not allowed:
        raise ValueError(f"{name} lies outside the sequence folders: {listed}")
    if found := next((path for path in allowed if os.path.isfile(path)), None):
        return found
    raise ValueError(f"there is no file {name} in the sequence folders: {listed}")


class Sequencer:
    """`wanted` takes every change at once. It reaches the board when no run is under way."""

    def __init__(
        self,
        group: Group,
        config: ArrayConfig,
        folders: Sequence[Path],
        data_dir: Path,
        links: Links,
        busy: Callable[[], str],
    ) -> None:
        self._data_dir, self._links, self._busy = data_dir, links, busy
        self.folders = [*folders, data_dir / STORED_PROGRAMS]
        self._config, self._lock = config, asyncio.Lock()
        path, self.source = self._read(config.program)
        self.wanted = Clocking(config, Loadout.of(self.source))
        self.loaded: Clocking | None = None
        self.on_change: list[Callable[[Clocking], None]] = []
        self.on_loaded: list[Callable[[Clocking], None]] = []
        self.file = group.setting(
            "File", Text(), str(path), "Program to compile and load", self.load, engineering=True
        )
        self.message = group.status(
            "Message_RBV", Text(8192), "", "Compiler and sequencer messages"
        )
        self.state = group.status("State_RBV", STATES, "Empty", "What the sequencer is doing")
        self.loads = group.status("LoadCount_RBV", Whole(), 0, "Programs loaded")
        self._writes = group.status("WriteCount_RBV", Whole(), 0, "Register writes to the board")
        self._mains = group.status("Mains_RBV", Text(), "", "The program's mains")
        self.main = group.setting(
            "Main", Name(), self.source.main, "Main that Run starts", self._choose
        )
        self._duration = group.status(
            "Duration_RBV", Real(-1, 1e9, "s", 6), 0, "Length of Main; -1 if endless"
        )
        self._triggers = [
            (
                group.control(name, Name(), "", doc, partial(self.set_trigger, slot)),
                group.status(f"{name}_RBV", Name(), "", f"{doc}, in force"),
            )
            for slot in range(TRIGGER_SLOTS)
            for name, doc in [(f"Trigger{slot}:Main", f"Main of trigger {slot}")]
        ]
        self._pointers = Pointers(group, self.set_pointer)
        self._fresh = True
        self._announce(self.source)
        self._show(self.wanted, on_board=False)
        self._show(self.wanted, on_board=True)

    def _read(self, name: str) -> tuple[Path, Program]:
        path = find_program(name, self.folders, self._data_dir)
        return path, sequencer.load(path, self.folders, roots=self.folders)

    def _announce(self, program: Program) -> None:
        lines = [f"loaded {Path(program.name).name}", *map(str, program.warnings)]
        self.message.post("\n".join(lines), Alarm.MINOR if program.warnings else Alarm.NONE)

    async def load(self, name: str) -> None:
        self.require_idle()
        try:
            _, program = await asyncio.to_thread(self._read, name)
        except CompileError as error:
            raise ValueError(f"{error}\nthe program in use is unchanged") from None
        await self.install(program)

    async def install(self, program: Program) -> None:
        """Subarrays carry over to a program that can read them."""
        findings = await asyncio.to_thread(sequencer.check, program)
        self.require_idle()
        self.source, self._fresh, rectangles = program, True, self.wanted.rectangles
        clocking = Clocking(self._config, Loadout.of(program))
        with suppress(ValueError):
            clocking = self._windowed(clocking, rectangles) if rectangles else clocking
        self.main.post(program.main)
        self._announce(replace(program, warnings=tuple(findings.warnings)))
        await self._want(clocking)

    def require_idle(self) -> None:
        if doing := self._busy():
            raise ValueError(f"the sequencer is busy with {doing}")

    async def set_pointer(self, name: str, value: int | str) -> None:
        wanted = self.wanted
        program = wanted.program.with_pointers({name: value})
        await self._want(replace(wanted, loadout=replace(wanted.loadout, program=program)))

    async def set_trigger(self, slot: int, main: str) -> None:
        await self._want(replace(self.wanted, loadout=self.wanted.loadout.with_trigger(slot, main)))

    async def set_subarrays(self, rectangles: subarrays.Rectangles) -> None:
        await self._want(self.for_subarrays(rectangles))

    def for_subarrays(self, rectangles: subarrays.Rectangles) -> Clocking:
        same = rectangles == self.wanted.rectangles == ()
        return self.wanted if same else self._windowed(self.wanted, rectangles)

    def _windowed(self, clocking: Clocking, rectangles: subarrays.Rectangles) -> Clocking:
        values = {
            n: clocking.program.pointer_value(n) for n in self.source.pointers if n != "Window"
        }
        size = self._config.detector.wiring.shape[0]
        program = subarrays.program_for(self.source.with_pointers(values), rectangles, size)
        return Clocking(self._config, replace(clocking.loadout, program=program), rectangles)

    def _choose(self, main: str) -> None:
        self.wanted.program.main_address(main)
        self._show_duration(self.wanted, main)

    def _show_duration(self, clocking: Clocking, main: str) -> None:
        cycles = length(clocking.tree.routine(clocking.program.main_address(main)))
        self._duration.set(-1 if cycles is None else clocking.ns(cycles) / 1e9)

    def _show(self, clocking: Clocking, on_board: bool) -> None:
        self._pointers.show(clocking.program, on_board)
        for pair, main in zip(self._triggers, clocking.loadout.triggers, strict=True):
            pair[on_board].set(main)
        if not on_board:
            self._mains.set(" ".join(clocking.program.mains))
            self._show_duration(clocking, self.main.value)

    async def _want(self, clocking: Clocking) -> None:
        self.wanted = clocking
        self._show(clocking, on_board=False)
        async with self._lock:
            await self.derive()
        await self.catch_up()

    async def catch_up(self) -> None:
        await self.settle()
        if not self._busy() and self._links.board.up:
            await self.commit(self.wanted)

    async def settle(self) -> None:
        """Waits until the frame of the latest change has been worked out."""
        async with self._lock:
            pass

    async def derive(self) -> None:
        """Works out the frame, off the event loop, and tells those who publish it."""
        wanted = self.wanted
        with suppress(ValueError):
            await asyncio.to_thread(wanted.frame)
        if wanted is self.wanted:
            for callback in self.on_change:
                callback(wanted)

    async def commit(self, clocking: Clocking) -> None:
        """Writes the registers that differ. The board takes requests in the order sent."""
        old, self.loaded = self.loaded, clocking
        if clocking is old:
            return
        writes = clocking.loadout.writes_after(old.loadout if old else None)
        reloaded = self._fresh or not old or old.program.subroutines != clocking.program.subroutines
        self._fresh = False
        reply = self._links.board.request(m.Write(writes, clocking.program.clock_period_ns))

        def written(reply: asyncio.Future[Message]) -> None:
            if isinstance(done := reply.result(), m.Done):
                self._writes.set(int(done.value))
                self.loads.set(self.loads.value + reloaded)
                self._show(clocking, on_board=True)
                if self.state.value == "Empty" or (reloaded and self.state.value == "Fault"):
                    self.state.set("Idle")
                for callback in self.on_loaded:
                    callback(clocking)

        reply.add_done_callback(written)
        await asyncio.shield(reply)

    async def dump(self) -> str:
        """Reads the board's memory back into a file."""
        self.require_idle()
        memory = await self._links.board.call(m.Read(), m.Write)
        return await self.store("board", (self.loaded or self.wanted).loadout.named(memory.words))

    async def store(self, stem: str, program: Program) -> str:
        """Writes a `.compiled` file where File can load it, and gives its path."""
        target = storage.Target(str(self._data_dir / STORED_PROGRAMS), stem, 1, ".compiled")
        try:
            Path(target.folder).mkdir(exist_ok=True)
            text = sequencer.format_compiled(program)
            return str((await asyncio.to_thread(storage.write, [text.encode()], target))[0])
        except OSError as error:
            raise ValueError(f"cannot write in {target.folder}: {error.strerror}") from None
