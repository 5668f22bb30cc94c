"""The sequencer group: loading programs, live pointers and the trigger table."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import sequencer
from ioc.compat import kinds
from ioc.controllers.controller import Host
from ioc.controllers.offers import Parameter, RunState, Trace
from ioc.detectors.kind import DetectorKind
from ioc.exposure.subarrays import Readout, describe_rectangles
from ioc.link.client import Link
from ioc.signals.kinds import Choice, Name, Real, Text, Whole
from ioc.signals.refused import REFUSALS, Refused
from ioc.signals.signal import Alarm
from ioc.signals.tasks import spawn
from pixelserver.arrays import Pixels
from pixelserver.link import messages as link_messages
from pixelserver.link.messages import Done
from pixelserver.messages import Failure, Message
from sequencer import CompileError, Program
from sequencer.detectors.layout import Layout
from sequencer.driver import Loadout
from sequencer.firmware.hardware import TRIGGER_SLOTS
from sequencer.firmware.tree import length
from sequencer.tools.trace import line_names

from . import messages as m
from .board_state import refusal
from .clocking import RebClocking
from .programs import Programs
from .table import PointerSignals
from .windows import program_for


class _Accepted(NamedTuple):
    """All that must be put back when the board refuses a write."""

    clocking: RebClocking
    source: Program
    source_readout: Readout
    put_pointers: dict[str, int | str]


class Sequencer:
    """A REB's sequencer: its program, its pointers and its trigger table.

    `source` is the program as its file has it. `wanted` takes every change at once, and
    is written to the board when no operation is under way. It is `loaded` once the board says so.
    """

    trigger_slots = TRIGGER_SLOTS

    def __init__(self, host: Host, link: Link, on_change: list[Callable[[], None]]) -> None:
        self._kind = host.kind
        self._busy = host.busy
        self._link = link
        self._events = host.events
        self.programs = Programs(host.site, host.config.program)
        self.source = self.programs.read(host.config.program)
        self.wanted = RebClocking(Loadout.of(self.source), host.kind, host.config)
        self.loaded: RebClocking | None = None
        self.on_loading: list[Callable[[RebClocking, bool], None]] = []
        self.on_loaded: list[Callable[[], None]] = []
        self._on_change = on_change
        self._deriving = asyncio.Lock()
        self._catching_up: asyncio.Task[None] | None = None
        self._new_source = True
        self._source_readout = Readout()
        self._sent: RebClocking | None = None
        self._accepted = _Accepted(self.wanted, self.source, Readout(), {})
        self.mismatch = self._kind.mismatch(self.wanted)
        self._put_pointers: dict[str, int | str] = {}
        self._reply: asyncio.Future[Message] | None = None
        group = host.group.sub("seq1:")
        path = str(self.programs.find(host.config.program))
        self.file = group.setting(
            "File", Text(), path, "Program to compile and load", self._load, engineering=True
        )
        self.message = group.status(
            "Message_RBV", Text(8192), "", "Compiler and sequencer messages"
        )
        self.state = group.status(
            "State_RBV", Choice(*RunState), RunState.EMPTY, "What the sequencer is doing"
        )
        self.loads = group.status("LoadCount_RBV", Whole(), 0, "Programs loaded")
        self._writes = group.status("WriteCount_RBV", Whole(), 0, "Register writes to the board")
        self._mains = group.status("Mains_RBV", Text(), "", "The program's mains")
        self.main = group.setting(
            "Main",
            Name(),
            self.source.main,
            "Main that Run starts",
            self._show_duration,
            transient=True,
        )
        self._duration = group.status(
            "Duration_RBV", Real(-1, 1e9, "s", 6), 0, "Length of Main; -1 if endless"
        )
        group.action("Dump", "Save the board's memory as .compiled", self._dump)
        self._dumped = group.status("DumpFile_RBV", Text(), "", "The last dump")
        self._table = PointerSignals(group, self.set_pointer, self._set_trigger)
        self._announce(self.source.warnings, self.mismatch)
        self._show_wanted()
        self._table.show_held(self.wanted.loadout)

    @property
    def _held(self) -> RebClocking:
        return self.loaded or self.wanted

    def program_name(self) -> str:
        return Path(self._held.program.name).name

    def functions(self) -> list[str]:
        return list(self._held.program.functions)

    def parameters(self) -> list[Parameter]:
        program = self._held.program
        return [
            Parameter(name, pointer.kind.name, program.pointer_value(name))
            for name, pointer in program.pointers.items()
        ]

    def trace(self, function: str) -> Trace:
        held = self._held
        slices = held.tree.functions[held.program.functions[function]]
        lines = line_names(held.program).items()
        return Trace(
            durations_ns=[held.ns(cycles) for cycles, _ in slices],
            levels=[(name, [word >> line & 1 for _, word in slices]) for line, name in lines],
        )

    def triggered(self, slot: int) -> str:
        return self.wanted.loadout.triggers[slot]

    def require_main(self, clocking: RebClocking, main: str) -> None:
        clocking.program.main_address(main)

    def layout(self, clocking: RebClocking, main: str) -> Layout:
        return clocking.layout(main)

    async def load(self, pattern: str) -> None:
        self._require_idle()
        await self.file.put(await self.programs.compile(pattern) if "\n" in pattern else pattern)

    def _require_idle(self) -> None:
        if doing := self._busy():
            raise Refused(f"the sequencer is busy with {doing}")

    def _announce(self, warnings: Sequence[object], mismatch: str) -> None:
        lines = [f"loaded {Path(self.source.name).name}", *map(str, warnings)]
        if mismatch:
            lines.insert(1, f"warning: {mismatch}")
        self.message.post("\n".join(lines), Alarm.MINOR if lines[1:] else Alarm.NONE)

    async def _load(self, name: str) -> None:
        """The readout carries over to a program that can give it, but a FITS file has its own."""
        self._require_idle()
        try:
            program = await asyncio.to_thread(self.programs.read, name)
        except CompileError as error:
            raise Refused(f"{error}\nthe program in use is unchanged") from None
        findings = await asyncio.to_thread(sequencer.check, program)
        clocking = RebClocking(Loadout.of(program), self._kind, self.wanted.config)
        recorded = await asyncio.to_thread(self.programs.recorded_readout, name, self._kind)
        self._require_idle()
        self.source = program
        self._new_source = True
        self._put_pointers = {}
        self._source_readout = recorded or Readout()
        if recorded:
            masks = self._kind.window(recorded.rectangles) if recorded.rectangles else None
            wanted: Pixels | None
            if masks:
                wanted, _ = masks
            else:
                _, wanted = self._kind.windowed(program, recorded)
            clocking = replace(clocking, asked=recorded, wanted=wanted)
        elif self.wanted.asked != Readout():
            with suppress(*REFUSALS):
                clocking = self._windowed(clocking, self.wanted.asked)
        self.main.post(program.main)
        await self.want(clocking)
        self._announce(findings.warnings, self.mismatch)

    async def set_pointer(self, name: str, value: int | str) -> None:
        program = self.wanted.program.with_pointers({name: value})
        self._put_pointers = self._put_pointers | {name: program.pointer_value(name)}
        await self.want(replace(self.wanted, loadout=replace(self.wanted.loadout, program=program)))

    async def _set_trigger(self, slot: int, main: str) -> None:
        await self.want(replace(self.wanted, loadout=self.wanted.loadout.with_trigger(slot, main)))

    def with_readout(self, readout: Readout) -> RebClocking:
        """A program that knows nothing of subarrays is left as it is for the full frame."""
        try:
            return self._windowed(self.wanted, readout)
        except REFUSALS:
            if readout == self.wanted.asked == Readout():
                return self.wanted
            raise

    def _windowed(self, clocking: RebClocking, readout: Readout) -> RebClocking:
        """It starts again from the source, with the pointers that a user may have changed."""
        names = (name for name in self.source.pointers if name != "Window")
        base = self.source.with_pointers({n: clocking.program.pointer_value(n) for n in names})
        base, wanted = self._kind.windowed(base, readout)
        if masks := self._kind.window(readout.rectangles):
            pixels, blocks = masks
            base = program_for(base, blocks, readout.averages)
            wanted = pixels if readout.rectangles else None
        elif readout != Readout() and not self._kind_reads_windows():
            raise Refused(f"{self._kind.noun} has no `window`, which subarrays and averages need")
        loadout = replace(clocking.loadout, program=base)
        return replace(clocking, loadout=loadout, asked=readout, wanted=wanted)

    def _kind_reads_windows(self) -> bool:
        """Whether it may honour a readout by its own program or its own plan."""
        return kinds.has_windowed(self._kind) or type(self._kind).plan is not DetectorKind.plan

    def _show_duration(self, main: str) -> None:
        wanted = self.wanted
        cycles = length(wanted.tree.routine(wanted.program.main_address(main)))
        self._duration.set(-1 if cycles is None else wanted.ns(cycles) / 1e9)

    def _show_wanted(self) -> None:
        self._table.show_wanted(self.wanted.loadout)
        self._mains.set(" ".join(self.wanted.program.mains))
        self._show_duration(self.main.value)

    async def want(self, clocking: RebClocking) -> None:
        """Works out its frame off the event loop, loads it, and tells those who publish it."""
        self.wanted = clocking
        self._show_wanted()
        async with self._deriving:
            latest = self.wanted
            with suppress(*REFUSALS):
                await asyncio.to_thread(self._kind.frame, latest)
            self.mismatch = await asyncio.to_thread(self._kind.mismatch, latest)
            if latest is self.wanted:
                if not self._busy() and self._link.up:
                    await self.commit(latest)
                self._changed()

    def _changed(self) -> None:
        for callback in self._on_change:
            callback()

    async def _catch_up(self) -> None:
        async with self._deriving:  # that is, after every change that came before
            try:
                if not self._busy() and self._link.up:
                    await self.commit(self.wanted)
            except Refused as error:
                self._events(Failure(str(error)))  # whoever put it was told that it was held

    def release(self) -> None:
        self.state.set(RunState.IDLE)
        if self.wanted is not self.loaded and self._link.up:
            self._catching_up = spawn(self._catch_up())

    async def settle(self) -> None:
        if self._catching_up:
            await asyncio.wait([self._catching_up])
        async with self._deriving:
            pass

    def forget(self) -> None:
        """The board's memory is not known."""
        self.loaded = self._sent = None

    @property
    def writing(self) -> bool:
        return self._reply is not None and not self._reply.done()

    async def commit(self, clocking: RebClocking) -> None:
        """Writes the registers that differ, one Write at a time. A refused one is taken back."""
        while self._reply and self.writing:
            await asyncio.wait([self._reply])
        old = self._sent
        program = clocking.program
        if clocking is old:
            return
        writes = clocking.loadout.writes_after(old.loadout if old else None)
        before = self.loaded and self.loaded.program.subroutines
        reloaded = self._new_source or before != program.subroutines
        choice = _Accepted(clocking, self.source, self._source_readout, self._put_pointers)
        self._new_source = False

        def written(reply: asyncio.Future[Message]) -> None:
            if isinstance(done := reply.result(), Done):
                self.loaded = clocking
                self._sent = clocking
                self._accepted = choice
                self._writes.set(int(done.value))
                self._show_loaded(clocking, reloaded)
            elif isinstance(done, link_messages.Refused):
                self._take_back()

        for callback in self.on_loading:
            callback(clocking, reloaded)
        write = m.Write(writes, program.clock_period_ns)
        self._sent = None
        self._reply = self._link.request(write)
        self._reply.add_done_callback(written)  # even if whoever waits is cancelled
        if isinstance(answer := await asyncio.shield(self._reply), link_messages.Refused):
            raise Refused(refusal(write, answer))

    def _take_back(self) -> None:
        """It may have written some of it, so the next Write is of every register."""
        changed_source = self.source is not self._accepted.source
        self.wanted, self.source, self._source_readout, self._put_pointers = self._accepted
        self.mismatch = self._kind.mismatch(self.wanted)
        if changed_source or self.main.value not in self.source.mains:
            self.main.post(self.source.main)
        self._show_wanted()
        self._changed()
        for callback in self.on_loaded:
            callback()

    def _show_loaded(self, clocking: RebClocking, reloaded: bool) -> None:
        self._table.show_held(clocking.loadout)
        if reloaded:
            self.loads.set(self.loads.value + 1)
            if self.state.value in (RunState.EMPTY, RunState.FAULT):
                self.state.set(RunState.IDLE)
        for callback in self.on_loaded:
            callback()

    def pulse(self, stop: bool) -> None:
        self._link.send(m.Pulse(stop))

    async def _dump(self) -> None:
        self._require_idle()
        memory = await self._link.call(m.Read(), m.Write)
        program = self._held.loadout.named(memory.words)
        self._dumped.post(await self.programs.store("board", program))

    def saved(self) -> dict[str, Any]:
        """Not the pointers that a readout moved, nor those that it has moved since their put."""
        wanted = self.wanted
        values: dict[str, Any] = {}
        if self.main.value != self.source.main:
            values["seq1:Main"] = self.main.value
        if wanted.asked.rectangles != self._source_readout.rectangles:
            values["cam1:Subarrays"] = describe_rectangles(wanted.asked.rectangles)
        if wanted.asked.averages != self._source_readout.averages:
            values["cam1:DigitalAverages"] = wanted.asked.averages
        for name, value in self._put_pointers.items():
            if value == wanted.program.pointer_value(name):
                values[f"seq1:Ptr:{name}"] = value
        for slot, given in enumerate(Loadout.of(self.source).triggers):
            if wanted.loadout.triggers[slot] != given:
                values[f"seq1:Trigger{slot}:Main"] = wanted.loadout.triggers[slot]
        return values

    def configured(self) -> dict[str, Any]:
        """Each names the program too, so that one program's values never reach another."""
        source = self.source
        values = {f"Ptr:{name}": source.pointer_value(name) for name in source.pointers}
        values |= {f"Trigger{n}:Main": main for n, main in enumerate(Loadout.of(source).triggers)}
        values["Main"] = source.main
        return {f"seq1:{name}": f"{v} in {Path(source.name).name}" for name, v in values.items()}
